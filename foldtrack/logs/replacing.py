"""Writing a file whole or not at all."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# A virus scanner or a sync program lets go of a file within moments.
_TRIES, PAUSE_SECONDS = 10, 0.1
_IN_USE = "another program has it open, such as a spreadsheet, or it is read-only; close it there"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is complete. Errors name `path`."""
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        _replace(scratch, path)
    except OSError as error:
        if error.filename not in (None, str(scratch), scratch):
            raise
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def _replace(scratch: Path, path: Path) -> None:
    """Windows, and its shares on any system, refuse to replace a file that is open."""
    for _ in range(_TRIES):
        try:
            scratch.replace(path)
            return
        except OSError as error:
            if error.errno not in (errno.EACCES, errno.EBUSY):
                raise
        time.sleep(PAUSE_SECONDS)
    raise PermissionError(errno.EACCES, _IN_USE, str(path))
