"""A run directory: claiming it, telling whether it is alive, and leaving requests in it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, get_args

from filelock import FileLock, Timeout

from foldtrack.logs.journal import JOURNAL_NAME
from foldtrack.logs.reader import JournalReader
from foldtrack.protocols.errors import InputError, JournalError
from foldtrack.protocols.events import Outcome
from foldtrack.protocols.journal import Inbox

LOCK_NAME = ".lock"
# Present from before a journal changes until all the files that derive from it are written.
STALE_NAME = ".stale"
# The file that makes a directory of runs a batch, and the folder of a run's twin.
BATCH_NAME, TWIN_NAME = "batch.json", "twin"
# All that a process leaves which dies before its journal's first record; see also `replacing`.
_LEFTOVER = re.compile(rf"\.lock|\.stale|\.\d+\..+|{re.escape(JOURNAL_NAME)}(-wal|-shm|-journal)?")
Request = Literal["pause", "release", "stop"]


def _lock(directory: Path, timeout: float) -> FileLock:
    # The operating system frees the lock when its holder dies, however that happens.
    return FileLock(directory / LOCK_NAME, timeout=timeout, thread_local=False)


def has_begun(directory: Path) -> bool:
    """Whether there is a journal, other than one that is known to hold no record."""
    journal = directory / JOURNAL_NAME
    # SQLite would delete the log of a journal that is missing or empty.
    if not journal.exists() or not journal.stat().st_size:
        log = directory / f"{JOURNAL_NAME}-wal"
        return log.exists() and log.stat().st_size > 0
    try:
        with JournalReader(directory) as reader:
            return next(reader.records(), None) is not None or bool(reader.problems)
    except JournalError:
        return True


def has_results(directory: Path) -> bool:
    """Whether the derived files are all there, and tell of the journal's last session."""
    return (directory / "summary.json").exists() and not (directory / STALE_NAME).exists()


def require_unused(directory: Path) -> None:
    """Refuse a path that holds anything, so that nothing is ever overwritten."""
    try:
        used = directory.exists() and (
            not directory.is_dir()
            or not all(_LEFTOVER.fullmatch(entry.name) for entry in directory.iterdir())
            or has_begun(directory)
        )
    except OSError as error:
        raise InputError(f"cannot use {directory}: {error.strerror}") from None
    if used:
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
    lock = _lock(directory, timeout=0.5)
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


def is_alive(directory: Path) -> bool:
    """Whether a process is writing the run now."""
    if not (directory / LOCK_NAME).exists():
        return False
    try:
        with _lock(directory, timeout=0.05):
            return False
    except Timeout:
        return True
    except OSError:
        return False  # a directory that cannot be written, such as an archived copy


def leave_request(directory: Path, request: Request) -> None:
    try:
        (directory / f".{request}").touch()
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None


def deliver_requests(directory: Path, inbox: Inbox) -> None:
    for request in get_args(Request):
        with suppress(OSError):
            (directory / f".{request}").unlink()
            if request == "stop":
                inbox.end(Outcome("stopped", "`foldtrack stop` ended the run"))
            else:
                inbox.pause(request == "pause")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is complete."""
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
