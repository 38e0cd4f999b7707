"""The tables and the summary of a run, as plain values."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import msgspec

from foldtrack.logs.history import History, campaign_of
from foldtrack.logs.inference import inferred_stability
from foldtrack.logs.phases import response_phase
from foldtrack.protocols.campaign import Campaign, Setting, continued_names, parameter_names
from foldtrack.protocols.events import Chosen, Loss, Orbit, Point

Row = dict[str, Any]

#: Standard errors in half of a 95% interval.
INTERVAL = 1.96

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


def column_of(parameter: str) -> str:
    """The column that holds a parameter."""
    if parameter in ("amplitude", "frequency"):
        return f"forcing_{parameter}"
    taken = {"point", "curve", "kind", "mean", "response_amplitude"}
    taken.update(_POINT_COLUMNS, _LATER_POINT_COLUMNS, _FOLD_COLUMNS)
    return f"plant_{parameter}" if parameter in taken else parameter


def coordinate_columns(campaign: Campaign) -> list[str]:
    amplitude, frequency, *constants = map(column_of, parameter_names(campaign))
    return [amplitude, frequency, "mean", "response_amplitude", *constants]


def branch_columns(campaign: Campaign) -> list[str]:
    coordinates = coordinate_columns(campaign)
    return ["point", *coordinates[:4], *_POINT_COLUMNS, *coordinates[4:], *_LATER_POINT_COLUMNS]


def fold_columns(campaign: Campaign) -> list[str]:
    return ["curve", *coordinate_columns(campaign), *_FOLD_COLUMNS]


def column_units(history: History) -> dict[str, str]:
    """The unit of each column that has a known one."""
    units, names = history.units, continued_names(history.campaign)
    sources = {column_of(name): name for name in parameter_names(history.campaign)}
    sources |= dict.fromkeys(("mean", "response_amplitude"), "response")
    sources |= dict.fromkeys(("control_rms", "unsolved_rms"), "command")
    sources |= dict.fromkeys(("parameter_error", "held_parameter"), names[0])
    sources["second_error"] = names[-1]
    known = {column: units[name] for column, name in sources.items() if units.get(name)}
    return {**known, "rig_seconds": "s", "response_phase": "rad"}


def coordinates(columns: list[str], orbit: Orbit | Loss) -> Row:
    """An orbit under the names of `coordinate_columns`."""
    amplitude, frequency, *constants = orbit.parameters
    values = (amplitude, frequency, orbit.coefficients[0], orbit.response_amplitude, *constants)
    return dict(zip(columns, values, strict=True))


class Label(NamedTuple):
    """A point's stability, and where that comes from."""

    stable: bool | None = None
    source: Literal["measured", "inferred", "model"] | None = None
    contradicted: bool = False  # the point's transients speak against the inference


def stability(history: History) -> list[Label]:
    """Each point's stability: as measured; or inferred, in sessions that did not measure it.

    Once the transients contradict the inference, it is not trusted until they agree with it again.
    """
    given = [
        Label(point.stable, "model" if history.job == "reference" else "measured")
        if point.stable is not None
        else Label()
        for point in history.points
    ]
    if history.job in ("reference", "import"):
        return given
    starts = [session.period for session in history.sessions]
    measuring = [campaign_of(session).stability.measure for session in history.sessions]
    inferred = inferred_stability(history.campaign, history.points, history.bifurcations)
    labels, trusted = [], True
    for point, label, guess in zip(history.points, given, inferred, strict=True):
        trusted |= guess is not None and point.seems_stable == guess
        if guess is None or label.source or measuring[bisect_left(starts, point.period, 1) - 1]:
            labels.append(label)
        elif point.seems_stable == (not guess):
            trusted = False
            labels.append(Label(contradicted=True))
        else:
            labels.append(Label(guess, "inferred") if trusted else Label())
    return labels


def warnings(history: History) -> list[str]:
    """The run's own warnings, and one if the transients contradict an inferred label."""
    if any(point.seems_stable is not None for point in history.points):
        for point, label in zip(history.points, stability(history), strict=True):
            if label.contradicted:
                seen, inferred = ("stable", "unstable")[:: 1 if point.seems_stable else -1]
                return [
                    *history.warnings,
                    f"at point {point.number} the rig's transients look {seen}, though the start "
                    f"and the folds imply {inferred}, so inferred labels are left empty until the "
                    "two agree again; set stability.measure = true to measure them",
                ]
    return [*history.warnings]


def chosen(history: History) -> dict[str, Setting]:
    """The settings that the run chose in any session, by dotted key. The latest choice counts."""
    choices = (event.values for event in history.events if isinstance(event, Chosen))
    return {key: value for values in choices for key, value in values.items()}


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
    columns = coordinate_columns(history.campaign)
    for point, label in zip(points, labels, strict=True):
        error = point.parameter_error
        if point is history.points[0] and error is None:
            error = _first_error(history)
        found = point.multipliers if point.multipliers and point.multipliers.real else None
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
            "response_phase": response_phase(history, point),
            "control_share": point.control_share,
            "stability_source": label.source,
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


def loss_rows(history: History) -> Iterator[Row]:
    columns = coordinate_columns(history.campaign)
    for loss in history.losses:
        yield {"reason": loss.reason, "period": loss.period, **coordinates(columns, loss)}


def _state(history: History) -> tuple[str, str]:
    if history.end:
        return history.end.status, history.end.reason
    if history.alive:
        return ("paused" if history.paused else "running"), ""
    if history.problems:
        return "failed", "the journal's end cannot be read"
    return "failed", "the process died without closing the run; `foldtrack resume` continues it"


def _link(history: History) -> Row | None:
    """Totals over the sessions, and the worst of their latencies."""
    reports = [msgspec.structs.asdict(health) for health in history.links.values()]
    if not reports:
        return None
    return {
        key: (sum if isinstance(value, int) else max)([report[key] for report in reports])
        for key, value in reports[0].items()
    }


def summary(history: History) -> Row:
    """The content of summary.json."""
    status, reason = _state(history)
    return {
        "status": status,
        "reason": reason,
        "alive": history.alive,
        "name": history.campaign.name,
        "job": history.job,
        "parameter": column_of(history.campaign.continuation.parameter),
        "points": len(history.points),
        "fold_points": len(history.fold_points),
        "periods": history.periods,
        "startup_periods": history.points[0].period if history.points else history.periods,
        "rig_seconds": history.rig_seconds,
        "sessions": len(history.sessions),
        "bifurcations": list(bifurcation_rows(history)),
        "losses": list(loss_rows(history)),
        "warnings": warnings(history) + history.problems,
        "link": _link(history),
        "tuning": msgspec.structs.asdict(history.proposal) if history.proposal else None,
        "chosen": chosen(history),
    }
