"""A lab's own rig class, behind a check of what it hands over."""

import asyncio
from array import array
from collections.abc import Sequence
from contextlib import suppress
from operator import index

from foldtrack.hardware.opening import as_rig_error, turning_off
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import FoldtrackError, RigError
from foldtrack.protocols.rig import Change, LinkHealth, Rig, Samples


class BrokenPromise(RigError, AssertionError):
    """A rig does not do what `Rig` says. It ends a run, and fails the conformance test."""


def require(holds: bool, promise: str) -> None:
    if not holds:
        raise BrokenPromise(promise)


class CheckedDriver:
    """Gives the actors just what the journal can hold, so that a run is true and replays.

    Whatever the rig raises becomes an ordinary failure, after which it is disarmed.
    """

    def __init__(self, campaign: Campaign, rig: Rig) -> None:
        self._rig, self._settings = rig, campaign.rig
        self._last_resort: asyncio.Task[None] | None = None
        self._armed = False

    async def open(self) -> None:
        try:
            with as_rig_error("opening"):
                await self._rig.open()
        except FoldtrackError:
            with suppress(RigError):  # it would hide the cause
                await self.disarm()
            raise

    async def arm(self, parameters: tuple[float, ...]) -> None:
        self._armed = True
        self._last_resort = self._last_resort or asyncio.create_task(self._outlast_the_loop())
        await asyncio.sleep(0)  # a task that has not begun cannot clean up
        with as_rig_error("arming"):
            await self._rig.arm(parameters)

    async def _outlast_the_loop(self) -> None:
        """A `sys.exit` in a task of the rig's own ends the event loop, which cancels all tasks."""
        try:
            await asyncio.Future()
        finally:
            if self._armed:
                await self.disarm()

    def write(self, first: int, commands: Sequence[float]) -> None:
        with as_rig_error("writing to"):
            self._rig.write(first, commands)

    def change(self, change: Change) -> None:
        with as_rig_error("changing"):
            self._rig.change(change)

    async def disarm(self) -> None:
        self._armed = False
        with turning_off():
            await self._rig.disarm()

    async def close(self) -> None:
        if self._last_resort and not self._armed:
            self._last_resort.cancel()
            self._last_resort = None
        with as_rig_error("closing"):
            await self._rig.close()

    def health(self) -> LinkHealth | None:
        with as_rig_error("asking after"):
            return self._rig.health()

    @property
    def lockstep(self) -> bool:
        return bool(getattr(self._rig, "lockstep", False))

    async def read(self) -> Samples:
        with as_rig_error("reading"):
            samples = await self._rig.read()
        require(isinstance(samples, Samples), "read() must return Samples")
        try:
            first = index(samples.first)
            counts = [None if count is None else index(count) % 2**32 for count in samples.counts]
        except TypeError:
            raise BrokenPromise(
                "a sample's number and its count must be whole numbers: "
                "divide a reading by count_size(campaign) and round"
            ) from None
        commands = tuple(array("f", list(samples.commands)))
        require(bool(counts), "read() must wait until it has a sample")
        require(
            self._settings.loop == "host"
            or len(counts) == len(commands) == self._settings.samples_per_period,
            "a rig that closes the loop must send whole periods with their commands",
        )
        return Samples(first, counts, commands, samples.channels)
