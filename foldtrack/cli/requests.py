"""Asking a live run for something, and waiting to see it done."""

import time
from collections.abc import Callable
from pathlib import Path

from foldtrack.cli.wording import describe
from foldtrack.logs.directory import Request, leave_request
from foldtrack.logs.history import History
from foldtrack.logs.liveness import is_alive
from foldtrack.protocols.errors import InputError

PATIENCE_SECONDS = 30


def request(directory: Path, what: Request, done: Callable[[History], bool], word: str) -> None:
    history = History(directory)
    if not is_alive(directory):  # by the lock, as a resumed run may still be opening its rig
        raise InputError(f"{directory} is not running ({describe(history)[0]})")
    leave_request(directory, what)
    deadline = time.perf_counter() + PATIENCE_SECONDS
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
