"""Opening a journal to read it, wherever it lies and whoever owns it."""

import os
import shutil
import sqlite3
import stat
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from urllib.parse import quote

from foldtrack.logs.journal import BUSY_SECONDS, JOURNAL_FILES, JOURNAL_NAME
from foldtrack.protocols.errors import JournalError

_CANNOT_WRITE = (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR)


def error_class(error: sqlite3.Error) -> int:
    """SQLite's primary result code; 0 for an error that it did not raise itself."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def read_only_uri(path: str | Path) -> str:
    """With every slash escaped, as SQLite would take a share's server for a host, and refuse it."""
    return f"file:{quote(os.fsencode(path), safe='')}?mode=ro"


def _opens(connection: sqlite3.Connection) -> bool:
    """Whether SQLite gets as far as the content. Damage there is for the reader to describe."""
    try:
        connection.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        if error_class(error) == sqlite3.SQLITE_BUSY:
            raise
        return error_class(error) not in _CANNOT_WRITE
    return True


@contextmanager
def reading(directory: Path) -> Iterator[sqlite3.Connection]:
    """A connection that leaves the journal as it is.

    Before SQLite reads the journal of a killed run, it must index the log or undo half a commit.
    Where it may not write those changes, it makes them in a scratch copy.
    """
    path = directory / JOURNAL_NAME
    with ExitStack() as stack:
        try:
            if not stat.S_ISREG(path.stat().st_mode):
                raise FileNotFoundError
            uri = read_only_uri(path.resolve())
            connection = stack.enter_context(closing(sqlite3.connect(uri, BUSY_SECONDS, uri=True)))
            if not _opens(connection):
                stack.close()
                scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                for name in JOURNAL_FILES:
                    if (directory / name).is_file():
                        shutil.copyfile(directory / name, scratch / name)
                connection = stack.enter_context(closing(sqlite3.connect(scratch / JOURNAL_NAME)))
        except (FileNotFoundError, NotADirectoryError):
            raise JournalError(
                f"{directory} is not a foldtrack run: it has no {JOURNAL_NAME}"
            ) from None
        except OSError as error:
            raise JournalError(
                f"{path} cannot be read: {error.filename or 'its scratch copy'}: {error.strerror}"
            ) from None
        except sqlite3.Error as error:
            readable = os.access(path, os.R_OK, effective_ids=bool(os.supports_effective_ids))
            cause = error if readable else "this user may not read it"
            raise JournalError(f"{path} cannot be opened: {cause}") from None
        yield connection
