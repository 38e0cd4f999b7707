"""The figure of a channel: along a branch, or as part of the shape of a backbone's mode."""

from collections.abc import Iterator, Sequence

import numpy as np

from foldtrack.logs.history import History
from foldtrack.protocols.campaign import continued_names
from foldtrack.results.channels import channel_cells
from foldtrack.results.phases import response_phase
from foldtrack.results.tables import column_units, diagram_columns, presentation
from foldtrack.view.axes import common_label, on_one_turn, point_values
from foldtrack.view.branches import bare_series
from foldtrack.view.groups import Group, in_one_unit, panel, stack
from foldtrack.view.series import Plot

# A panel's label and its values, by the `id` of their points.
_Curve = tuple[str, dict[int, float]]


def _cells(histories: Sequence[History], column: str) -> dict[int, float]:
    cells = ((p, channel_cells(h.campaign, p)[column]) for h in histories for p in h.points)
    return {id(point): value for point, value in cells if value is not None}


def _unwrapped(histories: Sequence[History], phases: dict[int, float]) -> dict[int, float]:
    found: dict[int, float] = {}
    for history in histories:
        keys = [id(point) for point in history.points if id(point) in phases]
        found |= dict(zip(keys, np.unwrap([phases[key] for key in keys]), strict=True))
    return found


def _shape(histories: Sequence[History], name: str) -> Iterator[_Curve]:
    """The channel's fundamental over the response's."""
    sizes, phases = (_cells(histories, f"{name}_{part}") for part in ("amplitude", "phase"))
    ratios, leads = {}, {}
    for history in histories:
        for point in history.points:
            if (key := id(point)) in phases and (own := response_phase(history, point)) is not None:
                ratios[key] = sizes[key] / point.response_amplitude
                leads[key] = float(on_one_turn(phases[key] - own))
    known = column_units(histories[0])
    above, under = known.get(f"{name}_amplitude"), known.get("response_amplitude")
    unit = f" ({above} per {under})" if above and under and above != under else ""
    yield f"{name} / response{unit}", ratios
    yield "phase to response (rad)", _unwrapped(histories, leads)


def _curves(histories: Sequence[History], name: str) -> Iterator[_Curve]:
    first = histories[0]
    mean, amplitude, phase = (f"{name}_{part}" for part in ("mean", "amplitude", "phase"))
    shown = {presentation(history).channels for history in histories}
    if all(history.campaign.forcing.measured_by == name for history in histories):
        # Its amplitude is the forcing's and its phase is 0. The news is what holding it took.
        for field in ("drive_amplitude", "distortion"):
            yield common_label(histories, field), point_values(histories, field)
    elif "shape" in shown:
        yield from _shape(histories, name)
    elif shown == {"mean"} or name in continued_names(first.campaign):
        yield common_label(histories, mean), _cells(histories, mean)
    else:
        yield common_label(histories, amplitude), _cells(histories, amplitude)
        yield common_label(histories, phase), _unwrapped(histories, _cells(histories, phase))


def channel_panels(groups: Sequence[Group], name: str) -> list[Plot]:
    """For runs that are all backbones, or of which none is. Those that lack it are left out."""
    having = [group for group in groups if name in group.history.campaign.channels]
    groups = in_one_unit(having, f"{name}_amplitude")
    histories = list({group.run: group.history for group in groups}.values())
    if not histories:
        return []
    own = presentation(histories[0]).against_amplitude
    across = "response_amplitude" if own else diagram_columns(histories[0])[0]
    panels = [
        panel((common_label(histories, across), label), bare_series(groups, (across, up)), groups)
        for label, up in _curves(histories, name)
        if up
    ]
    return stack(panels, having)
