"""Whether a process is writing a run, told without writing anything.

The writer holds a lock on a file, which the operating system frees however the process ends.
"""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

from foldtrack.logs.journal import JOURNAL_FILES

LOCK_NAME = ".lock"
# Where the lock cannot be asked, a journal that has changed within this time counts as live.
RECENT_SECONDS = 120.0
_TRIES, _PAUSE_SECONDS = 3, 0.02

# These take the lock that filelock does, but need no right to write the file.
if sys.platform == "win32":
    import msvcrt

    def _try_lock(descriptor: int) -> None:
        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)

else:
    import fcntl

    def _try_lock(descriptor: int) -> None:
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)


def _is_held(path: Path) -> bool:
    descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
    try:
        for _ in range(_TRIES):  # another reader may be trying it too
            with suppress(BlockingIOError, PermissionError):
                _try_lock(descriptor)
                return False
            time.sleep(_PAUSE_SECONDS)
        return True
    finally:
        os.close(descriptor)


def _changed_recently(directory: Path) -> bool:
    for name in JOURNAL_FILES:
        with suppress(OSError):
            found = (directory / name).stat()
            if found.st_size and time.time() - found.st_mtime < RECENT_SECONDS:
                return True
    return False


def is_alive(directory: Path) -> bool:
    """Whether a process is writing the run now."""
    try:
        return _is_held(directory / LOCK_NAME)
    except FileNotFoundError:
        return False
    except OSError:  # a file that may not be read, or a file system without locks
        return _changed_recently(directory)
