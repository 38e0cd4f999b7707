"""The `Rig` round a blocking driver: its thread, and its watchdog.

Handing each block to another thread would cost more than answering it. So the driver's thread
`host`s the fast loop, and the event loop only watches the time.
"""

import asyncio
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any, TypeVar

import anyio

from foldtrack.hardware.driver import require
from foldtrack.hardware.fixed_rate.card import CardPump, declared_by
from foldtrack.hardware.fixed_rate.controller import ControllerPump
from foldtrack.hardware.fixed_rate.drivers import BufferedCard, Driver, SetpointController
from foldtrack.hardware.fixed_rate.grid import slots_at
from foldtrack.hardware.fixed_rate.pump import Pump
from foldtrack.hardware.fixed_rate.rate import RateWatch
from foldtrack.hardware.opening import as_rig_error, turning_off
from foldtrack.hardware.serial.timings import Timings
from foldtrack.methods.signals.delay import RATE_TOLERANCE
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError, LinkLost, RigError, Unsecured
from foldtrack.protocols.messages import Acquired
from foldtrack.protocols.rig import Change, LinkHealth

# Seconds beyond its due time after which a call into the driver counts as hung.
HUNG = 2.0
# The same for the first of an arming, which starts the hardware.
STARTING = 10.0
# In lockstep the plant stands still while the host is busy, so only a dead host matters.
LOCKSTEP_WATCHDOG = 60.0
_LOOK = 0.05  # s
_SILENT = "the driver has brought no samples for too long"
_BEHIND = "the watchdog turned the outputs off, as the host fell behind"
# The host cannot keep up once it has answered so many more blocks too slowly than in time.
SLOW_BLOCKS = 32
_TOO_SLOW = (
    "this computer cannot keep up, as it takes longer to answer a block of samples than the block "
    "lasts; use a larger rig.block and rig.latency, or fewer channels"
)

T = TypeVar("T")


def pump_for(campaign: Campaign, driver: Driver, rate: float, start: tuple[float, ...]) -> Pump:
    if isinstance(driver, BufferedCard):
        return CardPump(campaign, driver, rate, start)
    assert isinstance(driver, SetpointController)
    return ControllerPump(campaign, driver, rate, start)


class _Worker:
    """One thread that makes calls in turn. A daemon, so that a hung one cannot keep the process."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._jobs = queue.SimpleQueue()
        threading.Thread(target=self._work, name="foldtrack driver", daemon=True).start()

    def submit(self, call: Callable[[], T]) -> Future[T]:
        future = Future[T]()
        self._jobs.put((call, future))
        return future

    def quit(self) -> None:
        self._jobs.put(None)

    def _work(self) -> None:
        for call, future in iter(self._jobs.get, None):
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)


async def _done(future: Future[Any], seconds: float, late: Callable[[], bool] = bool) -> bool:
    """Wait that long, or until it is `late`. Any event loop may, not only the rig's own."""
    loop, done = asyncio.get_running_loop(), asyncio.Event()

    def wake(_: object) -> None:
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(done.set)

    future.add_done_callback(wake)
    end = time.perf_counter() + seconds
    while not (future.done() or late() or time.perf_counter() >= end):
        with anyio.move_on_after(_LOOK):
            await done.wait()
    return future.done()


def _complete(work: Coroutine[Any, Any, None]) -> None:
    """With no event loop, so that a driver may run one of its own."""
    with suppress(StopIteration):
        work.send(None)
        raise AssertionError("work on the driver's thread must block where it would wait")


