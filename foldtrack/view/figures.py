"""The figures of a run. Nothing here touches pyplot or its settings, so any thread may draw."""

from collections.abc import Mapping, Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from msgspec.structs import replace

from foldtrack.logs.history import History
from foldtrack.logs.replacing import replacing
from foldtrack.protocols.errors import InputError
from foldtrack.view.axes import comparable
from foldtrack.view.families import mode_of
from foldtrack.view.lettering import letter
from foldtrack.view.marks import INK, MARKS, Mark
from foldtrack.view.naming import curve_names
from foldtrack.view.plots import plots_of
from foldtrack.view.series import CROWDED, Plot, Series

_MARKERS = {
    "circle": "o",
    "square": "s",
    "diamond": "D",
    "triangle-up": "^",
    "triangle-down": "v",
    "star": "*",
    "hexagram": (6, 1, 0),
    "x": "X",
}
_LONGEST_KEY = 14
# In a figure under this many inches wide, as in a column of a journal, all is so much smaller.
_NARROW, _SHRINK = 5.0, 0.7


def _style(mark: Mark, colour: str | None, shrink: float) -> dict[str, Any]:
    colour = colour or mark.colour
    style: dict[str, Any] = {"color": colour, "alpha": mark.opacity}
    if not mark.shape:
        return style | {"linewidth": mark.size, "linestyle": "--" if mark.dashed else "-"}
    # A hollow point hides the line behind it; the frame round the start shows its point.
    hollow = "white" if mark.shape == "circle" else "none"
    return style | {
        "linestyle": "none",
        "marker": _MARKERS[mark.shape],
        "markersize": mark.size * shrink,
        "markeredgewidth": shrink,
        "markeredgecolor": INK if mark.outlined else colour,
        "markerfacecolor": colour if mark.filled else hollow,
    }


def _draw_bars(axes: Axes, series: Series, crowded: bool) -> None:
    """All bars of a series are one broken line, which is far quicker than `errorbar`."""
    ends = np.array([-1, 1, np.nan])
    for across, along in ((series.x_error, None), (None, series.y_error)):
        if across is not None or along is not None:
            x, y = (
                centre[:, None] + ends * (0 if error is None else error[:, None])
                for centre, error in ((series.x, across), (series.y, along))
            )
            colour = series.colour or MARKS[series.role].colour
            axes.plot(x.ravel(), y.ravel(), "-", color=colour, lw=0.8, zorder=1, rasterized=crowded)


def _label(text: Text, words: str, labels: Mapping[str, str], width: int, lines: int = 1) -> None:
    """A text in `labels`, with or without its unit, gives way to the caller's own."""
    own = labels.get(words, labels.get(words.rpartition(" (")[0] or words))
    letter(text, words if own is None else own, width, lines)
    if own is not None:
        text.set(text=own, parse_math=True)


