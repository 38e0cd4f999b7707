"""Simulations on a Dask cluster that shares no disk with this machine.

A task gets the run's journal and plant files, runs in a scratch directory, and returns its files.
Dask cannot interrupt a task, so each one reads a variable that the batch keeps rewriting. It stops
when that holds a reason, or no longer changes because the batch has died.
"""

import logging
import os
import sqlite3
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import distributed
import msgspec
from msgspec.structs import replace

from foldtrack._version import __version__
from foldtrack.batch.process import Report, StopReason, run_in_process
from foldtrack.batch.progress import Progress
from foldtrack.batch.worker import GRACE, RunOrder
from foldtrack.logs.directory import STALE_NAME, claim
from foldtrack.logs.journal import JOURNAL_FILES, JOURNAL_NAME
from foldtrack.logs.replacing import replacing
from foldtrack.protocols.errors import FoldtrackError, InputError
from foldtrack.user_code import sources

# Dask has few type annotations.
dask: Any = distributed

Files = dict[str, bytes]

_CONNECT_SECONDS = 10
_BEAT_SECONDS = 0.5
_SILENCE_SECONDS = 30.0
_LOST = "the cluster was lost, or did not return the run in time"


@contextmanager
def connect(address: str) -> Iterator["Cluster"]:
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); "
            "give the address that `dask scheduler` prints, such as tcp://HOST:8786"
        ) from None
    with ExitStack() as stack:
        # Dask logs a lost scheduler with tracebacks, where each run gives the reason in a line.
        logger = logging.getLogger("distributed.client")
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
        stack.enter_context(client)
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(f"the cluster has no workers; run `dask worker {address}`") from None
        yield Cluster(client)


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self.threads: int = max(1, sum(client.nthreads().values()))

    def run(self, order: RunOrder, stop_reason: StopReason, report: Report) -> Progress:
        """As `run_in_process`, but on a worker."""
        if self._client.status != "running":
            raise FoldtrackError(_LOST)
        directory, channel = Path(order.directory), f"foldtrack-{uuid.uuid4().hex}"
        model = str(order.campaign.plant["model"])
        plant = sources(model, "plant.model") if ":" in model else {}
        with claim(directory, new=not order.resume):
            journal = {n: data for n, data in _gather(directory).items() if n in JOURNAL_FILES}
            task = (__version__, msgspec.json.encode(order), journal, plant, channel)
            try:
                future = self._executor.submit(_task, *task)
                self._attend(future, channel, stop_reason, report)
                outcome, files = future.result()
            except (CancelledError, OSError):
                raise FoldtrackError(_LOST) from None
            _deliver(files, directory)
        return msgspec.json.decode(outcome, type=Progress)

    def _attend(
        self, future: "Future[Any]", channel: str, stop_reason: StopReason, report: Report
    ) -> None:
        news: list[str] = []
        lease = dask.Variable(channel, self._client)
        self._client.subscribe_topic(channel, lambda event: news.append(event[1]))
        # Once told to stop, a task that has not begun is not worth waiting for.
        allowance, deadline = 2.0, None
        try:
            while not future.done():
                now, reason = time.perf_counter(), stop_reason()
                lease.set([now, reason])
                while news:
                    report(msgspec.json.decode(news.pop(0), type=Progress))
                    allowance = 2 * GRACE
                if reason and now > (deadline := deadline or now) + allowance:
                    future.cancel()
                with suppress(TimeoutError):
                    future.exception(_BEAT_SECONDS)
        finally:
            self._client.unsubscribe_topic(channel)
            if self._client.status == "running":
                lease.delete()


def _gather(directory: Path) -> Files:
    if any((directory / name).exists() for name in JOURNAL_FILES[1:]):
        # With its log folded in, a journal is replaced by one rename, which no kill can split.
        with suppress(sqlite3.Error), closing(sqlite3.connect(directory / JOURNAL_NAME)) as journal:
            journal.execute("PRAGMA journal_mode = DELETE")
    paths = directory.iterdir() if directory.is_dir() else ()
    return {
        path.name: path.read_bytes()
        for path in paths
        if path.is_file()
        and (path.name == STALE_NAME or not path.name.startswith("."))
        and not path.name.endswith("-shm")
    }


def _sync(file: IO[bytes]) -> None:
    file.flush()
    os.fsync(file.fileno())
    if sys.platform == "darwin":  # where that leaves the data in the drive's cache
        import fcntl

        with suppress(OSError):  # not every file system has it
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)


def _deliver(files: Files, directory: Path) -> None:
    if JOURNAL_NAME not in files:
        return
    directory.mkdir(exist_ok=True)
    (directory / STALE_NAME).touch()
    with ExitStack() as staged:
        # Nothing is replaced until all is on the disk. They go in reverse, so the journal first.
        for name in sorted(files, key=lambda name: (name in JOURNAL_FILES, name == JOURNAL_NAME)):
            with staged.enter_context(replacing(directory / Path(name).name)).open("wb") as file:
                file.write(files[name])
                _sync(file)
        # SQLite would apply an old log to the new journal.
        for suffix in ("-wal", "-shm", "-journal"):
            (directory / f"{JOURNAL_NAME}{suffix}").unlink(missing_ok=True)
    if STALE_NAME not in files:
        (directory / STALE_NAME).unlink()


class _Lease:
    """The worker's side of the variable: a `StopReason`."""

    def __init__(self, channel: str) -> None:
        self._variable = dask.Variable(channel, dask.get_client())
        self._beat, self._reason = None, ""
        self._heard, self._asked = time.perf_counter(), 0.0

    def __call__(self) -> str:
        now = time.perf_counter()
        if not self._reason and now > self._asked + _BEAT_SECONDS:
            self._asked = now
            with suppress(OSError):  # a time-out too
                beat, self._reason = self._variable.get(timeout=_BEAT_SECONDS)
                if beat != self._beat:
                    self._beat, self._heard = beat, now
            if now > self._heard + _SILENCE_SECONDS:
                self._reason = "the batch that started it fell silent"
        return self._reason


def _task(
    version: str, encoded: bytes, journal: Files, plant: Files, channel: str
) -> tuple[bytes, Files]:
    if version != __version__:
        raise FoldtrackError(f"a worker has foldtrack {__version__}; install {version} there")
    worker = dask.get_worker()

    def report(progress: Progress) -> None:
        worker.log_event(channel, msgspec.json.encode(progress).decode())

    with tempfile.TemporaryDirectory(dir=worker.local_directory) as scratch:
        directory, code = Path(scratch) / "run", Path(scratch) / "code"
        order = replace(msgspec.json.decode(encoded, type=RunOrder), directory=str(directory))
        _deliver(journal, directory)
        for name, source in plant.items():
            (code / name).parent.mkdir(parents=True, exist_ok=True)
            (code / name).write_bytes(source)
        if plant:
            order = replace(order, plant_copy=str(code / next(iter(plant))))
        outcome = run_in_process(order, _Lease(channel), report)
        return msgspec.json.encode(outcome), _gather(directory)
