"""How far a run has come and what it has found, in the few words that a table has room for."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from foldtrack.logs.directory import has_results
from foldtrack.logs.history import History
from foldtrack.protocols.errors import JournalError
from foldtrack.results.summary import summarise
from foldtrack.results.tables import Row, column_units, presentation


class Progress(Struct, frozen=True):
    status: str = "waiting"  # or running or paused, and at last finished, stopped or failed
    reason: str = ""
    points: int = 0
    rig_seconds: float = 0.0
    parameter: str = ""
    folds: tuple[float, ...] = ()  # the parameter at each
    output: str = ""  # the end of what its process printed
    unit: str = ""  # of the parameter
    backbone: str = ""  # its ranges, in words
    hopf: tuple[float, ...] = ()  # the parameter where a cycle is born or ends
    modes: tuple[float, ...] = ()  # Hz, of a survey


def short_name(parameter: str) -> str:
    """Both the forcing and the response have an amplitude, so neither goes by that word."""
    return "forcing" if parameter == "amplitude" else parameter


def _span(values: Sequence[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))


def backbone_ranges(history: History) -> str:
    """Empty unless the run has points of a backbone."""
    if not history.leg.kind.resonant or not history.points:
        return ""
    frequencies = [point.parameters[1] for point in history.points]
    ratios = [100 * p.damping_ratio for p in history.points if p.damping_ratio is not None]
    damping = f", damping {_span(ratios, '.3g')}%" if ratios else ""
    return f"frequency {_span(frequencies, '.5g')} Hz{damping}"


def folds_in(summary: Row) -> list[Row]:
    return [row for row in summary.get("bifurcations", ()) if row["kind"] == "fold"]


def progress_of(history: History) -> Progress:
    summary = summarise(history)
    status, reason = summary["status"], summary["reason"]
    if status == "finished" and not has_results(history.directory):
        status, reason = "failed", f"{reason}, but its files are not all written"
    hopf = {"hopf", *(k for k, v in presentation(history).bifurcations.items() if v == "hopf")}
    return Progress(
        status=status,
        reason=reason,
        points=summary["points"],
        rig_seconds=summary["rig_seconds"],
        parameter=short_name(history.campaign.continuation.parameter),
        folds=tuple(row[summary["parameter"]] for row in folds_in(summary)),
        unit=column_units(history).get(summary["parameter"], ""),
        backbone=backbone_ranges(history),
        modes=tuple(row["frequency"] for row in summary.get("modes", ())),
        hopf=tuple(b[summary["parameter"]] for b in summary["bifurcations"] if b["kind"] in hopf),
    )


class Follower:
    """Reads a run's journal as it grows, so that the run never waits for a listener."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self.history: History | None = None

    def read(self) -> Progress:
        with suppress(JournalError):  # not there yet
            if self.history:
                self.history.refresh()
            else:
                self.history = History(self._directory)
        return progress_of(self.history) if self.history else Progress()
