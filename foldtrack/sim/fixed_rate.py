"""A simulated card, or controller, behind the same pump as a real one."""

import asyncio
import math
from collections import deque
from collections.abc import Sequence

import anyio
import numpy as np
from msgspec.structs import replace

from foldtrack.hardware.fixed_rate.drivers import (
    BufferedCard,
    Outputs,
    Setpoint,
    SetpointController,
)
from foldtrack.hardware.fixed_rate.grid import on_grid
from foldtrack.hardware.fixed_rate.pump import Pump
from foldtrack.hardware.fixed_rate.rig import pump_for
from foldtrack.protocols.campaign import Campaign, takes_setpoints
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Acquired
from foldtrack.protocols.rig import Change
from foldtrack.sim.bench import Bench
from foldtrack.sim.pd_device import PdDevice

# A controller sends its samples this often, in s, unless `rig.block` says otherwise.
PACKET_SECONDS = 0.005


def packet_size(campaign: Campaign) -> int:
    """On a slow rig nothing is gained by more than 32 packets a period."""
    rig = campaign.rig
    seconds = max(PACKET_SECONDS, 1 / (32 * campaign.forcing.frequency))
    return rig.block if rig.block > 1 else max(1, round(seconds * (rig.sample_rate or 0.0)))


class SimulatedCard(BufferedCard):
    """The plant has its forcing as a smooth wave, and the command as steps."""

    def __init__(self, campaign: Campaign, bench: Bench) -> None:
        super().__init__(campaign)
        self._bench = bench
        self._queue: deque[tuple[list[float], float]] = deque()
        self._parameters: list[float] = []
        self._started = False

    def exchange(self, outputs: Outputs) -> dict[str, list[float]]:
        bench, response = self._bench, []
        channels = bench.no_readings()
        self._queue += zip(outputs._rows.tolist(), outputs._commands.tolist(), strict=True)
        for _ in range(self.campaign.rig.block):
            if self._started:
                (turn, _, *parameters), command = self._queue.popleft()
                if parameters != self._parameters:
                    bench.set_parameters(tuple(parameters))
                    self._parameters = parameters
                bench.advance_from(math.tau * (turn % 1), command)
            self._started = True
            response.append(bench.reading())
            if channels:
                bench.read_channels(channels)
        return channels | {"response": response}

    def off(self) -> None:
        """The plant moves only within `exchange`."""


class SimulatedController(SetpointController):
    harmonics = 32

    def __init__(self, campaign: Campaign, bench: Bench) -> None:
        super().__init__(campaign)
        self._device, self._count = PdDevice(campaign, bench), packet_size(campaign)
        self._number = 0

    def write(self, setpoint: Setpoint) -> None:
        device, self._number = self._device, setpoint.number
        forcing = {"amplitude": setpoint.amplitude, "frequency": setpoint.frequency}
        device.set({**setpoint.constants, **forcing})
        device.gain, device.derivative_gain = setpoint.gain, setpoint.derivative_gain
        device.filter_time, device.limit = setpoint.filter_time, setpoint.limit
        device.reference, device.addition = (
            np.array(setpoint.reference),
            np.array([setpoint.offset]),
        )

    def read(self) -> dict[str, list[float]]:
        readings = self._device.take(self._count)
        readings["phase"] = [math.tau * turn for turn in readings["phase"]]
        return readings | {"setpoint": [self._number] * self._count}

    def off(self) -> None:
        """The plant moves only within `read`."""


class SimulatedFixedRateRig:
    """It waits for every answer, so the clock cannot change a result."""

    def __init__(self, campaign: Campaign, session: int = 0, rig_seconds: float = 0.0) -> None:
        rig = campaign.rig
        if rig.block == 1 and not takes_setpoints(campaign):
            # The samples that do not yet depend on the next answer go out together.
            campaign = replace(campaign, rig=replace(rig, block=rig.latency + 1))
        self._campaign, self._bench = campaign, Bench(campaign, session, rig_seconds)
        self.lockstep = rig.clock == "virtual"
        self._pump: Pump | None = None
        self._ready: deque[Acquired] = deque()
        # A sleep costs more than a sample, and the virtual clock is seldom looked at.
        self._sleep_every = 4 * on_grid(campaign).rig.samples_per_period * (rig.clock == "virtual")
        self._epoch, self._slept_at = 0.0, 0
        self._answered = asyncio.Event()

    async def open(self) -> None:
        """There is nothing to reach."""

    async def arm(self, parameters: tuple[float, ...]) -> None:
        campaign = self._campaign
        kind = SimulatedController if takes_setpoints(campaign) else SimulatedCard
        rate = campaign.rig.sample_rate or 0.0
        self._pump = pump_for(campaign, kind(campaign, self._bench), rate, parameters)
        self._epoch = anyio.current_time() - self._bench.seconds
        self._slept_at = 0
        self._answered.set()

    async def read(self) -> Acquired:
        pump = self._armed()
        if not self._ready:
            await self._answered.wait()
            self._answered.clear()
        while not self._ready:
            self._ready += pump.step()
        if pump.delivered - self._slept_at >= self._sleep_every:
            self._slept_at = pump.delivered
            await anyio.sleep_until(self._epoch + self._bench.seconds)
        return self._ready.popleft()

    def write(self, first: int, commands: Sequence[float]) -> None:
        pump = self._armed()
        pump.write(first, commands)
        if pump.answered == pump.delivered:
            self._answered.set()

    def change(self, change: Change) -> None:
        self._armed().change(change)

    async def disarm(self) -> None:
        self._pump = None

    async def close(self) -> None:
        await self.disarm()

    def health(self) -> None:
        return None

    def _armed(self) -> Pump:
        if self._pump is None:
            raise RigError("the simulated rig is not armed")
        return self._pump
