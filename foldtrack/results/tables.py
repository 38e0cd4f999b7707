"""The tables of a run, as plain values."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from foldtrack.campaigns.legs import leg_of
from foldtrack.logs.history import History
from foldtrack.methods.orbits.presentation import Presentation
from foldtrack.protocols.campaign import Campaign, continued_names, parameter_names
from foldtrack.protocols.events import Loss, Orbit, Point
from foldtrack.results.channels import channel_cells, channel_columns, channel_units
from foldtrack.results.labels import Label, stability
from foldtrack.results.phases import response_phase
from foldtrack.results.predictions import OUTSIDE, doubts, is_prediction

Row = dict[str, Any]


_POINT_COLUMNS = (
    "residual",
    "stable",
    "periods",
    "parameter_error",
    "distance_error",
    "held_parameter",
    "multiplier_real",
    "multiplier_imag",
    "multiplier_error",
    "control_rms",
    "unsolved_rms",
    "measurements",
    "pass",
    "rig_seconds",
)
# These follow a continued constant's column, so that no released column has moved.
_LATER_POINT_COLUMNS = ("response_phase", "control_share", "stability_source")
#: The columns of any table that hold text. The others hold numbers.
TEXT_COLUMNS = ("kind", "reason", "stability_source")
_FOLD_COLUMNS = ("parameter_error", "second_error", "periods")
#: What a jump has besides the coordinates.
JUMP_COLUMNS = ("after_point", "pass", "to_parameter", "to_mean", "to_response_amplitude")


def column_of(parameter: str) -> str:
    """The column that holds a parameter."""
    if parameter in ("amplitude", "frequency"):
        return f"forcing_{parameter}"
    taken = {"point", "curve", "kind", "mean", "response_amplitude"}
    taken.update(_POINT_COLUMNS, _LATER_POINT_COLUMNS, _FOLD_COLUMNS)
    return f"plant_{parameter}" if parameter in taken else parameter


def presentation(history: History) -> Presentation:
    """An imported record is of a forced oscillation, even if its first forcing is 0."""
    return Presentation() if history.job == "import" else history.leg.kind.presentation


def diagram_columns(history: History) -> tuple[str, str]:
    shown = presentation(history)
    return column_of(shown.abscissa or history.campaign.continuation.parameter), shown.ordinate


def coordinate_columns(campaign: Campaign) -> list[str]:
    amplitude, frequency, *constants = map(column_of, parameter_names(campaign))
    return [amplitude, frequency, "mean", "response_amplitude", *constants]


def branch_columns(campaign: Campaign) -> list[str]:
    coordinates = coordinate_columns(campaign)
    later = [*_LATER_POINT_COLUMNS, *channel_columns(campaign), *leg_of(campaign).kind.columns()]
    later += [OUTSIDE] * is_prediction(campaign)
    later += channel_columns(campaign, "_error")
    return ["point", *coordinates[:4], *_POINT_COLUMNS, *coordinates[4:], *later]


def fold_columns(campaign: Campaign) -> list[str]:
    return ["curve", *coordinate_columns(campaign), *_FOLD_COLUMNS]


def units_by_name(campaign: Campaign, given: Mapping[str, str]) -> dict[str, str]:
    """Of the parameters, the signals and the channels. A read-back knows its parameter's."""
    units = {**{name: channel.unit for name, channel in campaign.channels.items()}, **given}
    if measured := campaign.forcing.measured_by:
        units |= {
            "drive": units.get("amplitude", ""),
            "amplitude": campaign.channels[measured].unit,
        }
    return units


def column_units(history: History) -> dict[str, str]:
    """The unit of each column that has a known one."""
    names, units = continued_names(history.campaign), units_by_name(history.campaign, history.units)
    sources = {column_of(name): name for name in parameter_names(history.campaign)}
    sources |= dict.fromkeys(("mean", "response_amplitude"), "response")
    sources |= dict.fromkeys(("control_rms", "unsolved_rms"), "command")
    sources |= dict.fromkeys(("parameter_error", "held_parameter"), names[0])
    sources["second_error"] = names[-1]
    own = {"drive_amplitude": "drive", "frequency_error": "frequency"}
    sources |= {column: own[column] for column in history.leg.kind.columns() if column in own}
    known = {column: units[name] for column, name in sources.items() if units.get(name)}
    return {**known, "rig_seconds": "s", "response_phase": "rad", **channel_units(history.campaign)}


