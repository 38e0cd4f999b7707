"""The journal's file format, and writing it.

One SQLite file holds two append-only tables that share a sequence of row numbers. `events` has
the few records that results and resumption need; `messages` has the samples and all that the
actors said. A row is one record in MessagePack with its CRC-32.

On a local disk commits go through a write-ahead log, which readers never block. That log needs
memory that all its users share, and keeps the newest records in a second file. So on a network
drive or in a synced folder they go through a rollback journal, straight into the one file.
"""

import sqlite3
import zlib
from collections.abc import Iterable
from contextlib import suppress
from itertools import chain
from pathlib import Path

import msgspec

from foldtrack.logs.storage import is_shared
from foldtrack.protocols.events import Event, Record, SessionStart

JOURNAL_NAME = "journal.sqlite"
LOG_NAME, ROLLBACK_NAME = f"{JOURNAL_NAME}-wal", f"{JOURNAL_NAME}-journal"
#: The files that may hold a part of a journal.
JOURNAL_FILES = (JOURNAL_NAME, LOG_NAME, ROLLBACK_NAME)
APPLICATION_ID = 0x464F4C44  # "FOLD"
FORMAT_VERSION = 1
TABLES = ("events", "messages")
# Each statement takes the interpreter from the actors and back, so one carries many rows.
ROWS_AT_ONCE = 200
# Without the log, a commit and a query wait for each other, for up to this long.
BUSY_SECONDS = 60.0

# A numpy number that slips into a record must not end a run.
encode = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item()).encode


class JournalWriter:
    """Appends records. The caller holds the run's lock."""

    def __init__(self, path: Path) -> None:
        # Every number of rows is another large statement, so few of them are kept.
        self._connection = sqlite3.connect(
            path, BUSY_SECONDS, check_same_thread=False, cached_statements=4
        )
        try:
            self._next = self._prepare("TRUNCATE" if is_shared(path.parent) else "WAL") + 1
        except BaseException:
            self._connection.close()
            raise

    def _prepare(self, mode: str) -> int:
        execute = self._connection.execute
        # These carry each commit through a power cut. The second is for macOS, whose plain fsync
        # leaves the data in the drive's cache.
        execute("PRAGMA synchronous = FULL")
        execute("PRAGMA fullfsync = ON")
        with self._connection:
            execute("BEGIN")
            execute(f"PRAGMA application_id = {APPLICATION_ID}")
            execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            for table in TABLES:
                execute(
                    f"CREATE TABLE IF NOT EXISTS {table} (id INTEGER PRIMARY KEY, "
                    "kind TEXT NOT NULL, crc INTEGER NOT NULL, body BLOB NOT NULL)"
                )
        execute(f"PRAGMA journal_mode = {mode}")
        return max(execute(f"SELECT max(id) FROM {table}").fetchone()[0] or 0 for table in TABLES)

    def append(self, records: Iterable[Record]) -> None:
        """Commit the records: all of them, or none."""
        rows: dict[str, list[tuple[int, str, int, bytes]]] = {table: [] for table in TABLES}
        number = self._next
        for record in records:
            body = encode(record)
            table = "events" if isinstance(record, Event) else "messages"
            rows[table].append((number, type(record).__name__, zlib.crc32(body), body))
            number += 1
        with self._connection:
            for table in TABLES:
                for start in range(0, len(rows[table]), ROWS_AT_ONCE):
                    some = rows[table][start : start + ROWS_AT_ONCE]
                    marks = ",".join(["(?,?,?,?)"] * len(some))
                    self._connection.execute(f"INSERT INTO {table} VALUES {marks}", [*chain(*some)])
        self._next = number
        if any(row[1] == SessionStart.__name__ for row in rows["events"]):
            self._checkpoint()  # so that a copy without the log is still known for this run

    def _checkpoint(self) -> None:
        with suppress(sqlite3.Error):  # the log keeps what the file cannot take
            self._connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        """Leave one self-contained file, unless a reader still has it open."""
        try:
            self._checkpoint()
            self._connection.execute("PRAGMA busy_timeout = 200")
            self._connection.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.OperationalError:
            pass  # everything is committed; the log beside the file remains part of the journal
        finally:
            self._connection.close()
