"""How a run ended and what it found, as in summary.json."""

from contextlib import suppress

import msgspec

from foldtrack.logs.history import LACKS_LOG, History, journal_directory
from foldtrack.logs.recorder import UNWRITTEN
from foldtrack.logs.scales import scales_of
from foldtrack.protocols.campaign import LARGEST, Setting
from foldtrack.protocols.events import Chosen
from foldtrack.results.delay import delay_row
from foldtrack.results.hidden_folds import hidden_folds
from foldtrack.results.labels import stability
from foldtrack.results.predictions import prediction_warnings
from foldtrack.results.survey import changed, mode_rows, plan, seconds_left
from foldtrack.results.tables import Row, bifurcation_rows, column_of, jump_rows, loss_rows


def warnings(history: History) -> list[str]:
    """The run's own warnings, and those that its points give."""
    found = *prediction_warnings(history), *_contradiction(history), *hidden_folds(history)
    of_legs = (f"{name}: {text}" for name, leg in history.legs.items() for text in warnings(leg))
    return [*history.warnings, *found, *of_legs]


def _contradiction(history: History) -> list[str]:
    if any(point.seems_stable is not None for point in history.points):
        for point, label in zip(history.points, stability(history), strict=True):
            if label.contradicted:
                seen, inferred = ("stable", "unstable")[:: 1 if point.seems_stable else -1]
                return [
                    f"at point {point.number} the rig's transients look {seen}, though the start "
                    f"and the folds imply {inferred}, so inferred labels are left empty until the "
                    "two agree again; set stability.measure = true to measure them",
                ]
    return []


def chosen(history: History) -> dict[str, Setting]:
    """The settings that the run chose in any session, by dotted key. The latest choice counts."""
    events = () if history.legs else history.events
    choices = (event.values for event in events if isinstance(event, Chosen))
    return {key: value for values in choices for key, value in values.items()}


def _unjournalled_end(history: History) -> str:
    """Only summary.json can tell that the journal took no more. Each session removes an old one."""
    with suppress(OSError, msgspec.DecodeError, RecursionError):
        path = journal_directory(history.directory) / "summary.json"
        told = msgspec.json.decode(path.read_bytes(), type=dict) if path.is_file() else {}
        if UNWRITTEN in (reason := str(told.get("reason"))):
            return reason
    return ""


def _state(history: History) -> tuple[str, str]:
    if history.end:
        return history.end.status, history.end.reason
    if history.alive:
        return ("paused" if history.paused else "running"), ""
    if reason := _unjournalled_end(history):
        return "failed", reason
    if history.problems:
        return "failed", "the journal's end cannot be read"
    if history.lacks_log:
        return "failed", f"the journal has no end, and {LACKS_LOG}"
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


def _limits(history: History) -> Row | None:
    """How far each signal went, and what share of its range that took, from the range's middle."""
    reports, campaign = history.extremes.values(), history.campaign
    if not reports:
        return None
    limits = campaign.limits
    ranges = {f"channels.{name}": channel.range for name, channel in campaign.channels.items()}
    ranges["response"] = limits.response
    for name, size in (("command", limits.command), ("drive", limits.drive)):
        ranges[name] = (-size, size) if size else None
    row: Row = {}
    for name in dict.fromkeys(name for report in reports for name in report.spans):
        ends = [end for report in reports for end in report.spans.get(name, ())]
        ends = [max(-LARGEST, min(end, LARGEST)) for end in ends]  # an overload reads as infinite
        bounds, share = ranges.get(name), None
        if bounds:
            share = max(abs(2 * end - sum(bounds)) for end in ends) / (bounds[1] - bounds[0])
        row[name] = {"least": min(ends), "greatest": max(ends), "share": share}
    return row | {"clamped_seconds": sum(report.clamped_seconds for report in reports)}


def lineage(history: History) -> Row:
    """Only for such runs: the place in an earlier run, and the forcing periods of a long orbit."""
    origin, multiple = history.campaign.origin, history.campaign.continuation.period_multiple
    return {
        **({"origin": origin.place} if origin else {}),
        **({"period_multiple": multiple} if multiple > 1 else {}),
    }


def _modal_mass(history: History) -> Row:
    """Only for a run on a structure's mode: the mass on which its latest point rests."""
    for point in reversed(history.points):
        if point.modal_mass is not None:
            return {"modal_mass": point.modal_mass, "modal_mass_error": point.modal_mass_error}
    return {}


def _survey(history: History) -> Row:
    """Only for a survey, whose `points` are those of all its legs."""
    if not history.campaign.survey.band:
        return {}
    legs = []
    for stage in plan(history):
        leg, end = history.legs.get(stage.name), history.ended.get(stage.name)
        unbegun = (end.status, end.reason) if end else ("waiting", "")
        status, reason = _state(leg) if leg else unbegun
        points, seconds = (len(leg.points), leg.spent[1]) if leg else (0, 0.0)
        row = {"name": stage.name, "mode": stage.mode, "level": stage.level, "status": status}
        legs.append(row | {"reason": reason, "points": points, "rig_seconds": seconds})
    return {
        "points": sum(len(leg.points) for leg in history.legs.values()),
        "modes": list(mode_rows(history)),
        "legs": legs,
        "stage": history.stage and history.stage.name,
        "seconds_left": seconds_left(history) if history.alive else None,
        "changed": changed(history),
    }


def summarise(history: History) -> Row:
    """The content of summary.json."""
    status, reason = _state(history)
    periods, seconds = history.spent if history.survey else (history.periods, history.rig_seconds)
    before = history.stage.period if history.survey and history.stage else 0
    return {
        "status": status,
        "reason": reason,
        "alive": history.alive,
        "name": history.campaign.name,
        "job": history.job,
        "parameter": column_of(history.campaign.continuation.parameter),
        "points": len(history.points),
        "fold_points": len(history.fold_points),
        "periods": periods,
        "startup_periods": max(history.points[0].period - before, 0) if history.points else periods,
        "rig_seconds": seconds,
        "sessions": len(history.sessions),
        "bifurcations": list(bifurcation_rows(history)),
        "jumps": list(jump_rows(history)),
        "losses": list(loss_rows(history)),
        "warnings": warnings(history) + history.problems,
        "link": _link(history),
        "delay": history.timing and delay_row(history.campaign, history.timing),
        "limits": _limits(history),
        "tuning": msgspec.structs.asdict(history.proposal) if history.proposal else None,
        "chosen": chosen(history),
        "scales": scales_of(history.campaign),
        **lineage(history),
        **_survey(history),
        **_modal_mass(history),
    }