def coordinates(columns: list[str], orbit: Orbit | Loss) -> Row:
    """An orbit under the names of `coordinate_columns`."""
    amplitude, frequency, *constants = orbit.parameters
    values = (amplitude, frequency, orbit.coefficients[0], orbit.response_amplitude, *constants)
    return dict(zip(columns, values, strict=True))


def _first_error(history: History) -> float | None:
    """The first point's error needs the slope of the branch, which the second point gives."""
    if len(history.points) < 2 or not history.points[0].distance_error:
        return None
    first, second = history.points[:2]
    rise = math.dist(first.parameters, second.parameters)
    run = math.dist(first.coefficients, second.coefficients)
    each = first.distance_error / math.sqrt(len(first.coefficients))
    return each * history.campaign.continuation.response_scale * rise / run if run else None


def branch_rows(history: History) -> Iterator[Row]:
    return point_rows(history, history.points, stability(history))


def point_rows(history: History, points: list[Point], labels: list[Label]) -> Iterator[Row]:
    """The rows of some of the branch's points."""
    own = history.leg.kind.columns()
    columns = coordinate_columns(history.campaign)
    for point, label, doubt in zip(points, labels, doubts(history, points), strict=True):
        error = point.parameter_error
        if point is history.points[0] and error is None:
            error = _first_error(history)
        found = point.multipliers if point.multipliers and point.multipliers.real else None
        # A forcing that moves nothing, as under a hanging pendulum, is no measure of the command.
        phase = response_phase(history, point)
        yield {
            "point": point.number,
            **coordinates(columns, point),
            "residual": point.residual,
            "stable": None if label.stable is None else int(label.stable),
            "periods": point.periods,
            "parameter_error": error,
            "distance_error": point.distance_error,
            "held_parameter": point.held_parameter,
            "multiplier_real": found.real[0] if found else None,
            "multiplier_imag": found.imag[0] if found else None,
            "multiplier_error": found.error if found else None,
            "control_rms": point.control_rms,
            "unsolved_rms": point.unsolved_rms,
            "measurements": point.measurements,
            "pass": point.lap + 1,
            "rig_seconds": point.rig_seconds,
            "response_phase": phase,
            "control_share": None if phase is None else point.control_share,
            "stability_source": label.source,
            **channel_cells(history.campaign, point),
            **{column: getattr(point, column) for column in own},
            **({OUTSIDE: int(bool(doubt))} if is_prediction(history.campaign) else {}),
        }


def fold_rows(history: History) -> Iterator[Row]:
    """The fold curves, each from one end to the other."""
    columns = coordinate_columns(history.campaign)
    along = sorted(
        enumerate(history.fold_points), key=lambda item: (item[1].curve, item[1].heading * item[0])
    )
    for _, fold in along:
        extras = {column: getattr(fold, column) for column in _FOLD_COLUMNS}
        yield {"curve": fold.curve, **coordinates(columns, fold), **extras}


def bifurcation_rows(history: History) -> Iterator[Row]:
    columns = coordinate_columns(history.campaign)
    for found in sorted(history.bifurcations, key=lambda found: found.after):
        yield {
            "kind": found.kind,
            **coordinates(columns, found),
            "parameter_error": found.parameter_error,
            "after_point": found.after,
            "pass": found.lap + 1,
            "response_phase": response_phase(history, found),
        }


def jump_rows(history: History) -> Iterator[Row]:
    """Each with the orbit that it left, and the one on which it landed, if there was one."""
    columns, points = coordinate_columns(history.campaign), {p.number: p for p in history.points}
    for jump in history.jumps:
        landing = points.get(jump.after + 1)
        landing = landing if landing and landing.lap == jump.lap else None
        ends = (landing.coefficients[0], landing.response_amplitude) if landing else (None, None)
        values = (jump.after, jump.lap + 1, jump.to, *ends)
        yield {**coordinates(columns, jump), **dict(zip(JUMP_COLUMNS, values, strict=True))}


def loss_rows(history: History) -> Iterator[Row]:
    columns = coordinate_columns(history.campaign)
    for loss in history.losses:
        yield {"reason": loss.reason, "period": loss.period, **coordinates(columns, loss)}
