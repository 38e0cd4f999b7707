"""Reading a journal, live or not, whole or damaged."""

import heapq
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any, Self

import msgspec

from foldtrack.logs.access import error_class, reading
from foldtrack.logs.journal import APPLICATION_ID, FORMAT_VERSION, JOURNAL_NAME, LOG_NAME
from foldtrack.protocols.errors import JournalError
from foldtrack.protocols.events import AnyEvent, Record
from foldtrack.protocols.messages import AnyMessage, Trace
from foldtrack.protocols.retired import RETIRED, journal_kinds, upgraded

_DECODERS: dict[str, msgspec.msgpack.Decoder[Any]] = {
    "events": msgspec.msgpack.Decoder(AnyEvent),
    "messages": msgspec.msgpack.Decoder(reduce(or_, RETIRED, AnyMessage)),
}
# Rows in one query. Short queries keep memory flat and never hold up a live run's checkpoints.
_PAGE = 500
_LAST_ROW = 2**63 - 1


class JournalReader:
    """Yields every record that can be read, and lists in `problems` what could not."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / JOURNAL_NAME
        self.problems: list[str] = []
        with ExitStack() as stack:
            self._connection = stack.enter_context(reading(directory))
            self._identify()
            self._open = stack.pop_all()

    def _identify(self) -> None:
        execute = self._connection.execute
        try:
            execute("PRAGMA trusted_schema = OFF")
            # Without this, SQLite refuses a file that is shorter than its header says.
            execute("PRAGMA writable_schema = ON")
            application = execute("PRAGMA application_id").fetchone()[0]
            version = execute("PRAGMA user_version").fetchone()[0]
            tables = execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        except sqlite3.Error as error:
            raise JournalError(
                f"{self.path} is damaged, or is not a foldtrack journal: {error}"
            ) from None
        if application != APPLICATION_ID:
            raise JournalError(f"{self.path} is empty, or is not a foldtrack journal")
        if version > FORMAT_VERSION:
            self._note(
                f"has format version {version}, and this foldtrack knows only up to "
                f"{FORMAT_VERSION}; upgrade foldtrack to read all of it"
            )
        if not {("events",), ("messages",)} <= set(tables):
            self._note("is damaged: its tables are missing")
            self.require_whole()
        if self._shorter_than_stated():
            self._note("is truncated; restore it from a backup if you have one")

    def _shorter_than_stated(self) -> bool:
        # Asked of SQLite, as closing our own handle on the file would drop this process's locks.
        self._connection.execute("PRAGMA writable_schema = OFF")
        try:
            self._connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
        except sqlite3.DatabaseError:
            return True
        finally:
            self._connection.execute("PRAGMA writable_schema = ON")
        return self.path.stat().st_size % 512 != 0

    def lacks_log(self) -> bool:
        """Whether the file was left with a write-ahead log, and none is beside it now."""
        log = self.path.with_name(LOG_NAME)
        # Reading leaves an empty one.
        if log.is_file() and log.stat().st_size:
            return False
        try:
            return bool(self._connection.execute("PRAGMA journal_mode").fetchone()[0] == "wal")
        except sqlite3.Error:
            return False  # damage, which is among the problems

    def _note(self, problem: str) -> None:
        text = f"{self.path} {problem}"
        if text not in self.problems and len(self.problems) < 5:
            self.problems.append(text)

    def require_whole(self) -> None:
        """Raise the first problem met so far."""
        if self.problems:
            raise JournalError(self.problems[0])

    def events(self, after: int = 0) -> Iterator[tuple[int, AnyEvent]]:
        """Row numbers and events, from the row after `after` on."""
        return self._rows("events", after)

    def messages(self, after: int = 0, *kinds: type) -> Iterator[tuple[int, AnyMessage]]:
        """Row numbers and messages, of the given classes only if there are any."""
        return self._rows("messages", after, kinds)

    def records(self, after: int = 0) -> Iterator[tuple[int, Record]]:
        """Events and messages, in the order in which they happened."""
        return heapq.merge(self.events(after), self.messages(after), key=lambda row: row[0])

    def latest_messages(self, count: int, *kinds: type) -> list[AnyMessage]:
        """The last `count` messages, oldest first."""
        rows, _ = self._query("messages", _LAST_ROW, kinds, count, backwards=True)
        decoded = (self._decode("messages", *row) for row in reversed(rows))
        return [message for message in decoded if message is not None]

    def latest_trace(self) -> Trace | None:
        found = self.latest_messages(1, Trace)
        return found[0] if found and isinstance(found[0], Trace) else None

    def _rows(self, table: str, after: int, kinds: tuple[type, ...] = ()) -> Iterator[Any]:
        skip = 1
        while after < 2**40:
            rows, broken = self._query(table, after, kinds, _PAGE if skip == 1 else 1)
            for row in rows:
                after = row[0]
                if (record := self._decode(table, *row)) is not None:
                    yield after, record
            if not broken and not rows:
                return
            # Feel for the far side of a damaged page: row by row, then in growing strides.
            if broken and not rows and skip > 1:
                after += max(1, skip // 64)
            skip = skip + 1 + skip // 16 if broken else 1

    def _query(
        self, table: str, start: int, kinds: tuple[type, ...], limit: int, backwards: bool = False
    ) -> tuple[list[tuple[int, int, bytes]], bool]:
        """The rows up to any damage, and whether there was damage."""
        names = [name for kind in kinds for name in journal_kinds(kind)]
        only = f"AND kind IN ({','.join('?' * len(names))})" if names else ""
        side, order = ("<", "DESC") if backwards else (">", "ASC")
        query = f"SELECT id, crc, body FROM {table} WHERE id {side} ? {only} ORDER BY id {order}"
        rows: list[tuple[int, int, bytes]] = []
        try:
            for row in self._connection.execute(f"{query} LIMIT ?", (start, *names, limit)):
                if not backwards and row[0] <= (rows[-1][0] if rows else start):
                    raise sqlite3.DatabaseError("its rows are out of order")
                rows.append(row)
        except sqlite3.Error as error:
            if error_class(error) == sqlite3.SQLITE_BUSY:
                raise JournalError(f"{self.path} is locked by another program") from None
            self._note(f"is damaged: {error}")
            return rows, True
        return rows, False

    def _decode(self, table: str, number: int, crc: int, body: bytes) -> Any:
        if not isinstance(body, bytes) or zlib.crc32(body) != crc:
            self._note(f"is damaged: row {number} of `{table}` fails its checksum")
            return None
        try:
            return upgraded(_DECODERS[table].decode(body))
        except msgspec.DecodeError as error:
            self._note(f"has a record that this foldtrack cannot read, in row {number}: {error}")
            return None

    def close(self) -> None:
        self._open.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
