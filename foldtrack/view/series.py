"""What a figure shows, as plain data. matplotlib and the page both draw from this."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import INTERVAL
from foldtrack.view.marks import MARKS

#: Above this many points, lines between them only hide them.
CROWDED = 3000


class Series(Struct):
    """Marks of one kind. NaN breaks a line. Errors are half the width of a 95% interval."""

    role: str
    x: Array
    y: Array
    colour: str | None = None  # unset: the role's own
    x_error: Array | None = None
    y_error: Array | None = None
    run: int | None = None  # where the marks are points: the run's place, and theirs in the run
    points: list[int] = []


class Plot(Struct):
    x_label: str
    y_label: str
    series: list[Series]
    key: list[tuple[str, str]]  # the label and colour of each run, or of each group of passes
    square: bool = False
    below: bool = False  # it stands under the panel before, and shares its horizontal axis
    labels: dict[str, str] = {}  # by role, where the legend says more than the mark's own
    note: str = ""  # what the legend says of the figure as a whole


def intervals(errors: Sequence[float | None]) -> Array | None:
    return INTERVAL * np.array(errors, dtype=float) if any(errors) else None


def known_marks(series: Series) -> Series:
    """Without its bars, and without the markers that have no value."""
    if not MARKS[series.role].shape:
        return series
    kept = np.isfinite(series.y)
    points = np.array(series.points)[kept].tolist() if series.points else []
    return Series(
        series.role, series.x[kept], series.y[kept], series.colour, run=series.run, points=points
    )
