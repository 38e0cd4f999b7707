"""Which figures some runs have, and the first of them: the bifurcation diagram."""

from collections.abc import Iterable, Iterator, Sequence

from foldtrack.logs.history import History
from foldtrack.results.phases import unwrapped_phases
from foldtrack.results.tables import column_of, diagram_columns, presentation
from foldtrack.view.axes import Axis, common_label, common_ordinate
from foldtrack.view.backbone_plots import backbone_panels
from foldtrack.view.bifurcation_plots import fold_panels, multiplier_panels
from foldtrack.view.branches import (
    bare_series,
    branch_series,
    landmarks,
    projection,
    upright_series,
)
from foldtrack.view.channel_plots import channel_panels
from foldtrack.view.groups import Group, groups_of, in_drawing_order, panel, period_note, stack
from foldtrack.view.series import Plot, known_marks
from foldtrack.view.survey_plots import band_panels

# A mean that changes by less than this share of the largest amplitude gets no panel.
_NEGLIGIBLE = 0.01


def _lower_axes(groups: Sequence[Group]) -> Iterator[tuple[str, Axis, Sequence[Group]]]:
    """The label and values of each panel under the diagram, and the groups that it shows.

    They are the mean of equilibria among cycles, a parameter that was solved for, and a frequency
    response's phase.
    """
    histories = _histories(groups)
    if len({presentation(history).ordinate for history in histories}) > 1 and _drifts(histories):
        yield common_label(histories, "mean"), "mean", groups
    solving = [g for g in groups if _solved_for(g.history)]
    swept = {*map(diagram_columns, histories)} == {("forcing_frequency", "response_amplitude")}
    # The first run sets the turn, and a sweep has more to say of that than a backbone.
    sweeps_first = sorted(histories, key=lambda history: bool(presentation(history).abscissa))
    if solving:
        column = column_of(_solved_for(solving[0].history)[0])
        yield common_label(_histories(solving), column), column, solving
    elif swept and (phases := unwrapped_phases(sweeps_first)):
        yield common_label(histories, "response_phase"), phases, groups


def _drifts(histories: Sequence[History]) -> bool:
    """Whether the mean changes enough to matter beside the amplitudes."""
    points = [point for history in histories for point in history.points]
    means = [point.coefficients[0] for point in points]
    largest = max((point.response_amplitude for point in points), default=0.0)
    return bool(points) and max(means) - min(means) > _NEGLIGIBLE * largest


def _solved_for(history: History) -> Sequence[str]:
    """The freed parameters that the diagram itself does not show."""
    return [name for name in history.leg.kind.frees if name != presentation(history).abscissa]


def _histories(groups: Sequence[Group]) -> list[History]:
    return [history for _, history in sorted({g.run: g.history for g in groups}.items())]


def _branches(groups: Sequence[Group], ordinate: str, others: Sequence[Group] = ()) -> Plot:
    """The groups of one parameter, in front of `others` of another."""
    axes = diagram_columns(groups[0].history)[0], ordinate
    labels = [common_label(_histories(groups), column) for column in axes]
    behind = [projection(group, axes) for group in others]
    branches = [marks for group in in_drawing_order(groups) for marks in branch_series(group, axes)]
    return panel(labels, [*behind, *branches, *landmarks(groups, axes)], groups)


def _diagram(groups: Sequence[Group]) -> list[Plot]:
    panels = [_branches(groups, common_ordinate(_histories(groups)))]
    for label, values, shown in _lower_axes(groups):
        axes = diagram_columns(groups[0].history)[0], values
        solved = values == "forcing_frequency"
        points = (
            upright_series(shown, axes, "frequency_error") if solved else bare_series(shown, axes)
        )
        series = [*points, *map(known_marks, landmarks(shown, axes))]
        panels.append(panel((panels[0].x_label, label), series, groups))
    return _noted(stack(panels, groups), groups)


def _side_by_side(by_parameter: Iterable[Sequence[Group]], groups: Sequence[Group]) -> list[Plot]:
    ordinate = common_ordinate(_histories(groups))
    panels = [
        _branches(own, ordinate, [g for g in groups if g.run not in {o.run for o in own}])
        for own in by_parameter
    ]
    return _noted([*stack(panels[:1], groups), *panels[1:]], groups)


def _noted(panels: list[Plot], groups: Sequence[Group]) -> list[Plot]:
    if common_ordinate(_histories(groups)) != "mean":
        panels[0].note = ". ".join(filter(None, (panels[0].note, period_note(groups))))
    return panels


def _figures(groups: Sequence[Group]) -> dict[str, list[Plot]]:
    """Of runs with one horizontal axis."""
    backbones = [group for group in groups if presentation(group.history).against_amplitude]
    others = [group for group in groups if not presentation(group.history).against_amplitude]
    figures = {"diagram": _diagram(groups)} if others else {}
    figures["backbone" if others else "diagram"] = backbone_panels(backbones)
    figures |= {"folds": fold_panels(groups), "multipliers": multiplier_panels(groups)}
    for name in dict.fromkeys(name for h in _histories(groups) for name in h.campaign.channels):
        figures[f"channel-{name}"] = channel_panels(others or backbones, name)
        figures[f"backbone-{name}"] = channel_panels(backbones, name) if others else []
    return {name: panels for name, panels in figures.items() if panels}


def plots_of(histories: Sequence[History], labels: Sequence[str]) -> dict[str, list[Plot]]:
    """The panels of `diagram` and of each further figure, for comparable or related runs.

    Among frequency responses a backbone joins their diagram. Its own figures are then named
    `backbone` and `backbone-CHANNEL`. Runs in several parameters have a panel for each in the
    diagram, and their other figures are named after the parameter's column.
    """
    if histories[0].campaign.survey.band:
        return {"diagram": band_panels(histories[0])}
    # What comes later is drawn on top, and a measurement matters more than its reference.
    groups = sorted(groups_of(histories, labels), key=lambda g: g.history.job != "reference")
    by_parameter = {
        column: [group for group in groups if diagram_columns(group.history)[0] == column]
        for column in dict.fromkeys(diagram_columns(history)[0] for history in histories)
    }
    if len(by_parameter) == 1:
        return _figures(groups)
    return {"diagram": _side_by_side(by_parameter.values(), groups)} | {
        f"{column}-{name}": panels
        for column, own in by_parameter.items()
        for name, panels in _figures(own).items()
        if name != "diagram"
    }
