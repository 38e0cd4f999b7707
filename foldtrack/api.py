"""Running a campaign from Python."""

import asyncio
import os
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import anyio

from foldtrack.campaigns.load import load_campaign
from foldtrack.logs.history import History
from foldtrack.logs.recorder import OnRecords
from foldtrack.protocols.campaign import Campaign
from foldtrack.results.run import Run
from foldtrack.wiring.execution import Execution
from foldtrack.wiring.offspring import started_from

Folder = str | os.PathLike[str]
Source = Campaign | Folder
Where = int | str | None

# On Windows, and in a notebook there, Ctrl-C gets through only between two waits.
_LOOK_SECONDS = 0.1


def launch(execution: Execution, observe: OnRecords | None = None) -> Future[History]:
    """Execute in a thread of its own, out of reach of Ctrl-C."""
    thread = ThreadPoolExecutor(1, thread_name_prefix="foldtrack run")
    try:
        return thread.submit(execution.execute, observe)
    finally:
        thread.shutdown(wait=False)


def _wait_for(execution: Execution) -> Run:
    future = launch(execution)
    try:
        while not future.done():
            wait([future], _LOOK_SECONDS)
        return Run(future.result())
    finally:
        while not future.done():
            with suppress(KeyboardInterrupt):
                execution.stop("interrupted")
                wait([future], _LOOK_SECONDS)


def _new(campaign: Source, out: Folder, start_from: Folder | None, at: Where) -> Execution:
    earlier = None if start_from is None else Path(start_from)
    return Execution.new(started_from(load_campaign(campaign), earlier, at), Path(out))


def run(
    campaign: Source, out: Folder, *, start_from: Folder | None = None, at: Where = None
) -> Run:
    """Run a campaign, a campaign file or a preset into the new directory `out`.

    `start_from` is an earlier run's directory, and `at` a point's number or a kind of bifurcation.
    It works in a notebook too. A run that ends early returns as well, so look at
    `summary["status"]`. KeyboardInterrupt passes on once the rig is safe and the journal closed.
    """
    return _wait_for(_new(campaign, out, start_from, at))


def resume(directory: Folder, overrides: Mapping[str, Any] | None = None) -> Run:
    """Continue a run that has ended or died, with control, step or stop keys changed if wanted."""
    return _wait_for(Execution.resumed(Path(directory), overrides))


async def run_async(
    campaign: Source, out: Folder, *, start_from: Folder | None = None, at: Where = None
) -> Run:
    """`run` for asyncio code. Cancelling it stops the run cleanly."""
    execution = _new(campaign, out, start_from, at)
    future = asyncio.wrap_future(launch(execution))
    try:
        return Run(await asyncio.shield(future))
    finally:
        if not future.done():
            execution.stop("cancelled")
            with anyio.CancelScope(shield=True):
                await asyncio.wait([future])
