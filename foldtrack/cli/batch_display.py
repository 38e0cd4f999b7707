"""The progress of a batch: a live table on a terminal, and plain lines anywhere else."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import timedelta

from msgspec.structs import replace
from rich.console import Console
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from foldtrack.batch.progress import Progress
from foldtrack.cli.output import say
from foldtrack.wiring.preflight import Briefing

Runs = Mapping[str, Progress]

# In the order in which runs get a row, when the terminal is too short for all.
_STYLES = {
    "running": "cyan",
    "paused": "yellow",
    "failed": "red",
    "stopped": "yellow",
    "waiting": "dim",
    "finished": "green",
}
_LINE_SECONDS = 10.0
_FOLDS_SHOWN = 4


def brief(name: str, briefing: Briefing) -> None:
    for line in briefing.lines():
        say(f"{name}: {line}")


def tally(runs: Runs) -> str:
    counts = Counter(run.status.replace("waiting", "not started") for run in runs.values())
    return ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))


def _places(run: Progress, kind: str, places: Sequence[float]) -> str:
    values = [f"{value:.5g}" for value in places[:_FOLDS_SHOWN]]
    more = f" and {len(places) - _FOLDS_SHOWN} more" if len(places) > _FOLDS_SHOWN else ""
    return f"{kind} at {run.parameter} {', '.join(values)} {run.unit}".rstrip() + more


def _found(run: Progress) -> str:
    kinds = {"folds": run.folds, "Hopf point": run.hopf}
    found = [_places(run, kind, places) for kind, places in kinds.items() if places]
    if run.modes:
        return _places(replace(run, parameter="frequency", unit="Hz"), "modes", run.modes)
    return "; ".join(found) or run.backbone


def _clock(run: Progress) -> str:
    return str(timedelta(seconds=round(run.rig_seconds)))


def _table(runs: Runs, most: int) -> Table:
    kept = set(sorted(runs, key=lambda name: list(_STYLES).index(runs[name].status))[:most])
    table = Table(
        Column("run", overflow="fold"),
        Column("status", no_wrap=True),
        Column("points", justify="right", no_wrap=True),
        Column("rig time", justify="right", no_wrap=True),
        Column("found", overflow="fold"),
        box=None,
        pad_edge=False,
        caption=tally(runs) if len(kept) < len(runs) else None,
        caption_justify="left",
    )
    for name, run in runs.items():
        if name in kept:
            status = Text(run.status, _STYLES[run.status])
            table.add_row(Text(name), status, str(run.points), _clock(run), Text(_found(run)))
    return table


class _Lines:
    """A line when a run's status changes, and now and then while it runs."""

    def __init__(self) -> None:
        self._said: dict[str, tuple[str, float]] = {}

    def __call__(self, runs: Runs) -> None:
        now = time.perf_counter()
        for name, run in runs.items():
            status, due = self._said.get(name, ("waiting", 0.0))
            if run.status != status or (status == "running" and now > due):
                self._said[name] = run.status, now + _LINE_SECONDS
                found = _found(run) and f", {_found(run)}"
                say(f"{name}: {run.status}, {run.points} points, rig time {_clock(run)}{found}")


@contextmanager
def showing(runs: Callable[[], Runs]) -> Iterator[Callable[[], None]]:
    """Yields the function that brings the display up to date."""
    if not sys.stdout.isatty():
        lines = _Lines()
        yield lambda: lines(runs())
        return
    console = Console()
    live = Live(console=console, auto_refresh=False, transient=True)

    def show() -> None:
        with suppress(OSError):
            live.start()
            live.update(_table(runs(), max(1, console.height - 4)), refresh=True)

    try:
        yield show
    finally:
        with suppress(OSError):
            live.stop()
            if runs():
                console.print(_table(runs(), len(runs())))
