"""Figures for a paper. It has captions of its own, so they have no title, note or start."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from foldtrack.campaigns.load import load_campaign
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError
from foldtrack.results.run import Source, directories_of
from foldtrack.view.catalog import Catalog
from foldtrack.view.figures import draw, save, texts_of
from foldtrack.view.series import Plot

Size = tuple[float, float]

_MILLIMETRES = 25.4
_SMALLEST, _LARGEST = 30.0, 500.0


def _named_plots(catalog: Catalog) -> dict[str, list[Plot]]:
    plots = catalog.figures()
    for plot in chain(*plots.values()):
        plot.note, plot.series = "", [series for series in plot.series if series.role != "start"]
    return plots


def _drawn(panels: Sequence[Plot], size: Size | None, labels: Mapping[str, str]) -> Figure:
    if size and not all(_SMALLEST <= length <= _LARGEST for length in size):
        raise InputError(
            f"the size is {size[0]:g} by {size[1]:g}; "
            f"give both in mm, from {_SMALLEST:g} to {_LARGEST:g}"
        )
    inches = size and (size[0] / _MILLIMETRES, size[1] / _MILLIMETRES)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "constrained_layout")
        try:
            figure = draw(panels, size=inches, labels=labels)
            figure.draw_without_rendering()
        except UserWarning:
            raise InputError("the labels leave no room for the axes; give a larger size") from None
        except ValueError as error:
            cause = str(error).splitlines()[-1]
            raise InputError(f"a label's mathematics cannot be read: {cause}") from None
    return figure


def _require_known(labels: Iterable[str], figures: Iterable[Sequence[Plot]]) -> None:
    known = dict.fromkeys(text for panels in figures for text in texts_of(panels))
    for old in labels:
        if not any(old in (text, text.rpartition(" (")[0]) for text in known):
            listed = ", ".join(f'"{text}"' for text in known)
            raise InputError(f'no label is "{old}"; they are {listed}')


def figure(
    runs: Source | Sequence[Source],
    name: str = "diagram",
    *,
    size: Size | None = None,
    labels: Mapping[str, str] | None = None,
    model: Campaign | str | os.PathLike[str] | None = None,
) -> Figure:
    """The matplotlib figure of a run, or of several overlaid, as `foldtrack report` names it.

    `size` is the width and height in mm. `labels` gives new texts for those of the axes and the
    legend, which may hold mathematics between dollar signs. A fitted `model` adds the figure
    "model".
    """
    catalog = Catalog(directories_of(runs), load_campaign(model) if model else None)
    if name not in (plots := _named_plots(catalog)):
        raise InputError(f'there is no figure "{name}"; there are {", ".join(plots) or "none"}')
    for problem in catalog.problems() + catalog.apart():
        warnings.warn(problem, stacklevel=2)
    _require_known(labels or {}, plots.values())
    return _drawn(plots[name], size, labels or {})


def write_figures(
    catalog: Catalog, beside: Path, form: str, size: Size | None, labels: Mapping[str, str]
) -> Iterator[Path]:
    """None is written unless all can be drawn as asked."""
    plots = _named_plots(catalog)
    _require_known(labels, plots.values())
    figures = {name: _drawn(panels, size, labels) for name, panels in plots.items()}
    for name, drawn in figures.items():
        path = beside.with_name(f"{beside.stem}-{name}.{form}")
        # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            save(drawn, path, dpi=600)
        yield path
