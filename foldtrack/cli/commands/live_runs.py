"""Commands that look after a run from another terminal."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foldtrack.cli.options import DirectoryArgument, OnFinishOption, SetOption
from foldtrack.cli.output import warn
from foldtrack.protocols.errors import InputError

if TYPE_CHECKING:
    from foldtrack.logs.directory import RunRequest
    from foldtrack.logs.history import History

_PATIENCE_SECONDS = 30


def status(
    directory: DirectoryArgument,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the keys of summary.json.")
    ] = False,
) -> None:
    """Show the state of a run, live or not."""
    from foldtrack.cli.wording import describe
    from foldtrack.logs.directory import STALE_NAME
    from foldtrack.logs.history import History
    from foldtrack.logs.liveness import is_alive
    from foldtrack.results.summary import summarise

    history = History(directory)
    print(json.dumps(summarise(history), indent=2) if as_json else "\n".join(describe(history)))
    if (directory / STALE_NAME).exists() and history.end and not is_alive(directory):
        warn([f"some files in {directory} are out of date"])
    if history.problems:
        raise typer.Exit(2)


def pause(directory: DirectoryArgument) -> None:
    """Hold a live run's orbit under control, until `resume`."""
    _ask(directory, "pause", lambda history: history.paused, "paused")


def stop(directory: DirectoryArgument) -> None:
    """Make the rig safe and end a live run. It can be resumed."""
    _ask(directory, "stop", lambda history: False, "stopped")


def resume(
    directory: DirectoryArgument,
    assignments: SetOption = None,
    on_finish: OnFinishOption = None,
) -> None:
    """Continue a run that ended or died; or release a paused one."""
    from foldtrack.campaigns.load import parse_overrides
    from foldtrack.cli.driving import drive
    from foldtrack.logs.history import History, journal_directory
    from foldtrack.logs.liveness import is_alive
    from foldtrack.wiring.execution import Execution

    directory = journal_directory(directory)
    overrides = parse_overrides(assignments or [])
    if not is_alive(directory):
        raise typer.Exit(drive(Execution.resumed(directory, overrides), on_finish))
    if not History(directory).paused:
        raise InputError(f"{directory} is being written by another process, and is not paused")
    if overrides or on_finish:
        raise InputError("a paused run takes no options; stop it first, then resume with them")
    _ask(directory, "release", lambda history: not history.paused, "released")


def _ask(directory: Path, what: "RunRequest", done: "Callable[[History], bool]", word: str) -> None:
    """Leave a request for a live run, and wait to see it done."""
    from foldtrack.cli.wording import describe
    from foldtrack.logs.directory import leave_request
    from foldtrack.logs.history import History, journal_directory
    from foldtrack.logs.liveness import is_alive

    history = History(directory := journal_directory(directory))
    if not is_alive(directory):  # by the lock, as a resumed run may still be opening its rig
        raise InputError(f"{directory} is not running ({describe(history)[0]})")
    leave_request(directory, what)
    deadline = time.perf_counter() + _PATIENCE_SECONDS
    while time.perf_counter() < deadline:
        time.sleep(0.1)
        if not is_alive(directory):  # which includes writing the derived files
            history.refresh()
            print(describe(history)[0])
            return
        history.refresh()
        if history.alive and done(history):
            print(word)
            return
    print(f"asked, but not yet {word}; `foldtrack status` shows when it is")
