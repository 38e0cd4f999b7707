"""The `Rig` round a blocking driver: its thread, and its watchdog."""

import asyncio
import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

import anyio

from foldtrack.hardware.fixed_rate.card import CardPump
from foldtrack.hardware.fixed_rate.controller import ControllerPump
from foldtrack.hardware.fixed_rate.drivers import BufferedCard, Driver, SetpointController
from foldtrack.hardware.fixed_rate.grid import RATE_TOLERANCE, slots_at
from foldtrack.hardware.fixed_rate.pump import Pump
from foldtrack.hardware.fixed_rate.rate import RateWatch
from foldtrack.hardware.opening import as_rig_error, turning_off
from foldtrack.hardware.serial.timings import Timings
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError, LinkLost, RigError, Unsecured
from foldtrack.protocols.messages import Acquired
from foldtrack.protocols.rig import Change, LinkHealth

# Seconds beyond its due time after which a call into the driver counts as hung.
HUNG = 2.0
# In lockstep the plant stands still while the host is busy, so only a dead host matters.
LOCKSTEP_WATCHDOG = 60.0
_LOOK = 0.002  # s
# The host cannot keep up once it has answered so many more blocks too slowly than in time.
SLOW_BLOCKS = 32
_TOO_SLOW = (
    "this computer cannot keep up, as it takes longer to answer a block of samples than the block "
    "lasts; use a larger rig.block and rig.latency, or fewer channels"
)

Post = Callable[[Sequence[Acquired | Exception]], None]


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

    def submit(self, call: Callable[[], Any]) -> Future[Any]:
        future: Future[Any] = Future()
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


async def _done(future: Future[Any], seconds: float = math.inf) -> bool:
    """By polling, as a rig may be disarmed from another event loop than its own."""
    with anyio.move_on_after(seconds):
        while not future.done():
            await anyio.sleep(_LOOK)
    return future.done()