class FixedRateRig:
    def __init__(self, campaign: Campaign, driver: Driver) -> None:
        self._campaign, self._driver = campaign, driver
        self._worker: _Worker | None = None
        self._rate = campaign.rig.sample_rate or 0.0
        self._pump: Pump | None = None
        self._off: Future[None] | None = None  # the call that ends this arming
        self._armed = self._hosting = False
        self._ready: deque[Acquired] = deque()
        # Of the samples in hand: how long they last, and when they must have been answered.
        self._lasts = self._answer_due = 0.0
        self._responses, self._slow = Timings(), 0
        self._due = math.inf, _SILENT  # when the driver's thread must move on, and what it means
        self._period = self._block = 0.0  # s

    @property
    def description(self) -> Sequence[tuple[str, str]]:
        return self._driver._description

    @property
    def device_units(self) -> Sequence[tuple[str, str]]:
        return tuple(self._driver._units)

    @property
    def converter_delay(self) -> float | None:
        return declared_by(self._driver)

    @property
    def lockstep(self) -> bool:
        return self._driver.lockstep

    async def open(self) -> None:
        await self.close()
        self._worker = _Worker()
        opening = self._worker.submit(self._open)
        await _done(opening, math.inf)
        self._take_rate(opening.result())

    def _open(self) -> float | None:
        try:
            with as_rig_error("opening"):
                return self._driver.open()
        except Exception:
            with suppress(RigError):  # it would hide the cause
                self._turn_off()
            raise

    def _take_rate(self, rate: float | None) -> None:
        wanted = self._campaign.rig.sample_rate
        if rate is None:
            return
        require(
            isinstance(rate, Real) and not isinstance(rate, bool) and 0 < float(rate) < math.inf,
            f"open() must return the sample rate as a number in Hz, or None, and gave {rate!r:.70}",
        )
        rate = float(rate)
        if wanted and not abs(rate / wanted - 1) <= RATE_TOLERANCE:
            raise InputError(
                f"rig.sample_rate is {wanted:g} Hz, but the hardware samples at {rate:.7g} Hz; "
                "set it to that, or change the hardware's rate"
            )
        if not wanted and slots_at(self._campaign, rate) < self._campaign.rig.samples_per_period:
            raise InputError(
                f"the hardware samples at {rate:g} Hz, too slowly for rig.samples_per_period; "
                f"set rig.sample_rate = {rate:g}, and the run makes do with fewer"
            )
        self._rate = rate

    async def arm(self, parameters: tuple[float, ...]) -> None:
        await self.disarm()
        if not self._worker:
            raise RigError("the rig is not open")
        self._pump = pump_for(self._campaign, self._driver, self._rate, parameters)
        self._ready, self._rates, self._slow = deque(), RateWatch(self._rate), 0
        self._period, self._block = 1 / parameters[1], self._campaign.rig.block / self._rate
        self._answer_due, self._due = math.inf, (math.inf, _SILENT)
        self._armed, self._hosting, self._off = True, False, None

    async def host(self, work: Coroutine[Any, Any, None]) -> None:
        """Do the work on the driver's thread, and then turn off. It may await only `read`."""
        assert self._worker
        self._hosting = True
        running = self._worker.submit(partial(_complete, work))
        self._off = self._worker.submit(self._finish)
        await self._watched(running)

    async def read(self) -> Acquired:
        if self._hosting or not self._worker:
            return self._take()
        return await self._watched(self._worker.submit(self._take))

    async def _watched(self, running: Future[T]) -> T:
        if not await _done(running, math.inf, self._overdue):
            raise LinkLost(self._due[1])
        return running.result()

    def _overdue(self, by: float = 0.0) -> bool:
        return time.perf_counter() > self._due[0] + by

    def _finish(self) -> None:
        self._due = math.inf, _SILENT
        self._turn_off()

    def _turn_off(self) -> None:
        with turning_off():
            self._driver.off()

    def _take(self) -> Acquired:
        began, hung = time.perf_counter(), self._hung()
        while self._armed:
            if self._ready:
                return self._ready.popleft()
            if (now := time.perf_counter()) > self._answer_due:
                raise LinkLost(_BEHIND)
            if now - began > hung + 3 * (self._period + self._block) + self._watchdog():
                raise LinkLost(_SILENT)
            with as_rig_error("reading"):
                self._step(now)
        raise RigError("the rig is not armed")

    def _step(self, now: float) -> None:
        pump, lockstep = self._pump, self._driver.lockstep
        assert pump
        owing, before = pump.answered < pump.delivered, pump.samples
        # A controller on its own clock has to be read, whether or not the host keeps up.
        if owing and (lockstep or isinstance(pump, CardPump)):
            time.sleep(_LOOK)
            return
        self._due = now + self._hung() + self._block, _SILENT
        self._ready += pump.step()
        if not owing:
            self._answer_due = pump.arrival + self._watchdog()
        self._due = self._answer_due, _BEHIND
        self._lasts += (pump.samples - before) / pump.rate
        if not lockstep:
            self._rates.observe(pump.samples, time.perf_counter())
            if self._slow >= SLOW_BLOCKS:
                pump.tell("slow", _TOO_SLOW)

    def _hung(self) -> float:
        return HUNG if self._pump and self._pump.samples else STARTING

    def _watchdog(self) -> float:
        return LOCKSTEP_WATCHDOG if self._driver.lockstep else self._campaign.rig.watchdog

    def write(self, first: int, commands: Sequence[float]) -> None:
        assert self._pump
        self._pump.write(first, commands)
        if self._pump.answered >= self._pump.delivered:
            self._responses.add(taken := time.perf_counter() - self._pump.arrival)
            self._slow, self._lasts = max(0, self._slow + (1 if taken > self._lasts else -1)), 0.0

    def change(self, change: Change) -> None:
        assert self._pump
        self._pump.change(change)
        self._period = max(self._period, 1 / change.parameters[1])

    async def disarm(self) -> None:
        armed, self._armed = self._armed, False
        if not (armed and self._worker):
            return None
        own = self._off or self._worker.submit(self._finish)
        with anyio.CancelScope(shield=True):
            if await _done(own, self._hung() + self._block, partial(self._overdue, _LOOK)):
                return own.result()
            rescue, in_driver = _Worker(), self._due[1] == _SILENT
            off = rescue.submit(self._turn_off)
            rescue.quit()
            if await _done(off, HUNG):
                off.result()
                if await _done(own, 0.0 if in_driver else HUNG):  # it was only slow
                    return own.result()
        outcome = "off() was called beside it" if off.done() else "nor did off()"
        culprit = "the driver" if in_driver else "the fast loop"
        raise Unsecured(f"a call into {culprit} never returned, and {outcome}; check the rig")

    async def secure(self) -> None:
        """Turn off the outputs, which a process that has died may have left on."""
        self._armed = True
        await self.disarm()

    async def close(self) -> None:
        try:
            await self.disarm()
        finally:
            worker, self._worker = self._worker, None
            if worker:
                closing = worker.submit(as_rig_error("closing")(self._driver.close))
                worker.quit()
                with anyio.CancelScope(shield=True):
                    if await _done(closing, HUNG):
                        closing.result()

    def health(self) -> LinkHealth | None:
        if not (pump := self._pump):
            return None
        return LinkHealth(pump.samples, pump.lost, response_p99=self._responses.quantile(0.99))
