"""Opening any rig, whatever its driver does."""

import asyncio
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import anyio

from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import FoldtrackError, LinkLost, RigError, Unsecured
from foldtrack.protocols.rig import Rig

# Seconds beyond rig.reconnect, in which a board boots and a driver gives up with its own reason.
GRACE = 10.0
_LOOK = 0.1


def opening_seconds(campaign: Campaign) -> float:
    return campaign.rig.reconnect + GRACE


def _cancelled() -> bool:
    try:
        return bool((task := asyncio.current_task()) and task.cancelling())
    except RuntimeError:  # this thread has no event loop
        return False


@contextmanager
def as_rig_error(doing: str) -> Iterator[None]:
    """A driver may raise anything, and that deserves no traceback.

    One that tries to end the process, as by `sys.exit`, is not to be armed again.
    """
    try:
        yield
    except FoldtrackError:
        raise
    except BaseException as error:
        if isinstance(error, asyncio.CancelledError) and _cancelled():
            raise
        reason = f"{doing} the rig raised {type(error).__name__}: {error}".rstrip(": ")
        raise (RigError if isinstance(error, Exception) else Unsecured)(reason) from error


@contextmanager
def turning_off() -> Iterator[None]:
    """If that fails, the outputs may be on."""
    try:
        yield
    except BaseException as error:
        if isinstance(error, asyncio.CancelledError) and _cancelled():
            raise
        # A driver that says so has lost hardware that turns itself off.
        raise (RigError if isinstance(error, LinkLost) else Unsecured)(
            f"turning the outputs off raised {type(error).__name__}: {error}; check the rig"
        ) from error


async def open_rig(rig: Rig, seconds: float, called_off: Callable[[], str] = str) -> None:
    """Open the rig in time, or close it and raise. `called_off` may give a reason to stop."""
    deadline = anyio.current_time() + seconds
    try:
        with as_rig_error("opening"):
            opening = asyncio.ensure_future(rig.open())
            try:
                while not (await asyncio.wait([opening], timeout=_LOOK))[0]:
                    if reason := called_off():
                        raise RigError(f"{reason}, before the rig was ready")
                    if anyio.current_time() >= deadline:
                        raise RigError(
                            f"the rig did not open in {seconds:g} s; check it, "
                            "or allow longer with rig.reconnect"
                        )
            finally:
                opening.cancel()
                await asyncio.gather(opening, return_exceptions=True)
            opening.result()
    except BaseException:
        with suppress(Exception):  # it would hide the cause
            await rig.close()
        raise
