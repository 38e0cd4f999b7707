"""A lab's own rig class, behind a check of what it hands over."""

from array import array
from operator import index

from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.rig import Rig, Samples


class BrokenPromise(RigError, AssertionError):
    """A rig does not do what `Rig` says. It ends a run, and fails the conformance test."""


def require(holds: bool, promise: str) -> None:
    if not holds:
        raise BrokenPromise(promise)


class CheckedDriver:
    """Gives the actors just what the journal can hold, so that a run is true and replays."""

    def __init__(self, campaign: Campaign, rig: Rig) -> None:
        self._rig, self._settings = rig, campaign.rig
        self.open, self.arm, self.disarm, self.close = rig.open, rig.arm, rig.disarm, rig.close
        self.write, self.change, self.health = rig.write, rig.change, rig.health

    @property
    def lockstep(self) -> bool:
        return bool(getattr(self._rig, "lockstep", False))

    async def read(self) -> Samples:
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
