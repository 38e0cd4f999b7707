"""What the figures of a run show, as plain data. matplotlib and the page both draw from this."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle

import numpy as np
from msgspec import Struct

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.orbits import ORBITS
from foldtrack.methods.continuation.space import Space
from foldtrack.protocols.campaign import continued_names, parameter_names
from foldtrack.protocols.events import Loss, Orbit, Point
from foldtrack.results.channels import channel_cells
from foldtrack.results.labels import stability
from foldtrack.results.phases import unwrapped_phases
from foldtrack.results.tables import INTERVAL, column_of, column_units, fold_rows
from foldtrack.view.marks import MARKS

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_RUN_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777")
# From dark to light, so that drift shows as a gradient.
_PASS_COLOURS = ("#46327e", "#365c8d", "#21918c", "#4ac16d", "#b5c722", "#f0a202")
_STABILITY = {True: "stable", False: "unstable", None: "undecided"}
#: Above this many points, lines between them only hide them.
CROWDED = 3000
# Shares of the parameter's span: a bar that reaches farther is long, and none reaches farther.
_LONG_BAR, _LONGEST_BAR = 0.02, 0.25
# A branch is flat where the parameter's error is this many times the distance's, both in scales.
_FLAT = 3.0

# What an axis shows: a column by its name, or values by the `id` of their orbits.
_Axis = str | Mapping[int, float]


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


class _Group(Struct):
    """The points of a run that share a colour."""

    history: History
    run: int
    label: str
    colour: str
    laps: range
    roles: dict[str, list[int]]  # the points' places in the run, by stability
    sources: dict[str, set[str]] = {}  # where those labels come from, by stability


def _axes(history: History) -> tuple[str, str]:
    """The diagram's columns: the mean tells rotations and equilibria apart, not oscillations."""
    campaign = history.campaign
    parameter = campaign.continuation.parameter
    unforced = not campaign.forcing.amplitude and parameter != "amplitude"
    by_mean = campaign.rig.winding or (unforced and history.job != "import")
    return column_of(parameter), "mean" if by_mean else "response_amplitude"


def comparable(histories: Sequence[History]) -> bool:
    """Whether the runs have the same axes, in units that are not known to differ."""
    axes, units = {*map(_axes, histories)}, [*map(column_units, histories)]
    return len(axes) == 1 and all(
        len({known[column] for known in units if column in known}) < 2 for column in axes.pop()
    )


def _label(history: History, column: str) -> str:
    unit = column_units(history).get(column)
    words = "mean response" if column == "mean" else column.replace("_", " ")
    return f"{words} ({unit})" if unit else words


def _values(history: History, orbits: Sequence[Orbit | Loss], column: _Axis) -> Array:
    if not isinstance(column, str):
        return np.array([column.get(id(orbit), np.nan) for orbit in orbits])
    if column == "mean":
        return np.array([orbit.coefficients[0] for orbit in orbits])
    if column == "response_amplitude":
        return np.array([orbit.response_amplitude for orbit in orbits])
    slot = [*map(column_of, parameter_names(history.campaign))].index(column)
    return np.array([orbit.parameters[slot] for orbit in orbits])


def _intervals(errors: Sequence[float | None]) -> Array | None:
    return INTERVAL * np.array(errors, dtype=float) if any(errors) else None


def _marks(
    role: str, history: History, orbits: Sequence[Orbit | Loss], axes: Sequence[_Axis]
) -> Series:
    x, y = (_values(history, orbits, column) for column in axes)
    errors = [getattr(orbit, "parameter_error", None) for orbit in orbits]
    return Series(role, x, y, x_error=_intervals(errors))


def _point_marks(
    role: str, history: History, points: Sequence[Point], axes: Sequence[_Axis]
) -> Series:
    """Where the response hardly changes, the parameter's error is huge however good the point.

    A long bar there gives way to the error across the branch, which is then the response's.
    """
    series = _marks(role, history, points, axes)
    if series.x_error is None:
        return series
    space, span = Space(history.campaign), np.ptp(_values(history, history.points, axes[0]))
    across = INTERVAL * np.array([point.distance_error for point in points])
    flat = (across > 0) & (series.x_error > _FLAT * across * space.parameter_scales[0])
    upright = flat & (series.x_error > _LONG_BAR * span)
    if upright.any():
        series.y_error = np.where(upright, across * space.response_scale, np.nan)
    longest = _LONGEST_BAR * span or np.inf
    series.x_error = np.where(upright, np.nan, np.minimum(series.x_error, longest))
    return series


