"""A run in words."""

import math
from collections.abc import Iterator
from typing import Any

from foldtrack.batch.progress import backbone_ranges, folds_in
from foldtrack.cli.output import plain
from foldtrack.logs.history import History
from foldtrack.methods.evidence import INTERVAL
from foldtrack.results.delay import delay_text
from foldtrack.results.summary import summarise
from foldtrack.results.tables import column_units, presentation


def duration(seconds: float) -> str:
    if seconds < 9.95:
        return f"{seconds:.2g} s"
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _quantity(value: float, unit: str | None, digits: int, error: float | None = None) -> str:
    """With its 95% interval if it has an error, and with the digits that this needs."""
    interval = ""
    if error:
        interval = f" ± {INTERVAL * error:.2g}"
        if 1 < (ratio := abs(value) / error) < math.inf:
            digits = min(max(digits, math.ceil(math.log10(ratio)) + 1), 10)
    return f"{value:.{digits}g}{interval} {unit or ''}".rstrip()


def _bifurcation(history: History, found: dict[str, Any], column: str) -> str:
    units, passes = column_units(history), history.campaign.continuation.passes > 1
    error = found["parameter_error"]
    value = _quantity(found[column], units.get(column), 6, error)
    interval = "95% interval; " if error else ""
    response = ", ".join(
        f"{name.replace('_', ' ')} {_quantity(found[name], units.get(name), 4)}"
        for name in ("mean", "response_amplitude")
    )
    if found["kind"] == "hopf":  # the cycle has no size there, but it has a frequency
        frequency = _quantity(found["forcing_frequency"], units.get("forcing_frequency"), 5)
        response = f"mean {_quantity(found['mean'], units.get('mean'), 4)}, frequency {frequency}"
    lap = f", pass {found['pass']}" if passes else ""
    kind = presentation(history).called(found["kind"])
    return f"{kind} at {column} {value} ({interval}{response}{lap})"


def _jump(found: dict[str, Any], column: str, units: dict[str, str], ordinate: str) -> str:
    start, end = (_quantity(found[key], units.get(column), 6) for key in (column, "to_parameter"))
    sizes = (found[ordinate], found[f"to_{ordinate}"])
    left, landed = (
        "no orbit" if size is None else _quantity(size, units.get(ordinate), 4) for size in sizes
    )
    change = f"{ordinate.replace('_', ' ')} from {left} to {landed}"
    return f"jump between {column} {start} and {end} ({change}, pass {found['pass']})"


def _structure(history: History, unit: str | None) -> Iterator[str]:
    """What a backbone found, and what a measured forcing means for the results."""
    if backbone := backbone_ranges(history):
        largest = max(point.response_amplitude for point in history.points)
        yield f"backbone: {backbone}, up to a response of {_quantity(largest, unit, 4)}"
    channel = history.campaign.forcing.measured_by
    if distortions := [p.distortion for p in history.points if p.distortion is not None]:
        yield f'distortion of "{channel}", beyond its noise: at most {max(distortions):.2%}'
    if channel and history.points and not backbone and history.leg.law.acts:
        source = "" if history.job == "reference" else "; stability is inferred from the folds"
        yield f'stability and folds are those of the structure under a sine of "{channel}"{source}'


def mode_lines(history: History) -> Iterator[str]:
    """With 95% intervals. A nonlinear mode's values hold at the amplitude that the test gave it."""
    for number, mode in enumerate(history.modal.modes if history.modal else (), 1):
        frequency = _quantity(mode.frequency, "Hz", 5, mode.frequency_error)
        damping = _quantity(100 * mode.damping_ratio, "%", 3, 100 * mode.damping_error)
        mass = mode.modal_mass and _quantity(mode.modal_mass, None, 3, mode.modal_mass_error)
        size = _quantity(mode.amplitude, history.units.get("response"), 2)
        facts = f"{frequency}, damping {damping}" + (f", modal mass {mass}" if mass else "")
        yield f"mode {number}: {facts}, at an amplitude of {size}"


