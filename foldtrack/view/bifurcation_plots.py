"""The figures of fold curves and of Floquet multipliers."""

from collections.abc import Iterator, Sequence

import numpy as np

from foldtrack.logs.history import History
from foldtrack.protocols.campaign import continued_names
from foldtrack.results.tables import column_of, diagram_columns, fold_rows
from foldtrack.view.axes import axis_label, axis_values
from foldtrack.view.branches import landmarks, orbit_marks
from foldtrack.view.groups import Group, panel, stack
from foldtrack.view.series import Plot, Series, intervals


def _fold_curves(history: History, colour: str, axes: Sequence[str]) -> Iterator[Series]:
    rows = list(fold_rows(history))
    for curve in dict.fromkeys(row["curve"] for row in rows):
        x, y, x_errors, y_errors = (
            [row[column] for row in rows if row["curve"] == curve]
            for column in (*axes, "parameter_error", "second_error")
        )
        yield Series("line", np.array(x), np.array(y), colour)
        across, along = intervals(x_errors), intervals(y_errors)
        yield Series("fold-curve", np.array(x), np.array(y), colour, across, along)
    yield orbit_marks("fold", history, [b for b in history.bifurcations if b.kind == "fold"], axes)


def fold_panels(groups: Sequence[Group]) -> list[Plot]:
    # Fold curves belong to no pass, so a run has one colour here.
    having = [g for g in groups if g.history.campaign.folds.parameter and g.laps.start == 0]
    if not having:
        return []
    names = continued_names(having[0].history.campaign)
    runs = [group for group in having if continued_names(group.history.campaign) == names]
    axes = [column_of(name) for name in names]
    series = [marks for group in runs for marks in _fold_curves(group.history, group.colour, axes)]
    labels = [axis_label(runs[0].history, column) for column in axes]
    return stack([panel(labels, series, runs)], having)


def multiplier_panels(groups: Sequence[Group]) -> list[Plot]:
    """The dominant multiplier's modulus along the branch, and all of them in the complex plane."""
    moduli, plane = [], []
    for group in groups:
        history, colour, run = group.history, group.colour, group.run
        for role, among in group.roles.items():
            places = [i for i in among if (m := history.points[i].multipliers) and m.real]
            points = [history.points[place] for place in places]
            found = [point.multipliers for point in points if point.multipliers]
            spectra = [each.values for each in found]
            x = axis_values(history, points, diagram_columns(history)[0])
            y = np.abs([spectrum[0] for spectrum in spectra])
            errors = intervals([each.modulus_error for each in found])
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
        for marks in landmarks(groups, diagram_columns(first))
        if marks.role not in ("start", "loss")
    ]
    one = Series("guide", np.array([measured.min(), measured.max()]), np.ones(2))
    turn = np.linspace(0, 2 * np.pi, 181)
    circle = Series("guide", np.cos(turn), np.sin(turn))
    labels = axis_label(first, diagram_columns(first)[0]), "modulus of the dominant multiplier"
    in_plane = panel(("real part", "imaginary part"), [circle, *plane], groups)
    in_plane.square = True
    return [panel(labels, [one, *moduli], groups), in_plane]
