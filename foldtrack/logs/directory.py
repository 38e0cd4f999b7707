"""A run directory: claiming it, and leaving requests in it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, get_args

from filelock import FileLock, Timeout

from foldtrack.logs.journal import JOURNAL_NAME, LOG_NAME
from foldtrack.logs.liveness import LOCK_NAME
from foldtrack.logs.reader import JournalReader
from foldtrack.protocols.errors import InputError, JournalError
from foldtrack.protocols.events import Outcome
from foldtrack.protocols.journal import Inbox

# Present from before a journal changes until all the files that derive from it are written.
STALE_NAME = ".stale"
# The file that makes a directory of runs a batch, and the folder of a run's twin.
BATCH_NAME, TWIN_NAME = "batch.json", "twin"
# All that a process leaves which dies before its journal's first record; see also `replacing`.
_LEFTOVER = re.compile(rf"\.lock|\.stale|\.\d+\..+|{re.escape(JOURNAL_NAME)}(-wal|-shm|-journal)?")
RunRequest = Literal["pause", "release", "stop"]


def has_begun(directory: Path) -> bool:
    """Whether there is a journal, other than one that is known to hold no record."""
    journal = directory / JOURNAL_NAME
    # SQLite would delete the log of a journal that is missing or empty.
    if not journal.exists() or not journal.stat().st_size:
        log = directory / LOG_NAME
        return log.exists() and log.stat().st_size > 0
    try:
        with JournalReader(directory) as reader:
            return next(reader.records(), None) is not None or bool(reader.problems)
    except JournalError:
        return True


def failure_note(directory: Path) -> Path:
    """Beside a member of a batch: why it last failed, which no journal tells if it never began."""
    return directory.with_name(f"{directory.name}.failed")


def has_results(directory: Path) -> bool:
    """Whether the derived files are all there, and tell of the journal's last session."""
    return (directory / "summary.json").exists() and not (directory / STALE_NAME).exists()


def is_unused(directory: Path) -> bool:
    """Whether a run could start at this path, or is starting there and has no record yet."""
    try:
        return not directory.exists() or (
            directory.is_dir()
            and all(_LEFTOVER.fullmatch(entry.name) for entry in directory.iterdir())
            and not has_begun(directory)
        )
    except OSError as error:
        raise InputError(f"cannot use {directory}: {error.strerror}") from None


def require_unused(directory: Path) -> None:
    """Refuse a path that holds anything, so that nothing is ever overwritten."""
    if not is_unused(directory):
        raise InputError(
            f"{directory} already exists and is not empty; choose another directory, "
            "or continue a run there with `foldtrack resume`"
        )


def fresh_directory(stem: str) -> Path:
    """The first of runs/STEM, runs/STEM-2, ... that does not exist."""
    directory, number = Path("runs") / stem, 1
    while directory.exists():
        number += 1
        directory = Path("runs") / f"{stem}-{number}"
    return directory


@contextmanager
def claim(directory: Path, *, new: bool) -> Iterator[None]:
    """Be the only writer of the directory. A `new` one is created, and must be empty."""
    if new:
        require_unused(directory)
    # Long enough to outlast somebody's `is_alive`.
    lock = FileLock(directory / LOCK_NAME, timeout=0.5, thread_local=False)
    try:
        directory.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(f"{directory} is being written by another process") from None
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    try:
        if new:
            require_unused(directory)
        deliver_requests(directory, Inbox())  # any there were meant for a process that is gone
        yield
    finally:
        lock.release()


def leave_request(directory: Path, request: RunRequest) -> None:
    try:
        (directory / f".{request}").touch()
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None


def deliver_requests(directory: Path, inbox: Inbox) -> None:
    for request in get_args(RunRequest):
        with suppress(OSError):
            (directory / f".{request}").unlink()
            if request == "stop":
                inbox.end(Outcome("stopped", "`foldtrack stop` ended the run"))
            else:
                inbox.pause(request == "pause")
