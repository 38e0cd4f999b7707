"""The journal's own thread, so that a slow disk never delays a command."""

import sqlite3
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from foldtrack.logs.directory import deliver_requests
from foldtrack.logs.event_log import EVENT_LOG_NAME, append_events
from foldtrack.logs.journal import JOURNAL_NAME, JournalWriter
from foldtrack.protocols.events import Event, Outcome, Record
from foldtrack.protocols.journal import Inbox

OnRecords = Callable[[Sequence[Record]], None]

UNWRITTEN = "the journal could not be written"
COMMIT_SECONDS = 0.2
# Records that may wait for the disk. A simulation then waits too; a real rig is stopped.
BACKLOG = {"wait": 1_000, "stop": 200_000}


class Recorder:
    """Commits records in batches, tells `observe` of each, and passes on operators' requests."""

    def __init__(
        self, directory: Path, inbox: Inbox, observe: OnRecords | None, *, may_wait: bool
    ) -> None:
        self._directory, self._inbox, self._observe = directory, inbox, observe
        self._may_wait = may_wait
        self._writer = JournalWriter(directory / JOURNAL_NAME)
        self._waiting: deque[Record] = deque()
        self._wake = threading.Event()
        self._committed = threading.Condition()
        self._closing = self.flushing = False
        #: Why the last commit failed; empty if it did not.
        self.trouble = ""
        self._thread = threading.Thread(target=self._work, name="foldtrack journal")
        self._thread.start()

    def write(self, records: Sequence[Record]) -> None:
        self._waiting.extend(records)
        if self._may_wait and len(self._waiting) > BACKLOG["wait"]:
            self.flush()
        elif len(self._waiting) > BACKLOG["stop"]:
            self._inbox.end(Outcome("failed", "the disk is too slow: the journal cannot keep up"))

    def flush(self) -> None:
        """Wait until all records are on the disk, or cannot get there."""
        with self._committed:
            self.flushing = True
            self._wake.set()
            self._committed.wait_for(lambda: not self._waiting or self.trouble or self._closing)
            self.flushing = False

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join()
        with suppress(sqlite3.Error):
            self._writer.close()

    def _work(self) -> None:
        last = False
        while not last:
            self._wake.wait(COMMIT_SECONDS)
            self._wake.clear()
            last = self._closing
            self._commit()
            with self._committed:
                self._committed.notify_all()
            deliver_requests(self._directory, self._inbox)

    def _commit(self) -> None:
        batch = list(self._waiting.copy())
        if not batch:
            return
        try:
            self._writer.append(batch)
        except Exception as error:
            # The records stay, in case room is found before the run is closed.
            self.trouble = f"{UNWRITTEN}: {error}"
            self._inbox.end(Outcome("failed", self.trouble))
            return
        self.trouble = ""
        for _ in batch:
            self._waiting.popleft()
        if events := [record for record in batch if isinstance(record, Event)]:
            try:
                append_events(self._directory, events)
            except OSError:
                pass  # the file is rebuilt from the journal at the end
            except Exception as error:  # this thread must live on, to journal the run's end
                reason = f"an event could not be encoded for {EVENT_LOG_NAME}: {error!r}"
                self._inbox.end(Outcome("failed", reason))
        try:
            if self._observe:
                self._observe(batch)
        except Exception as error:
            self._observe = None
            self._inbox.end(Outcome("failed", f"showing progress failed: {error}"))
