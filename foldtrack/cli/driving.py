"""Running an execution from a terminal: progress, signals, the result and the exit status."""

import os
import sys
from concurrent.futures import wait
from contextlib import suppress
from functools import partial
from typing import TextIO

from foldtrack.api import launch
from foldtrack.batch.progress import folds_in
from foldtrack.batch.signals import catching_signals
from foldtrack.cli.progress import Progress
from foldtrack.cli.shell import run_in_shell
from foldtrack.cli.wording import describe, plain
from foldtrack.results.summary import summarise
from foldtrack.results.tables import Row
from foldtrack.wiring.execution import Execution
from foldtrack.wiring.preflight import Briefing

REFRESH_SECONDS = 0.2
INTERRUPTED = 130


def silence(stream: TextIO) -> None:
    """Send a broken stream to nowhere, or Python would complain of it on leaving."""
    with suppress(OSError, ValueError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _brief(execution: Execution, briefing: Briefing) -> None:
    try:
        for line in briefing.lines():
            print(plain(line), file=sys.stderr, flush=True)
    except OSError:
        execution.stop("the output was closed")
        silence(sys.stderr)


def drive(execution: Execution, on_finish: str | None = None, stream: TextIO | None = None) -> int:
    """Run to the end, and return the exit status."""
    with catching_signals(execution.stop) as caught, open(os.devnull, "w") as nowhere:
        stream = stream or sys.stdout or nowhere
        progress = Progress(execution.campaign, stream)
        execution.brief = partial(_brief, execution)
        future = launch(execution, progress.observe)
        try:
            with progress.showing():
                while wait([future], REFRESH_SECONDS).not_done:
                    progress.show()
                progress.show()
        except (OSError, SystemExit):  # rich turns a broken pipe into SystemExit
            execution.stop("the output was closed")
            silence(stream)
        finally:
            execution.stop("the progress display failed")  # unless the run is over already
            wait([future])
        if error := future.exception():
            _notify(on_finish, execution, {"status": "failed", "reason": error})
        history = future.result()
        try:
            lines = (*describe(history), f"files are in {history.directory}")
            print("", *lines, sep="\n", file=stream, flush=True)
        except OSError:
            silence(stream)
    _notify(on_finish, execution, summarise(history))
    if history.end and history.end.status == "finished" and not history.problems:
        return 0
    return INTERRUPTED if caught else 1


def _notify(command: str | None, execution: Execution, summary: Row) -> None:
    """The facts go through the environment, so no text of the run is ever part of a command."""
    if not command:
        return
    folds = folds_in(summary)
    facts = {key: summary.get(key, "") for key in ("status", "reason", "points", "periods")}
    facts |= {"name": execution.campaign.name, "dir": execution.directory.resolve()}
    facts["folds"] = " ".join(str(fold[summary["parameter"]]) for fold in folds[-100:])
    variables = {f"FOLDTRACK_{k.upper()}": str(v).replace("\0", "") for k, v in facts.items()}
    status = run_in_shell(command, variables)
    if status:
        print(f"foldtrack: the --on-finish command exited with {status}", file=sys.stderr)
