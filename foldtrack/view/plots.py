"""Which figures some runs have, and the first of them: the bifurcation diagram."""

from collections.abc import Sequence

from foldtrack.logs.history import History
from foldtrack.methods.continuation.orbits import ORBITS
from foldtrack.results.phases import unwrapped_phases
from foldtrack.results.tables import column_of
from foldtrack.view.axes import Axis, common_label, diagram_columns, is_backbone
from foldtrack.view.backbone_plots import backbone_panels
from foldtrack.view.bifurcation_plots import fold_panels, multiplier_panels
from foldtrack.view.branches import bare_series, branch_series, landmarks
from foldtrack.view.channel_plots import channel_panels
from foldtrack.view.groups import Group, groups_of, in_drawing_order, panel, stack
from foldtrack.view.series import Plot, known_marks


def _lower_axis(histories: Sequence[History]) -> tuple[str, Axis] | None:
    """A parameter that was solved for, or a frequency response's phase."""
    subject = next(history for history in histories if not is_backbone(history))
    if frees := ORBITS[subject.campaign.continuation.orbits].frees:
        return column_of(frees[0]), column_of(frees[0])
    swept = diagram_columns(subject) == ("forcing_frequency", "response_amplitude")
    # The first run sets the turn, and a sweep has more to say of that than a backbone.
    if swept and (phases := unwrapped_phases(sorted(histories, key=is_backbone))):
        return "response_phase", phases
    return None


def _diagram(histories: Sequence[History], groups: Sequence[Group]) -> list[Plot]:
    axes = diagram_columns(histories[0])
    labels = [common_label(histories, column) for column in axes]
    branches = [marks for group in in_drawing_order(groups) for marks in branch_series(group, axes)]
    panels = [panel(labels, [*branches, *landmarks(groups, axes)], groups)]
    if lower := _lower_axis(histories):
        under = axes[0], lower[1]
        series = [*bare_series(groups, under), *map(known_marks, landmarks(groups, under))]
        panels.append(panel((labels[0], common_label(histories, lower[0])), series, groups))
    return stack(panels, groups)


def plots_of(histories: Sequence[History], labels: Sequence[str]) -> dict[str, list[Plot]]:
    """The panels of `diagram` and of each further figure, for comparable runs.

    Among frequency responses a backbone joins their diagram. Its own figures are then named
    `backbone` and `backbone-CHANNEL`.
    """
    # What comes later is drawn on top, and a measurement matters more than its reference.
    groups = sorted(groups_of(histories, labels), key=lambda g: g.history.job != "reference")
    backbones = [group for group in groups if is_backbone(group.history)]
    others = [group for group in groups if not is_backbone(group.history)]
    figures = {"diagram": _diagram(histories, groups)} if others else {}
    figures["backbone" if others else "diagram"] = backbone_panels(backbones)
    figures |= {"folds": fold_panels(groups), "multipliers": multiplier_panels(groups)}
    for name in dict.fromkeys(name for history in histories for name in history.campaign.channels):
        figures[f"channel-{name}"] = channel_panels(others or backbones, name)
        figures[f"backbone-{name}"] = channel_panels(backbones, name) if others else []
    return {name: panels for name, panels in figures.items() if panels}