def leg_line(history: History, name: str) -> str:
    """What a stage of a survey has found, or else why it has not."""
    leg, end = history.legs.get(name), history.ended.get(name)
    if not leg:
        return ("" if end.status == "finished" else "failed: ") + end.reason if end else "not begun"
    summary, unit = summarise(leg), leg.units.get("response")
    parts = [f"{len(leg.points)} points", backbone_ranges(leg)]
    if peak := max(leg.points, key=lambda point: point.response_amplitude, default=None):
        size = _quantity(peak.response_amplitude, unit, 4)
        parts.append(f"up to {size} at {peak.parameters[1]:.5g} Hz")
    if folds := [f"{found['forcing_frequency']:.5g}" for found in folds_in(summary)]:
        parts.append(f"fold{'s' * (len(folds) > 1)} at {', '.join(folds)} Hz")
    usual = "stop.response_amplitude" if leg.leg.kind.resonant else "stop.parameter"
    state = [] if summary["reason"].endswith(usual) else [summary["status"], summary["reason"]]
    return "; ".join(filter(None, (", ".join(filter(None, parts)), ": ".join(filter(None, state)))))


def _survey(history: History, summary: dict[str, Any]) -> Iterator[str]:
    yield from mode_lines(history)
    yield from (f"{leg['name']}: {leg_line(history, leg['name'])}" for leg in summary["legs"])
    if left := summary["seconds_left"]:
        yield f"in hand: {summary['stage']}, with about {duration(left)} of rig time to go"


def describe(history: History) -> list[str]:
    """The state of a run, what it found, and what the user should know."""
    summary, units = summarise(history), column_units(history)
    lines = [": ".join(filter(None, (summary["status"], summary["reason"])))]
    if origin := summary.get("origin"):
        lines.append(f"started from {origin}")
    if multiple := summary.get("period_multiple"):
        lines.append(
            f"each orbit takes {multiple} forcing periods, "
            f"and its response amplitude is that at 1/{multiple} of the forcing frequency"
        )
    counts = [f"{summary['points']} points"] if history.job != "tune" else []
    if summary["fold_points"]:
        counts.append(f"{summary['fold_points']} fold points")
    if summary["periods"]:
        counts.append(
            f"{summary['periods']} periods, {duration(summary['rig_seconds'])} of rig time"
        )
    if summary["losses"]:
        counts.append(f"control lost or stopped short {len(summary['losses'])}×")
    lines.append(", ".join(counts))
    if history.campaign.survey.band:
        lines += _survey(history, summary)
    found = summary["bifurcations"]
    if len(found) > 12:
        lines.append(f"{len(found) - 12} earlier bifurcations are in summary.json")
    lines += [_bifurcation(history, one, summary["parameter"]) for one in found[-12:]]
    ordinate = presentation(history).ordinate
    lines += [_jump(one, summary["parameter"], units, ordinate) for one in summary["jumps"][-12:]]
    lines += _structure(history, units.get("response_amplitude"))
    if tuning := summary["tuning"]:
        keys = ("gain", "derivative_time", "relaxation")
        lines.append("proposed: " + ", ".join(f"{key} = {tuning[key]}" for key in keys))
    if history.timing:
        lines.append(f"delay: {delay_text(history.campaign, history.timing)}")
    if link := summary["link"]:
        median, worst = (1e3 * link[key] for key in ("latency_median", "latency_p99"))
        lines.append(
            f"link: {link['lost_frames']} lost and {link['corrupt_frames']} corrupt frames, "
            f"{link['late_commands']} late commands in {link['samples']} samples"
            + (f"; round trip {median:.1f} ms, {worst:.1f} ms at worst 1%" if worst else "")
        )
    lines += [f"warning: {warning}" for warning in dict.fromkeys(summary["warnings"])]
    return [plain(line) for line in lines if line]
