"""A test of a driver's promises, for a lab to run on its own class.

A card or a controller is tested as the `Rig` that foldtrack makes of it. The layer between them
checks each of its readings, and that a controller obeys.
"""

import time

import anyio

from foldtrack.hardware.clock import ON_THE_REAL_CLOCK
from foldtrack.hardware.connect import hardware_rig
from foldtrack.hardware.driver import BrokenPromise, require
from foldtrack.hardware.fixed_rate.grid import on_grid
from foldtrack.hardware.fixed_rate.rig import STARTING, FixedRateRig
from foldtrack.hardware.serial.commissioning import measured_rate
from foldtrack.methods.control.limits import command_limit, refusal
from foldtrack.protocols.campaign import (
    Campaign,
    has_fixed_rate,
    is_hardware,
    start_parameters,
    takes_setpoints,
)
from foldtrack.protocols.errors import InputError, LinkLost, RigError
from foldtrack.protocols.messages import Acquired
from foldtrack.protocols.rig import Change, LinkHealth, Rig, Samples, Steering
from foldtrack.protocols.setup import setup_of, top_frequency

_SLACK = 5.0  # s beyond the due time before a call counts as hung
_RATE_TOLERANCE = 0.05
# A stall of the host spoils a window or two, and a wrong clock spoils them all.
_RATE_WINDOWS = 4
_FREQUENCY_STEP = 1.25
_NONE = 1e-3  # the share of limits.command that counts as no command


def check_conformance(campaign: Campaign, seconds: float = 1.0) -> None:
    """Test the campaign's hardware, and raise AssertionError at the first broken promise.

    This ARMS the rig, at the lowest amplitude that the limits allow and with zero commands. The
    sample rate is timed at two frequencies, in up to four windows of `seconds` each, and the
    watchdog is tripped on purpose.
    """
    if not is_hardware(campaign):
        raise InputError("the campaign names no hardware; set rig.driver or rig.port")
    trial = _Trial(on_grid(campaign), hardware_rig(campaign), seconds)
    try:
        anyio.run(trial.run, backend_options=ON_THE_REAL_CLOCK)
    except RigError as error:
        if has_fixed_rate(campaign) and not isinstance(error, AssertionError):
            raise BrokenPromise(str(error)) from error
        raise


class _Trial:
    def __init__(self, campaign: Campaign, rig: Rig, seconds: float) -> None:
        self._campaign = campaign
        self._rig = rig
        self._seconds = seconds
        self._samples = campaign.rig.samples_per_period
        self._device_loop = campaign.rig.loop == "device"
        lowest = max(0.0, campaign.limits.amplitude[0]) if campaign.limits.amplitude else 0.0
        self._parameters = (lowest, *start_parameters(campaign)[1:])
        self._next = self._obeyed = 0

    async def run(self) -> None:
        rig = self._rig
        try:
            await rig.disarm()  # both are safe at any time
            await rig.close()
            await rig.open()
            await self._arm()
            await self._expect_rate("samples must come at frequency × samples_per_period")
            await self._change_frequency()
            await rig.disarm()
            await rig.disarm()
            await self._arm()
            await self._answer()
            if not self._in_lockstep:
                await self._starve()
            health = rig.health()
            require(isinstance(health, LinkHealth | None), "health() must be LinkHealth or None")
        finally:
            try:
                await rig.disarm()
            finally:
                await rig.close()
        await rig.close()

    @property
    def _in_lockstep(self) -> bool:
        return isinstance(self._rig, FixedRateRig) and self._rig.lockstep

    async def _arm(self) -> None:
        await self._rig.arm(self._parameters)
        self._next = 0

    @property
    def _block_seconds(self) -> float:
        rig = self._campaign.rig
        block = rig.block / rig.sample_rate if rig.sample_rate else 0.0
        return block + 1 / (self._parameters[1] * (1 if self._device_loop else self._samples))

    async def _read(self) -> Samples:
        with anyio.move_on_after((_SLACK if self._next else STARTING) + 2 * self._block_seconds):
            return await self._rig.read()
        raise AssertionError("read() must return when a sample is due, or raise LinkLost")

    async def _answer(self) -> None:
        samples = await self._read()
        size = len(samples.counts)
        require(
            samples.first == self._next,
            "samples must be numbered from 0 at each arming, with None for a lost one; "
            f"got {samples.first} for {self._next}",
        )
        self._next += size
        if isinstance(samples, Acquired):
            self._obeyed = samples.changes
            require(not samples.notices, "; ".join(samples.notices))
            require(
                max(map(abs, samples.commands), default=0.0)
                <= _NONE * command_limit(self._campaign.limits),
                'with no gain and no offset, the "command" must be 0; it must not hold the forcing',
            )
        self._rig.write(samples.first, samples.commands if self._device_loop else [0.0] * size)

    async def _time_rate(self) -> float:
        arrivals: list[tuple[float, int]] = []
        end = time.perf_counter() + self._seconds
        while time.perf_counter() < end or len(arrivals) < 4:
            await self._answer()
            arrivals.append((time.perf_counter(), self._next))
        return measured_rate(arrivals)

    async def _expect_rate(self, promise: str) -> None:
        if self._in_lockstep:
            await self._time_rate()
            return
        wanted = self._parameters[1] * self._samples
        for _ in range(_RATE_WINDOWS):
            rate = await self._time_rate()
            if abs(rate / wanted - 1) < _RATE_TOLERANCE:
                return
        raise AssertionError(f"{promise}; got {rate:.4g} a second for {wanted:.4g}")

    async def _change_frequency(self) -> None:
        amplitude, frequency, *constants = self._parameters
        choices = [(amplitude, frequency * _FREQUENCY_STEP**way, *constants) for way in (-1, 1)]
        allowed = [choice for choice in choices if not refusal(setup_of(self._campaign), choice)]
        if has_fixed_rate(self._campaign):
            allowed = [choice for choice in allowed if choice[1] <= top_frequency(self._campaign)]
        if not allowed:
            return
        late = has_fixed_rate(self._campaign)
        at = (self._next // self._samples + 2) * self._samples + self._campaign.rig.latency * late
        free = Steering("free", (0.0,) * (2 * self._campaign.control.harmonics + 1))
        self._rig.change(Change(at, allowed[0], free if self._device_loop else None))
        while self._next <= at or (takes_setpoints(self._campaign) and not self._obeyed):
            await self._answer()
        self._parameters = allowed[0]
        await self._expect_rate("a change of frequency must change the sample rate")

    async def _starve(self) -> None:
        """Read on without answering, as a host whose controller is stuck would."""
        allowed = 2 * self._campaign.rig.watchdog + 2 * self._block_seconds + 0.25
        with anyio.move_on_after(allowed):
            try:
                while True:
                    await self._rig.read()
                    await anyio.sleep(0)
            except LinkLost:
                return
        raise AssertionError(
            "without answers for rig.watchdog seconds, the rig must turn its outputs off and "
            "read() must raise LinkLost"
        )