def _groups(histories: Sequence[History], labels: Sequence[str]) -> Iterator[_Group]:
    """A group a run; or, for a run by itself, a group for each pass or range of passes."""
    for run, (history, label, colour) in enumerate(zip(histories, labels, cycle(_RUN_COLOURS))):
        count = max((point.lap for point in history.points), default=0) + 1
        groups = [_Group(history, run, label, colour, range(count), {})]
        if len(histories) == 1 and count > 1:
            shares = np.array_split(np.arange(count), min(count, len(_PASS_COLOURS)))
            groups = []
            for place, share in enumerate(shares):
                first, last = share[0] + 1, share[-1] + 1
                name = f"pass {first}" if first == last else f"passes {first}–{last}"
                shade = _PASS_COLOURS[place * (len(_PASS_COLOURS) - 1) // (len(shares) - 1)]
                groups.append(_Group(history, run, name, shade, range(first - 1, last), {}))
        owners = {lap: group for group in groups for lap in group.laps}
        for place, (stable, source, _) in enumerate(stability(history)):
            group, role = owners[history.points[place].lap], _STABILITY[stable]
            group.roles.setdefault(role, []).append(place)
            if source:
                group.sources.setdefault(role, set()).add(source)
        yield from groups


def _lines(group: _Group, axes: Sequence[_Axis], as_theory: bool) -> Iterator[Series]:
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
    stops.sort(key=lambda stop: stop[:2])
    x, y = (_values(history, [stop[2] for stop in stops], column) for column in axes)
    breaks = np.flatnonzero(np.diff([stop[0] for stop in stops])) + 1
    hidden = {"solid": "unstable", "dashed": "stable"} if as_theory else {"line": None}
    for role, other in hidden.items():
        shown = np.where([stop[3] == other for stop in stops], np.nan, y)
        yield Series(
            role, np.insert(x, breaks, np.nan), np.insert(shown, breaks, np.nan), group.colour
        )


def _diagram_axes(history: History, lower: _Axis | None) -> tuple[_Axis, _Axis]:
    across, up = _axes(history)
    return across, lower or up


def _branch(group: _Group, overlaid: bool, lower: _Axis | None = None) -> Iterator[Series]:
    history, axes = group.history, _diagram_axes(group.history, lower)
    as_theory = overlaid and history.job == "reference"
    if as_theory or len(history.points) <= CROWDED:
        yield from _lines(group, axes, as_theory)
    for role, places in () if as_theory else group.roles.items():
        series = _point_marks(role, history, [history.points[place] for place in places], axes)
        series.colour, series.run, series.points = group.colour, group.run, places
        yield series


def _landmarks(groups: Sequence[_Group], lower: _Axis | None = None) -> Iterator[Series]:
    """Starts, bifurcations and losses; in their run's colour where there are several runs."""
    runs = {group.run: group for group in groups}
    for group in runs.values():
        history = group.history
        kinds: dict[str, list[Orbit | Loss]] = {"start": [*history.points[:1]]}
        for found in history.bifurcations:
            kinds.setdefault(found.kind, []).append(found)
        for role, orbits in (kinds | {"loss": [*history.losses]}).items():
            series = _marks(role, history, orbits, _diagram_axes(history, lower))
            if role == "start":
                series.x_error = None  # its point has the bar
            series.colour = group.colour if len(runs) > 1 else None
            yield series


def _plot(labels: Sequence[str], series: Sequence[Series], groups: Sequence[_Group]) -> Plot:
    key = [(group.label, group.colour) for group in groups] if len(groups) > 1 else []
    return Plot(labels[0], labels[1], [marks for marks in series if len(marks.x)], key)


def _fold_curves(history: History, colour: str, axes: Sequence[str]) -> Iterator[Series]:
    rows = list(fold_rows(history))
    for curve in dict.fromkeys(row["curve"] for row in rows):
        x, y, x_errors, y_errors = (
            [row[column] for row in rows if row["curve"] == curve]
            for column in (*axes, "parameter_error", "second_error")
        )
        yield Series("line", np.array(x), np.array(y), colour)
        across, along = _intervals(x_errors), _intervals(y_errors)
        yield Series("fold-curve", np.array(x), np.array(y), colour, across, along)
    yield _marks("fold", history, [b for b in history.bifurcations if b.kind == "fold"], axes)


def _folds(groups: Sequence[_Group]) -> list[Plot]:
    # Fold curves belong to no pass, so a run has one colour here.
    runs = [g for g in groups if g.history.campaign.folds.parameter and g.laps.start == 0]
    if not runs:
        return []
    names = continued_names(runs[0].history.campaign)
    runs = [group for group in runs if continued_names(group.history.campaign) == names]
    axes = [column_of(name) for name in names]
    series = [marks for group in runs for marks in _fold_curves(group.history, group.colour, axes)]
    return [_plot([_label(runs[0].history, column) for column in axes], series, runs)]


def _spectra(points: Sequence[Point]) -> list[list[complex]]:
    found = (point.multipliers for point in points)
    return [list(map(complex, each.real, each.imag)) if each else [] for each in found]


def _multipliers(groups: Sequence[_Group]) -> list[Plot]:
    """The dominant multiplier's modulus along the branch, and all of them in the complex plane."""
    moduli, plane = [], []
    for group in groups:
        history, colour, run = group.history, group.colour, group.run
        for role, among in group.roles.items():
            places = [i for i in among if (m := history.points[i].multipliers) and m.real]
            points = [history.points[place] for place in places]
            spectra = _spectra(points)
            x = _values(history, points, _axes(history)[0])
            y = np.abs([spectrum[0] for spectrum in spectra])
            errors = _intervals([p.multipliers.modulus_error for p in points if p.multipliers])
            moduli.append(Series(role, x, y, colour, None, errors, run, places))
            every = np.array([value for spectrum in spectra for value in spectrum])
            owners = [i for i, spectrum in zip(places, spectra, strict=True) for _ in spectrum]
            plane.append(Series(role, every.real, every.imag, colour, run=run, points=owners))
    measured = np.concatenate([[], *(series.x for series in moduli)])
    if not measured.size:
        return []
    first = groups[0].history
    moduli += [
        Series(marks.role, marks.x, np.ones(len(marks.x)), marks.colour)
        for marks in _landmarks(groups)
        if marks.role not in ("start", "loss")
    ]
    one = Series("guide", np.array([measured.min(), measured.max()]), np.ones(2))
    turn = np.linspace(0, 2 * np.pi, 181)
    circle = Series("guide", np.cos(turn), np.sin(turn))
    labels = _label(first, _axes(first)[0]), "modulus of the dominant multiplier"
    in_plane = _plot(("real part", "imaginary part"), [circle, *plane], groups)
    in_plane.square = True
    return [_plot(labels, [one, *moduli], groups), in_plane]


def _stability_labels(groups: Sequence[_Group]) -> dict[str, str]:
    """The legend's words for stable and unstable points, with where that is known from."""
    sources: dict[str, set[str]] = {}
    for group in groups:
        for role, own in group.sources.items():
            sources.setdefault(role, set()).update(own)
    return {
        role: f"{MARKS[role].label}, {' or '.join(sorted(found))}".replace("model", "computed")
        for role, found in sources.items()
    }


def _known(series: Series) -> Series:
    """Without its bars, and without the markers that have no value."""
    if not MARKS[series.role].shape:
        return series
    kept = np.isfinite(series.y)
    points = np.array(series.points)[kept].tolist() if series.points else []
    return Series(
        series.role, series.x[kept], series.y[kept], series.colour, run=series.run, points=points
    )


def _diagram(histories: Sequence[History], groups: Sequence[_Group]) -> list[Plot]:
    """The branch; and under it a parameter that was solved for, or a frequency response's phase."""
    # Among measurements the first run is the subject, and the others are there to compare.
    drawn = sorted(groups, key=lambda group: (group.history.job != "reference", -group.run))
    overlaid, axes = len(histories) > 1, _axes(histories[0])

    def series(lower: _Axis | None = None) -> list[Series]:
        branches = [marks for group in drawn for marks in _branch(group, overlaid, lower)]
        return [*branches, *_landmarks(groups, lower)]

    # A model knows its units where a rig may not, and the longer label is the one with a unit.
    names = [max((_label(h, column) for h in histories), key=len) for column in axes]
    main = _plot(names, series(), groups)
    dotted = [group for group in groups if not (overlaid and group.history.job == "reference")]
    main.labels = _stability_labels(dotted)
    swept = axes == ("forcing_frequency", "response_amplitude")
    lower: _Axis
    if frees := ORBITS[histories[0].campaign.continuation.orbits].frees:
        lower = column = column_of(frees[0])
    elif swept and (lower := unwrapped_phases(histories)):
        column = "response_phase"
    else:
        return [main]
    names[1] = _label(histories[0], column)
    under = _plot(names, [*map(_known, series(lower))], groups)
    under.below = True
    return [main, under]


def _channel(histories: Sequence[History], groups: Sequence[_Group], name: str) -> list[Plot]:
    """A channel along the branch: its fundamental over its phase; or its mean, without forcing."""
    first, across = histories[0], _axes(histories[0])[0]
    cells = {id(p): channel_cells(h.campaign, p) for h in histories for p in h.points}
    unforced = _axes(first)[1] == "mean" and not first.campaign.rig.winding
    panels = []
    for part in (
        ("mean",) if unforced or name in continued_names(first.campaign) else ("amplitude", "phase")
    ):
        column = f"{name}_{part}"
        values = {
            key: value for key, row in cells.items() if (value := row.get(column)) is not None
        }
        for history in histories if part == "phase" else ():
            keys = [id(point) for point in history.points if id(point) in values]
            values |= dict(zip(keys, np.unwrap([values[key] for key in keys]), strict=True))
        if values:
            series = [_known(marks) for group in groups for marks in _branch(group, False, values)]
            panels.append(_plot((_label(first, across), _label(first, column)), series, groups))
            panels[-1].below, panels[-1].labels = part == "phase", _stability_labels(groups)
    return panels


def plots_of(histories: Sequence[History], labels: Sequence[str]) -> dict[str, list[Plot]]:
    """The panels of `diagram`, and of any folds, multipliers and channels, for comparable runs."""
    # What comes later is drawn on top, and a measurement matters more than its reference.
    groups = sorted(_groups(histories, labels), key=lambda group: group.history.job != "reference")
    figures = {
        "diagram": _diagram(histories, groups),
        "folds": _folds(groups),
        "multipliers": _multipliers(groups),
    }
    for name in histories[0].campaign.channels:
        figures[f"channel-{name}"] = _channel(histories, groups, name)
    return {name: panels for name, panels in figures.items() if panels}