def _draw_panel(axes: Axes, plot: Plot, shrink: float) -> None:
    crowded = sum(len(series.points) for series in plot.series) > CROWDED
    for series in plot.series:
        dense = crowded and bool(series.points)
        _draw_bars(axes, series, dense)
        style = _style(MARKS[series.role], series.colour, 0.6 * shrink if dense else shrink)
        axes.plot(series.x, series.y, gid=series.role, rasterized=dense, **style)
    if not plot.series:
        axes.text(0.5, 0.5, "no points", ha="center", color="0.4", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    if plot.square:
        axes.set_aspect("equal", adjustable="datalim")
    axes.tick_params(labelsize=shrink * rcParams["font.size"])
    axes.ticklabel_format(useOffset=False, useMathText=False)
    axes.grid(color="0.92", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _legend_entries(panels: Sequence[Plot], shrink: float) -> list[tuple[str, dict[str, Any]]]:
    everything = [series for plot in panels for series in plot.series]
    key = panels[0].key
    colours = {
        series.role: INK if key and series.colour else series.colour for series in everything
    }
    entries: list[tuple[str, dict[str, Any]]] = [
        (label, {"color": colour, "linewidth": 5}) for label, colour in key[:_LONGEST_KEY]
    ]
    if len(key) > _LONGEST_KEY:
        entries.append((f"and {len(key) - _LONGEST_KEY} more", {"linestyle": "none"}))
    entries += [
        (panels[0].labels.get(role, mark.label), _style(mark, colours[role], shrink))
        for role, mark in MARKS.items()
        if mark.label and role in colours
    ]
    if any(series.x_error is not None or series.y_error is not None for series in everything):
        entries.append(("95% interval", {"color": INK, "linewidth": 0.8}))
    return [entry for entry in entries if entry[0]]


def texts_of(panels: Sequence[Plot]) -> list[str]:
    """All that `draw` takes new labels for."""
    axes = [label for plot in panels for label in (plot.x_label, plot.y_label)]
    return axes + [label for label, _ in _legend_entries(panels, 1.0)]


def _draw_legend(
    figure: Figure, panels: Sequence[Plot], shrink: float, labels: Mapping[str, str]
) -> None:
    entries = [entry for entry in _legend_entries(panels, shrink) if labels.get(entry[0]) != ""]
    font = 0.9 * rcParams["font.size"] * (1 + 3 * shrink) / 4
    for columns in range(min(len(entries), 8), 0, -1):
        legend = figure.legend(
            [Line2D([], [], **style) for _, style in entries],
            ["label"] * len(entries),
            loc="outside lower center",
            ncols=columns,
            frameon=False,
            fontsize=font,
            handlelength=1.6,
            columnspacing=1.4,
            title=panels[0].note and "note",
            title_fontsize=font,
        )
        letter(legend.get_title(), panels[0].note, 90, lines=3)
        for text, (label, _) in zip(legend.get_texts(), entries, strict=True):
            _label(text, label, labels, 40)
        if columns == 1 or legend.get_window_extent().width < figure.bbox.width:
            return
        legend.remove()


def draw(
    panels: Sequence[Plot],
    title: str = "",
    size: tuple[float, float] | None = None,
    labels: Mapping[str, str] | None = None,
) -> Figure:
    """The panels side by side, or one under the other, over one legend. `size` is in inches."""
    stacked, labels = panels[-1].below, labels or {}
    size = size or ((7, 4.4 + 1.2 * len(panels)) if stacked else (4 + 3 * len(panels), 4.8))
    figure, shrink = Figure(size, layout="constrained"), _SHRINK if size[0] < _NARROW else 1.0
    if stacked:
        heights = (5, 3) if len(panels) == 2 else None
        grid = figure.subplots(len(panels), sharex=True, height_ratios=heights, squeeze=False)
    else:
        grid = figure.subplots(1, len(panels), squeeze=False)
    font = shrink * rcParams["font.size"]
    # The letters that fit beside a panel. One takes about half the font's size, in points.
    room = round(72 * (size[1] - 1) / len(grid) / (0.55 * font))
    for axes, plot in zip(grid.flat, panels, strict=True):
        _draw_panel(axes, plot, shrink)
        axes.locator_params("y", nbins=round(6 * shrink))
        axes.locator_params("x", nbins=min(6, round(2 * size[0] / grid.shape[1])))
        if not stacked or plot is panels[-1]:
            _label(axes.xaxis.label, plot.x_label, labels, 70)
        _label(axes.yaxis.label, plot.y_label, labels, max(room, 12), lines=3)
        for axis in (axes.xaxis, axes.yaxis):
            for text in (axis.label, axis.get_offset_text()):
                text.set_fontsize(font)
    figure.align_ylabels()
    _draw_legend(figure, panels, shrink, labels)
    if title.strip():
        letter(figure.suptitle("", fontsize=11), title, 72, lines=2)
    return figure


def save(figure: Figure, path: Path, dpi: float = 130) -> None:
    """Write the figure whole or not at all, in the format that the suffix names."""
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=dpi)


def _mode_panels(legs: Sequence[History]) -> list[Plot]:
    """The responses round the backbone, and beside them its damping."""
    figures = plots_of(legs, curve_names(legs, [leg.directory.name for leg in legs]))
    if "backbone" not in figures:
        return figures["diagram"]
    return [figures["diagram"][0], replace(figures["backbone"][1], below=False)]


def save_run_figures(history: History) -> None:
    """Write diagram.png, and a figure for each further thing that the run has measured."""
    figures = plots_of([history], [""])
    for mode, legs in groupby(sorted(history.legs.values(), key=mode_of), mode_of):
        figures[f"mode-{mode}"] = _mode_panels([*legs])
    # A survey has dozens of legs, and `report` draws the rest of theirs.
    for name in ["diagram"] if history.survey else figures:
        save(draw(figures[name], history.campaign.name), history.directory / f"{name}.png")


def save_overlay(histories: Sequence[History], labels: Sequence[str], path: Path) -> None:
    """Draw several runs in one diagram, each in a colour of its own."""
    if not comparable(histories):
        names = " and ".join(str(history.directory) for history in histories)
        raise InputError(f"{names} cannot share a diagram, as their axes or units differ")
    save(draw(plots_of(histories, labels)["diagram"], histories[0].campaign.name), path)
