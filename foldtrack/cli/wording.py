"""A run in words."""

from typing import Any

from foldtrack.logs import results
from foldtrack.logs.history import History


def plain(text: str) -> str:
    """Text from a campaign or a journal, without the characters that command a terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def _bifurcation(found: dict[str, Any], column: str, units: dict[str, str], passes: bool) -> str:
    error = found["parameter_error"]
    error = f" ± {results.INTERVAL * error:.2g}" if error else ""
    value = f"{found[column]:.6g}{error} {units.get(column, '')}".rstrip()
    interval = "95% interval; " if error else ""
    lap = f", pass {found['pass']}" if passes else ""
    return (
        f"{found['kind']} at {column} {value} ({interval}mean {found['mean']:.4g}, "
        f"response amplitude {found['response_amplitude']:.4g}{lap})"
    )


def describe(history: History) -> list[str]:
    """The state of a run, what it found, and what the user should know."""
    summary, units = results.summary(history), results.column_units(history)
    lines = [": ".join(filter(None, (summary["status"], summary["reason"])))]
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
    found, passes = summary["bifurcations"], history.campaign.continuation.passes > 1
    if len(found) > 12:
        lines.append(f"{len(found) - 12} earlier bifurcations are in summary.json")
    lines += [_bifurcation(one, summary["parameter"], units, passes) for one in found[-12:]]
    if tuning := summary["tuning"]:
        keys = ("gain", "derivative_time", "relaxation")
        lines.append("proposed: " + ", ".join(f"{key} = {tuning[key]}" for key in keys))
    if link := summary["link"]:
        lines.append(
            f"link: {link['lost_frames']} lost and {link['corrupt_frames']} corrupt frames, "
            f"{link['late_commands']} late commands in {link['samples']} samples; round trip "
            f"{link['latency_median'] * 1e3:.1f} ms, {link['latency_p99'] * 1e3:.1f} ms at worst 1%"
        )
    lines += [f"warning: {warning}" for warning in dict.fromkeys(summary["warnings"])]
    return [plain(line) for line in lines if line]