class FixedRateRig:
    def __init__(self, campaign: Campaign, driver: Driver) -> None:
        self._campaign, self._driver = campaign, driver
        self._worker: _Worker | None = None
        self._rate = campaign.rig.sample_rate or 0.0
        self._pump: Pump | None = None
        self._running: Future[None] | None = None
        self._stopping = threading.Event()
        self._news = threading.Lock()  # wakes the driver's thread, sooner than an Event
        self._arrivals: deque[Acquired | Exception] = deque()
        self._reader: asyncio.Future[None] | None = None
        self._alarm: asyncio.TimerHandle | None = None  # wakes the reader to look at the time
        # Of each unanswered block: the slot that follows it, when it came, and how long it lasts.
        self._owed: deque[tuple[int, float, float]] = deque()
        self._responses, self._answered_at, self._slow = Timings(), 0.0, 0
        self._hung_at = math.inf  # when the call that is under way counts as hung
        self._period = 1 / campaign.forcing.frequency

    @property
    def description(self) -> Sequence[tuple[str, str]]:
        return self._driver._description

    @property
    def lockstep(self) -> bool:
        return self._driver.lockstep

    async def open(self) -> None:
        await self.close()
        self._worker = _Worker()
        opening = self._worker.submit(self._open)
        await _done(opening)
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
        self._arrivals, self._stopping = deque(), threading.Event()
        self._owed, self._slow, self._alarm = deque(), 0, None
        self._period, self._hung_at = 1 / parameters[1], math.inf
        loop, arrivals = asyncio.get_running_loop(), self._arrivals

        def post(arrived: Sequence[Acquired | Exception]) -> None:
            arrivals.extend(arrived)
            loop.call_soon_threadsafe(self._wake_reader)

        self._running = self._worker.submit(partial(self._run, self._pump, self._stopping, post))

    def _run(self, pump: Pump, stopping: threading.Event, post: Post) -> None:
        failure: Exception | None = None
        try:
            with as_rig_error("reading"):
                self._keep_pumping(pump, stopping, post)
        except Exception as error:
            failure = error
        self._hung_at = math.inf
        try:
            self._turn_off()
        finally:  # the outputs are off before anybody hears why
            with suppress(RuntimeError):  # the loop has closed
                post([failure or RigError("the rig is not armed")])

    def _turn_off(self) -> None:
        with turning_off():
            self._driver.off()

    def _keep_pumping(self, pump: Pump, stopping: threading.Event, post: Post) -> None:
        watch, owed = RateWatch(pump.rate), self._owed
        owed_since, answered, posted = time.perf_counter(), 0, 0
        while not stopping.is_set():
            now, lockstep = time.perf_counter(), self._driver.lockstep
            owing = pump.answered < pump.delivered
            if not owing or pump.answered > answered:
                owed_since, answered = now, pump.answered
            elif now - owed_since > self._watchdog():
                raise LinkLost("the watchdog turned the outputs off, as the host fell behind")
            # A controller on its own clock has to be read, whether or not the host keeps up.
            if owing and (lockstep or isinstance(pump, CardPump)):
                self._news.acquire(timeout=self._watchdog() / 4)
                continue
            self._hung_at = now + HUNG + self._campaign.rig.block / pump.rate
            arrived = pump.step()
            self._hung_at = math.inf
            if not owing:
                owed_since = time.perf_counter()
            if not lockstep:
                watch.observe(pump.samples, time.perf_counter())
                if self._slow >= SLOW_BLOCKS:
                    pump.tell("slow", _TOO_SLOW)
            if arrived:
                owed.append((pump.delivered, pump.arrival, (pump.samples - posted) / pump.rate))
                posted = pump.samples
                post(arrived)  # last, so that this thread is about to wait when the loop wakes

    def _watchdog(self) -> float:
        return LOCKSTEP_WATCHDOG if self._driver.lockstep else self._campaign.rig.watchdog

    def _patience(self) -> float:
        """The longest that a working driver may leave the actors without samples."""
        return HUNG + 3 * (self._period + self._campaign.rig.block / self._rate)

    async def read(self) -> Acquired:
        deadline = time.perf_counter() + self._patience() + self._watchdog()
        while not self._arrivals:
            if time.perf_counter() >= min(deadline, self._hung_at):
                raise LinkLost("the driver has brought no samples for too long")
            loop = asyncio.get_running_loop()
            self._alarm = self._alarm or loop.call_later(HUNG / 20, self._ring)
            self._reader = loop.create_future()
            await self._reader
        if isinstance(samples := self._arrivals[0], Exception):
            raise samples
        self._arrivals.popleft()
        return samples

    def _ring(self) -> None:
        self._alarm = None
        self._wake_reader()

    def _wake_reader(self) -> None:
        if self._reader and not self._reader.done():
            self._reader.set_result(None)

    def _wake_driver(self) -> None:
        with suppress(RuntimeError):  # it has not yet seen the last news
            self._news.release()

    def write(self, first: int, commands: Sequence[float]) -> None:
        assert self._pump
        self._pump.write(first, commands)
        self._wake_driver()
        while self._owed and self._owed[0][0] <= self._pump.answered:
            (_, arrival, lasts), now = self._owed.popleft(), time.perf_counter()
            self._responses.add(now - arrival)
            # The blocks that pile up behind one stall are not slow themselves.
            slow = now - max(arrival, self._answered_at) > lasts
            self._answered_at, self._slow = now, max(0, self._slow + (1 if slow else -1))

    def change(self, change: Change) -> None:
        assert self._pump
        self._pump.change(change)
        self._period = max(self._period, 1 / change.parameters[1])

    async def disarm(self) -> None:
        running, self._running = self._running, None
        if running is None:
            return None
        self._stopping.set()
        self._wake_driver()
        with anyio.CancelScope(shield=True):
            left = self._hung_at - time.perf_counter()
            if await _done(running, min(left, HUNG + self._campaign.rig.block / self._rate)):
                return running.result()
            rescue = _Worker()
            off = rescue.submit(self._turn_off)
            rescue.quit()
            if await _done(off, HUNG):
                off.result()
        outcome = "off() was called beside it" if off.done() else "nor did off()"
        raise Unsecured(f"a call into the driver never returned, and {outcome}; check the rig")

    async def secure(self) -> None:
        """Turn off the outputs, which a process that has died may have left on."""
        assert self._worker
        if not await _done(off := self._worker.submit(self._turn_off), HUNG):
            raise Unsecured("off() never returned")
        off.result()

    async def close(self) -> None:
        worker, self._worker = self._worker, None
        try:
            await self.disarm()
        finally:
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
