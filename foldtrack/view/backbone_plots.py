"""The figure of a backbone: what depends on the amplitude of a nonlinear mode."""

from collections.abc import Sequence

from foldtrack.results.tables import presentation
from foldtrack.view.axes import common_label, point_values
from foldtrack.view.branches import landmarks, upright_series
from foldtrack.view.groups import Group, in_one_unit, panel, stack
from foldtrack.view.series import Plot, known_marks


def _against_amplitude(groups: Sequence[Group], column: str, error: str) -> Plot:
    histories = [group.history for group in groups]
    values = point_values(histories, column) if column == "damping_ratio" else column
    axes = ("response_amplitude", values)
    series = upright_series(groups, axes, error)
    series += map(known_marks, landmarks(groups, axes))
    labels = [common_label(histories, name) for name in ("response_amplitude", column)]
    return panel(labels, series, groups)


def backbone_panels(groups: Sequence[Group]) -> list[Plot]:
    """The frequency, the damping and the forcing that it took, each against the amplitude."""
    if not groups:
        return []
    columns = presentation(groups[0].history).against_amplitude.items()
    panels = stack([_against_amplitude(in_one_unit(groups, c), c, e) for c, e in columns], groups)
    if not all(group.history.campaign.forcing.measured_by for group in groups):
        panels[0].note = "Without a measured forcing, the damping includes that of any shaker"
    return panels
