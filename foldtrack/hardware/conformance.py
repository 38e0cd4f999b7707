"""A test of the promises in `Rig`, for a lab to run on its own class."""

import time

import anyio

from foldtrack.hardware.clock import ON_THE_REAL_CLOCK
from foldtrack.hardware.connect import hardware_rig
from foldtrack.hardware.driver import require
from foldtrack.hardware.serial.commissioning import measured_rate
from foldtrack.methods.control.limits import refusal
from foldtrack.protocols.campaign import Campaign, is_hardware, start_parameters
from foldtrack.protocols.errors import InputError, LinkLost
from foldtrack.protocols.rig import Change, LinkHealth, Rig, Samples, Steering

_SLACK = 5.0  # s beyond the due time before a call counts as hung
_RATE_TOLERANCE = 0.05
# A stall of the host spoils a window or two, and a wrong clock spoils them all.
_RATE_WINDOWS = 4
_FREQUENCY_STEP = 1.25


def check_conformance(campaign: Campaign, seconds: float = 1.0) -> None:
    """Test the campaign's hardware, and raise AssertionError at the first broken promise.

    This ARMS the rig, at the lowest amplitude that the limits allow and with zero commands. The
    sample rate is timed at two frequencies, in up to four windows of `seconds` each, and the
    watchdog is tripped on purpose.
    """
    if not is_hardware(campaign):
        raise InputError("the campaign names no hardware; set rig.driver or rig.port")
    anyio.run(
        _Trial(campaign, hardware_rig(campaign), seconds).run, backend_options=ON_THE_REAL_CLOCK
    )


class _Trial:
    def __init__(self, campaign: Campaign, rig: Rig, seconds: float) -> None:
        self._campaign = campaign
        self._rig = rig
        self._seconds = seconds
        self._samples = campaign.rig.samples_per_period
        self._device_loop = campaign.rig.loop == "device"
        lowest = max(0.0, campaign.limits.amplitude[0]) if campaign.limits.amplitude else 0.0
        self._parameters = (lowest, *start_parameters(campaign)[1:])
        self._next = 0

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
            await self._starve()
            health = rig.health()
            require(isinstance(health, LinkHealth | None), "health() must be LinkHealth or None")
        finally:
            try:
                await rig.disarm()
            finally:
                await rig.close()
        await rig.close()

    async def _arm(self) -> None:
        await self._rig.arm(self._parameters)
        self._next = 0

    @property
    def _block_seconds(self) -> float:
        return 1 / (self._parameters[1] * (1 if self._device_loop else self._samples))

    async def _read(self) -> Samples:
        with anyio.move_on_after(_SLACK + 2 * self._block_seconds):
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
        self._rig.write(samples.first, samples.commands if self._device_loop else [0.0] * size)

    async def _time_rate(self) -> float:
        arrivals: list[tuple[float, int]] = []
        end = time.perf_counter() + self._seconds
        while time.perf_counter() < end or len(arrivals) < 4:
            await self._answer()
            arrivals.append((time.perf_counter(), self._next))
        return measured_rate(arrivals)

    async def _expect_rate(self, promise: str) -> None:
        wanted = self._parameters[1] * self._samples
        for _ in range(_RATE_WINDOWS):
            rate = await self._time_rate()
            if abs(rate / wanted - 1) < _RATE_TOLERANCE:
                return
        raise AssertionError(f"{promise}; got {rate:.4g} a second for {wanted:.4g}")

    async def _change_frequency(self) -> None:
        amplitude, frequency, *constants = self._parameters
        choices = [(amplitude, frequency * _FREQUENCY_STEP**way, *constants) for way in (-1, 1)]
        allowed = [choice for choice in choices if not refusal(self._campaign, choice)]
        if not allowed:
            return
        at = (self._next // self._samples + 2) * self._samples
        free = Steering("free", (0.0,) * (2 * self._campaign.control.harmonics + 1))
        self._rig.change(Change(at, allowed[0], free if self._device_loop else None))
        while self._next <= at:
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
