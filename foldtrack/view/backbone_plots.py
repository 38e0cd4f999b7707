"""The figure of a backbone: what depends on the amplitude of a nonlinear mode."""

from collections.abc import Sequence

from foldtrack.view.axes import common_label, point_values
from foldtrack.view.branches import bare_series, landmarks
from foldtrack.view.groups import Group, in_drawing_order, in_one_unit, panel, stack
from foldtrack.view.series import Plot, intervals, known_marks

# Each panel's column, and the field of a point that has its standard error.
_ERRORS = {
    "forcing_frequency": "frequency_error",
    "damping_ratio": "damping_error",
    "forcing_amplitude": "parameter_error",
}


def _against_amplitude(groups: Sequence[Group], column: str) -> Plot:
    histories = [group.history for group in groups]
    values = point_values(histories, column) if column == "damping_ratio" else column
    errors, axes = point_values(histories, _ERRORS[column]), ("response_amplitude", values)
    series = []
    for group in in_drawing_order(groups):
        for marks in bare_series([group], axes):
            points = [group.history.points[place] for place in marks.points]
            marks.y_error = intervals([errors.get(id(point)) for point in points])
            series.append(marks)
    series += map(known_marks, landmarks(groups, axes))
    labels = [common_label(histories, name) for name in ("response_amplitude", column)]
    return panel(labels, series, groups)


def backbone_panels(groups: Sequence[Group]) -> list[Plot]:
    """The frequency, the damping and the forcing that it took, each against the amplitude."""
    if not groups:
        return []
    panels = stack([_against_amplitude(in_one_unit(groups, c), c) for c in _ERRORS], groups)
    if not all(group.history.campaign.forcing.measured_by for group in groups):
        panels[0].note = "Without a measured forcing, the damping includes that of any shaker"
    return panels
