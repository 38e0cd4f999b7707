"""The simulated rig."""

import asyncio
from collections.abc import Sequence

import anyio

from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.rig import Change, LinkHealth, Samples
from foldtrack.sim.bench import Bench
from foldtrack.sim.device import Device


class SimulatedRig:
    """A device in this process, which waits for every answer."""

    def __init__(self, campaign: Campaign, session: int = 0, rig_seconds: float = 0.0) -> None:
        self._campaign = campaign
        self._bench = Bench(campaign, session, rig_seconds)
        self._device: Device | None = None
        rig = campaign.rig
        self.lockstep = rig.clock == "virtual"
        # The samples that do not yet depend on the next answer go out together.
        most = rig.block if rig.block > 1 else rig.latency + 1
        self._batch = rig.samples_per_period if rig.loop == "device" else most
        # A sleep costs more than a sample, and the virtual clock is seldom looked at.
        self._sleep_every = 4 * rig.samples_per_period if rig.clock == "virtual" else 1
        self._slept_at = 0
        self._epoch = 0.0
        self._answered = asyncio.Event()

    async def open(self) -> None:
        """There is nothing to reach."""

    async def arm(self, parameters: tuple[float, ...]) -> None:
        self._device = Device(self._campaign, self._bench, parameters)
        self._epoch = anyio.current_time() - self._bench.seconds
        self._slept_at = 0
        self._answered.set()

    async def read(self) -> Samples:
        device = self._armed()
        await self._answered.wait()
        self._answered.clear()
        samples = device.take(self._batch)
        if device.sample - self._slept_at >= self._sleep_every:
            self._slept_at = device.sample
            await anyio.sleep_until(self._epoch + self._bench.seconds)
        return samples

    def write(self, first: int, commands: Sequence[float]) -> None:
        device = self._armed()
        device.write(first, commands)
        if first + len(commands) == device.sample:
            self._answered.set()

    def change(self, change: Change) -> None:
        self._armed().change(change)

    async def disarm(self) -> None:
        self._device = None

    async def close(self) -> None:
        await self.disarm()

    def health(self) -> LinkHealth | None:
        return None

    def _armed(self) -> Device:
        if self._device is None:
            raise RigError("the simulated rig is not armed")
        return self._device
