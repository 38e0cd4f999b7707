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
from foldtrack.protocols.campaign import Campaign, takes_setpoints, unwired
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
    """The plant has its forcing as a smooth wave, and the command as steps.

    Its converters delay the outputs by `rig.converter_delay`, and by each slip so far.
    """

    def __init__(self, campaign: Campaign, bench: Bench) -> None:
        super().__init__(campaign)
        self._bench = bench
        self._queue: deque[tuple[list[float], float]] = deque()
        self._parameters: list[float] = []
        self._slips = [fault for fault in campaign.faults if fault.kind == "slip"]
        self._kept = math.ceil(self._delay(0.0) + sum(abs(slip.size) for slip in self._slips)) + 2
        self._next = -1  # the place in the queue of the output that is due

    def _delay(self, seconds: float) -> float:
        shares = ((seconds - slip.at) / (slip.duration or 1e-300) for slip in self._slips)
        slips = (
            slip.size * min(x, 1.0) for slip, x in zip(self._slips, shares, strict=True) if x >= 0
        )
        return (self.campaign.rig.converter_delay or 0.0) + sum(slips)

    def _acting(self, place: float) -> tuple[float, list[float], float]:
        """The phase, the parameters and the mean command of a sample that begins at this place."""
        whole, last = math.floor(place), len(self._queue) - 1
        (turn, _, *parameters), command = self._queue[index := min(max(whole, 0), last)]
        if place != index:
            turn += (place - index) * parameters[1] / (self.campaign.rig.sample_rate or 1.0)
            command += (place - whole) * (self._queue[min(index + 1, last)][1] - command)
        return math.tau * (turn % 1), parameters, command

    def exchange(self, outputs: Outputs) -> dict[str, list[float]]:
        bench, response, wire, loopback = self._bench, [], [], self.campaign.rig.loopback
        channels = bench.no_readings()
        self._queue += zip(outputs._rows.tolist(), outputs._commands.tolist(), strict=True)
        for _ in range(self.campaign.rig.block):
            place = self._next - self._delay(bench.seconds)
            if self._next >= 0:
                phase, parameters, command = self._acting(place)
                if parameters != self._parameters:
                    bench.set_parameters(tuple(parameters))
                    self._parameters = parameters
                bench.advance_from(phase, command)
            if loopback:
                phase, parameters, _ = self._acting(place + 1)
                wire.append(parameters[0] * math.cos(phase) + self._acting(place + 0.5)[2])
            if self._next < self._kept:
                self._next += 1
            else:
                self._queue.popleft()
            response.append(bench.reading())
            if channels:
                bench.read_channels(channels)
        if loopback:
            channels[self.campaign.channels[loopback].source or loopback] = wire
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
        self._campaign, self._bench = campaign, Bench(unwired(campaign), session, rig_seconds)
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
