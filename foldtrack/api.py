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
from foldtrack.logs.recorder import Observer
from foldtrack.protocols.campaign import Campaign
from foldtrack.results.run import Run
from foldtrack.wiring.execution import Execution

Source = Campaign | str | os.PathLike[str]

# On Windows, and in a notebook there, Ctrl-C gets through only between two waits.
_LOOK_SECONDS = 0.1


def launch(execution: Execution, observe: Observer | None = None) -> Future[History]:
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


def run(campaign: Source, out: str | os.PathLike[str]) -> Run:
    """Run a campaign, a campaign file or a preset into the new directory `out`.

    It works in a notebook too. A run that ends early returns as well, so look at
    `summary["status"]`. KeyboardInterrupt passes on once the rig is safe and the journal closed.
    """
    return _wait_for(Execution.new(load_campaign(campaign), Path(out)))


def resume(directory: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Run:
    """Continue a run that has ended or died, with control, step or stop keys changed if wanted."""
    return _wait_for(Execution.resumed(Path(directory), overrides))


async def run_async(campaign: Source, out: str | os.PathLike[str]) -> Run:
    """`run` for asyncio code. Cancelling it stops the run cleanly."""
    execution = Execution.new(load_campaign(campaign), Path(out))
    future = asyncio.wrap_future(launch(execution))
    try:
        return Run(await asyncio.shield(future))
    finally:
        if not future.done():
            execution.stop("cancelled")
            with anyio.CancelScope(shield=True):
                await asyncio.wait([future])
