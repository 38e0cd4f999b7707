"""chart.png"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from foldtrack.analysis.chart.tables import Chart
from foldtrack.methods.arrays import Array
from foldtrack.methods.stability.crossings import NEUTRAL
from foldtrack.results.tables import column_of
from foldtrack.view.figures import save
from foldtrack.view.lettering import letter

# Colours saturate here, so that a few wild cells do not wash out the rest.
LARGEST_MULTIPLIER, LARGEST_CONDITION = 2.0, 1e3
_BOUNDARY, _FOLD, _BEST = "stability boundary", "fold", "recommended gain"
_LINES = {_BOUNDARY: ("black", "-"), _FOLD: ("0.25", ":"), _BEST: ("#009e73", "--")}


def _edges(centres: Array) -> Array:
    """The edges of cells round some centres, however few."""
    if len(centres) == 1:
        return centres[0] + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1.0)  # type: ignore[no-any-return]
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])


def _paint(axes: Axes, chart: Chart, table: Array, colours: str, norm: Normalize) -> None:
    x, y = _edges(chart.gains), _edges(chart.stations.positions)
    mesh = axes.pcolormesh(x, y, np.minimum(table, 1e30), cmap=colours, norm=norm)
    beyond = table.max() > (norm.vmax or 0.0)
    bar = axes.figure.colorbar(mesh, extend="max" if beyond else "neither", format="%g")
    if isinstance(norm, LogNorm):
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))
        bar.minorticks_off()
    axes.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel="gain")


def _mark(axes: Axes, chart: Chart) -> list[str]:
    """Draw the lines that both panels have, and name those that show."""
    stations, stable, shown = chart.stations, chart.stable, []
    if min(stable.shape) > 1 and stable.any() and not stable.all():
        table = np.minimum(chart.multiplier, 10 * LARGEST_MULTIPLIER)
        axes.contour(chart.gains, stations.positions, table, [1 - NEUTRAL], colors="black")
        shown.append(_BOUNDARY)
    low, high = axes.get_ylim()
    for fold in (fold for fold in stations.folds if low < fold < high):
        axes.axhline(fold, color=_LINES[_FOLD][0], linestyle=_LINES[_FOLD][1])
        shown.append(_FOLD)
    if stable.any():
        best = chart.gains[chart.best_column()]
        axes.axvline(best, color=_LINES[_BEST][0], linestyle=_LINES[_BEST][1])
        shown.append(_BEST)
    return list(dict.fromkeys(shown))


def _label_positions(axes: Axes, chart: Chart) -> None:
    stations, parameter = chart.stations, chart.campaign.continuation.parameter
    words, unit = "mean response", chart.units.get("response")
    if not stations.by_mean:
        # An arclength means little to a reader, so its ticks give the parameter there.
        rows = np.linspace(0, len(stations.positions) - 1, 9).round().astype(int)
        axes.set_yticks(stations.positions[rows], [f"{p:.4g}" for p in stations.parameters[rows]])
        words = f"along the branch: {column_of(parameter).replace('_', ' ')}"
        unit = chart.units.get(parameter)
    letter(axes.yaxis.label, f"{words} ({unit})" if unit else words, 50)


def save_chart(chart: Chart, path: Path) -> None:
    """The dominant multiplier; and beside it cond J, if the law has a Newton iteration."""
    least = min(float(chart.multiplier.min()), 0.9)
    spread = TwoSlopeNorm(1.0, least, LARGEST_MULTIPLIER)
    panels: list[tuple[str, Array, str, Normalize]] = [
        ("dominant multiplier of the controlled loop", chart.multiplier, "coolwarm", spread)
    ]
    if not np.isnan(chart.condition).all():
        scale = LogNorm(1.0, float(np.clip(chart.condition.max(), 10, LARGEST_CONDITION)))
        panels.append(("condition of the Newton Jacobian", chart.condition, "YlOrBr", scale))
    figure = Figure(figsize=(2 + 4.5 * len(panels), 4.8), layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, table, colours, norm) in zip(row, panels, strict=True):
        _paint(axes, chart, table, colours, norm)
        axes.set_title(title, fontsize=10)
        shown = _mark(axes, chart)
    _label_positions(row[0], chart)
    if shown:
        lines = [Line2D([], [], color=_LINES[name][0], ls=_LINES[name][1]) for name in shown]
        figure.legend(lines, shown, loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    title = ": ".join(filter(None, (chart.campaign.name, f"law {chart.campaign.control.law}")))
    letter(figure.suptitle("", fontsize=11), title, 72, lines=2)
    save(figure, path)
