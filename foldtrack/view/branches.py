"""A run's branch on any two axes: its lines, its points with their bars, and its landmarks."""

from collections.abc import Iterator, Sequence
from itertools import compress, pairwise

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import INTERVAL
from foldtrack.protocols.events import Loss, Orbit, Point
from foldtrack.results.predictions import doubts
from foldtrack.results.tables import jump_rows, presentation
from foldtrack.view.axes import Axis, axis_values, point_values
from foldtrack.view.families import departure
from foldtrack.view.groups import Group, in_drawing_order
from foldtrack.view.series import CROWDED, Series, intervals, known_marks

# Shares of the parameter's span: a bar that reaches farther is long, and none reaches farther.
_LONG_BAR, _LONGEST_BAR = 0.02, 0.25
# A branch is flat where the parameter's error is this many times the distance's, both in scales.
_FLAT = 3.0
_RESPONSES = ("mean", "response_amplitude")


def orbit_marks(
    role: str, history: History, orbits: Sequence[Orbit | Loss], axes: Sequence[Axis]
) -> Series:
    x, y = (axis_values(history, orbits, column) for column in axes)
    field = f"{presentation(history).abscissa or 'parameter'}_error"
    errors = [getattr(orbit, field, None) for orbit in orbits]
    return Series(role, x, y, x_error=intervals(errors))


def upright_errors(history: History, points: Sequence[Point], along: Array) -> Array:
    """Where the response hardly changes, the parameter's error is huge however good the point.

    There this is the standard error across the branch, which is the response's; elsewhere NaN.
    """
    space, slot = history.leg.space, history.leg.space.slots[0]
    across = np.array([point.distance_error for point in points])
    some = history.points[:: len(history.points) // CROWDED + 1]
    span = np.ptp([point.parameters[slot] for point in some] or [0.0])
    flat = (across > 0) & (along > _FLAT * across * space.parameter_scales[0])
    upright = flat & (INTERVAL * along > _LONG_BAR * span) & (not presentation(history).abscissa)
    return np.where(upright, across * space.response_scale, np.nan)


def _point_marks(
    role: str, history: History, points: Sequence[Point], axes: Sequence[Axis]
) -> Series:
    series = orbit_marks(role, history, points, axes)
    if series.x_error is None or presentation(history).abscissa:
        return series
    across = INTERVAL * upright_errors(history, points, series.x_error / INTERVAL)
    if (upright := np.isfinite(across)).any():
        series.y_error = across
    longest = _LONGEST_BAR * np.ptp(axis_values(history, history.points, axes[0])) or np.inf
    series.x_error = np.where(upright, np.nan, np.minimum(series.x_error, longest))
    return series


def _lines(group: Group, axes: Sequence[Axis]) -> Iterator[Series]:
    """The way through each pass's points and bifurcations; dashed where theory says unstable."""
    history = group.history
    stops: list[tuple[int, float, Orbit, str]] = [
        (history.points[place].lap, history.points[place].number, history.points[place], role)
        for role, places in group.roles.items()
        for place in places
    ]
    # A line goes past a bifurcation that has no value on this axis.
    found = [b for b in history.bifurcations if isinstance(axes[1], str) or id(b) in axes[1]]
    stops += [(b.lap, b.after + 0.5, b, "") for b in found if b.lap in group.laps]
    if 0 in group.laps and axes[1] in _RESPONSES and stops and (first := departure(history)):
        stops.append((0, -1, first, ""))
    stops.sort(key=lambda stop: stop[:2])
    x, y = (axis_values(history, [stop[2] for stop in stops], column) for column in axes)
    leaps = {(jump.lap, jump.after) for jump in history.jumps}
    ends = [a[0] != b[0] or a[:2] in leaps for a, b in pairwise(stops)]
    breaks = np.flatnonzero(ends) + 1
    hidden: dict[str, str | None] = {"line": None}
    if group.as_theory:
        mark = presentation(history).mark
        hidden = {f"{mark}-line": None} if mark else {"solid": "unstable", "dashed": "stable"}
    for role, other in hidden.items():
        shown = np.where([stop[3] == other for stop in stops], np.nan, y)
        yield Series(
            role, np.insert(x, breaks, np.nan), np.insert(shown, breaks, np.nan), group.colour
        )


def branch_series(group: Group, axes: Sequence[Axis]) -> Iterator[Series]:
    history = group.history
    if group.as_theory or len(history.points) <= CROWDED:
        yield from _lines(group, axes)
    for role, places in () if group.as_theory else group.roles.items():
        series = _point_marks(role, history, [history.points[place] for place in places], axes)
        series.colour, series.run, series.points = group.colour, group.run, places
        yield series


def projection(group: Group, axes: Sequence[Axis]) -> Series:
    """A branch in another parameter than that of the axis, which is seen from its edge."""
    x, y = (axis_values(group.history, group.history.points, column) for column in axes)
    return Series("projection", x, y, group.colour)


def landmarks(groups: Sequence[Group], axes: Sequence[Axis]) -> Iterator[Series]:
    """Starts, bifurcations, jumps and losses; in their run's colour among several runs."""
    runs = {group.run: group for group in groups}
    for group in runs.values():
        history = group.history
        kinds: dict[str, list[Orbit | Loss]] = {"start": [*history.points[:1]]}
        kinds["outside"] = [*compress(history.points, doubts(history, history.points))]
        points, ordinate = {p.number: p for p in history.points}, presentation(history).ordinate
        for jump, row in zip(history.jumps, jump_rows(history), strict=True):
            rises = (row[f"to_{ordinate}"] or -np.inf) > row[ordinate]
            kinds.setdefault("jump-up" if rises else "jump-down", []).append(
                points.get(jump.after, jump)
            )
        for found in history.bifurcations:
            kind = presentation(history).bifurcations.get(found.kind, found.kind)
            kinds.setdefault(kind, []).append(found)
        for role, orbits in (kinds | {"loss": [*history.losses]}).items():
            series = orbit_marks(role, history, orbits, axes)
            if role.startswith(("start", "jump", "outside")):
                series.x_error = None  # its point has the bar
            series.colour = group.colour if group.overlaid else None
            yield series


def bare_series(groups: Sequence[Group], axes: Sequence[Axis]) -> list[Series]:
    """The branches without bars, as far as they have values."""
    drawn = in_drawing_order(groups)
    return [known_marks(marks) for group in drawn for marks in branch_series(group, axes)]


def upright_series(groups: Sequence[Group], axes: Sequence[Axis], error: str) -> list[Series]:
    """The branches with vertical bars, from this field of each point."""
    errors, series = point_values([group.history for group in groups], error), []
    for group in in_drawing_order(groups):
        for marks in bare_series([group], axes):
            points = [group.history.points[place] for place in marks.points]
            marks.y_error = intervals([errors.get(id(point)) for point in points])
            series.append(marks)
    return series
