"""Starting one run in a process of its own, and seeing it to its end.

A pool's workers would not do: one that is killed breaks the pool, and Dask's may not fork.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import msgspec
from msgspec.structs import replace

from foldtrack.batch import worker
from foldtrack.batch.progress import Follower, Progress
from foldtrack.batch.worker import GRACE, RunOrder
from foldtrack.protocols.campaign import is_hardware

Report = Callable[[Progress], None]
# Returns why the run must stop, or nothing while it may go on.
StopReason = Callable[[], str]

_TICK = 0.05
_REPORT_SECONDS = 0.5
_OUTPUT_BYTES = 20_000


def run_in_process(
    order: RunOrder, stop_reason: StopReason, report: Report | None = None
) -> Progress:
    """Block until the run's process has ended, and say how."""
    follower = Follower(Path(order.directory))
    follower.read()
    sessions = len(follower.history.sessions) if follower.history else 0
    with tempfile.TemporaryFile() as output:
        with _start(order, output) as process:
            _send(process, msgspec.json.encode(order))
            due = 0.0
            while process.poll() is None and not stop_reason():
                if report and time.perf_counter() >= due:
                    now = follower.read()
                    state = "paused" if now.status == "paused" else "running"
                    report(replace(now, status=state, reason=""))
                    due = time.perf_counter() + _REPORT_SECONDS
                time.sleep(_TICK)
            if process.poll() is None:
                _stop(process, stop_reason())
        output.seek(max(0, output.seek(0, os.SEEK_END) - _OUTPUT_BYTES))
        printed = output.read().decode(errors="replace").replace("\r\n", "\n").strip()
    progress = replace(follower.read(), output=printed)
    history = follower.history
    ended = history and history.end and len(history.sessions) > sessions
    if progress.status == "finished" or (ended and process.returncode == 0):
        return progress
    if process.returncode == 0:
        return replace(progress, status="stopped", reason="stopped before it started")
    before = f"{progress.reason}; " if ended else ""
    return replace(progress, status="failed", reason=before + _death(process.returncode, printed))


def _start(order: RunOrder, output: IO[bytes]) -> "subprocess.Popen[bytes]":
    # In a group of its own, Ctrl-Z cannot freeze a rig's host. A session of its own would also
    # undo the lower priority, as Linux shares the processor between sessions first.
    options: dict[str, Any] = {"process_group": 0}
    if sys.platform == "win32":
        priority = 0 if is_hardware(order.campaign) else subprocess.BELOW_NORMAL_PRIORITY_CLASS
        options = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | priority}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", worker.__name__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=output,
        stderr=output,
        env={"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONIOENCODING": "utf-8"},
        **options,
    )


def _send(process: "subprocess.Popen[bytes]", line: bytes) -> None:
    assert process.stdin
    rest = line + b"\n"
    with suppress(OSError):  # it has died, and its exit status will say so
        while rest:
            rest = rest[process.stdin.write(rest) :]


def _stop(process: "subprocess.Popen[bytes]", reason: str) -> None:
    _send(process, reason.encode())
    try:
        process.wait(GRACE - 1)
    except subprocess.TimeoutExpired:
        process.kill()


def _death(status: int, printed: str) -> str:
    if status < 0:
        return f"its process was ended by signal {-status} ({signal.strsignal(-status)})"
    return printed.splitlines()[-1] if printed else f"its process ended with status {status}"
