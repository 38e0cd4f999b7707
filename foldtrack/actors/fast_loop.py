"""The encoder and the controller on a rig: the life cycle of one arming, and the safe stop.

Whatever ends it, be it the last stair of the ramp, an exception or a stall, it leads to SECURING,
where the rig is disarmed before anything else is done. Each stage runs one step. If that fails, the
failure is noted and the table says where to go, so none skips the next.

A rig round a blocking driver hosts both actors on the driver's thread. All else stays with the
event loop, which so outlives a call that hangs.
"""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from enum import Enum, auto
from functools import partial
from inspect import isawaitable
from typing import Any

import anyio
from anyio.abc import TaskGroup

from foldtrack.actors.channels import Channel
from foldtrack.actors.controller import Controller
from foldtrack.actors.encoder import encoder
from foldtrack.actors.hang_watchdog import run_watched
from foldtrack.actors.sample_recorder import SampleRecorder
from foldtrack.actors.troupe import Troupe, failure_of
from foldtrack.methods.control.limits import refusal
from foldtrack.methods.control.servo import Servo
from foldtrack.protocols.campaign import Range
from foldtrack.protocols.errors import RigError, Unsecured
from foldtrack.protocols.events import Extremes, LinkReport, Notice, Outcome, SessionStart
from foldtrack.protocols.fast_loop import WIND_DOWN, Ended, Post, Ready, Request, Units
from foldtrack.protocols.messages import Acquired, Angles, Operator, Order, Regime
from foldtrack.protocols.rig import Change, Rig, Samples
from foldtrack.protocols.setup import Setup

# Seconds between looks for a stall, and between reports on the link and on the extremes.
_LOOK, _REPORT = 0.1, 10.0
# A loop that completes no period for this many seconds plus this many periods has stalled.
STALL_SECONDS, STALL_PERIODS = 10.0, 3
STEP_SECONDS = 8.0  # for arming, and each step of stopping
# What hosted actors say is passed on this often, in s, as each time is dear.
_GATHERING = 0.01


class Stage(Enum):
    ARMING = auto()
    RUNNING = auto()
    SECURING = auto()
    STOPPING = auto()
    RELEASING = auto()


#: The stage that follows a step that succeeded, and one that failed.
NEXT: dict[Stage, tuple[Stage | None, Stage | None]] = {
    Stage.ARMING: (Stage.RUNNING, Stage.SECURING),
    Stage.RUNNING: (Stage.SECURING, Stage.SECURING),
    Stage.SECURING: (Stage.STOPPING, Stage.STOPPING),
    Stage.STOPPING: (Stage.RELEASING, Stage.RELEASING),
    Stage.RELEASING: (None, None),
}


def stall_seconds(setup: Setup, period: float) -> float:
    """A block brings all its periods at once."""
    block = setup.block / (setup.sample_rate or setup.samples / period)
    return STALL_SECONDS + STALL_PERIODS * period + block


def look_seconds(setup: Setup) -> float:
    """Virtual time is cheap to let pass, and dear to look at."""
    return _LOOK if setup.real_time else max(_LOOK, 8 / setup.frequency)


class LocalLoop:
    """A `FastLoop` in this process. During the `stalls`, in rig time, no request reaches it."""

    apart = False

    def __init__(
        self,
        setup: Setup,
        regime: Regime,
        session: SessionStart,
        rig: Rig,
        stalls: Sequence[Range] = (),
    ) -> None:
        self._setup, self._session, self._rig, self._stalls = setup, session, rig, stalls
        amplitude, *others = self._start = session.parameters or setup.armed
        self._armed = (amplitude if session.abrupt else setup.idle_amplitude, *others)
        self._servo = Servo(setup, regime, self._armed, self._change)
        self._recorder = SampleRecorder(setup, session, lambda trace: self._post(trace))
        self._troupe = Troupe()
        self._requests = deque[Order | Operator]()
        self._host = getattr(rig, "host", None)
        self._ready, self._news = -1, threading.Event() if self._host else asyncio.Event()
        self.converter_delay: float | None = getattr(rig, "converter_delay", None)
        self.units: Units = getattr(rig, "device_units", ())
        self._extremes: tuple[object, float] | None = None  # as last reported
        self._lockstep = bool(getattr(rig, "lockstep", False))
        self._shut = self._waiting = False
        self._began = self._moved = self._passed_on = 0.0
        self._looks = 0

    def send(self, request: Request) -> None:
        if isinstance(request, Ready):
            self._ready = max(self._ready, request.periods)
        else:
            self._requests.append(request)
        if self._waiting:
            self._moved = anyio.current_time()
            self._news.set()

    async def mail(self, periods: int, sample: int) -> Sequence[Order | Operator]:
        """The requests that land before this sample, once so many periods have been reported.

        Only a rig that stands still between two reads is kept waiting for the slow actors.
        """
        seconds = self._recorder.rig_seconds
        if any(start <= seconds < end for start, end in self._stalls):
            return ()
        # A stand-in need not say that it is one. No real rig gets ahead of the clock.
        ahead = seconds - self._session.rig_seconds - 1.01 * (time.perf_counter() - self._began) > 1
        self._waiting = (self._lockstep or ahead) and not self._shut
        while self._waiting and self._ready < periods and WIND_DOWN not in self._requests.copy():
            self._flush(Ready(periods))
            if isawaitable(news := self._news.wait()):  # a thread just blocks
                await news
            self._news.clear()
            self._waiting = not self._shut
        self._waiting = False
        return [self._requests.popleft() for _ in range(len(self._requests))]

    def _write(self, first: int, commands: Sequence[float]) -> None:
        if not self._shut:
            self._rig.write(first, commands)

    def _change(self, change: Change) -> None:
        if not self._shut:
            self._rig.change(change)

    async def _read(self) -> Samples:
        if self._host and (now := time.perf_counter()) > self._passed_on + _GATHERING:
            self._passed_on = now
            self._flush(None)
        samples = await self._rig.read()
        if isinstance(samples, Acquired):
            for raw in samples.raw:
                self._post(raw)
            for text in samples.notices:
                self._post(self._recorder.stamp(Notice(kind="link", text=text)))
        return samples

    async def run(self, post: Post, flush: Callable[[Ready | None], None] | None = None) -> Ended:
        """With a `flush`, any thread may post. It is told what the loop is about to wait for."""
        soon: Callable[..., Any] = asyncio.get_running_loop().call_soon_threadsafe
        self._post: Post = partial(soon, post) if self._host and not flush else post
        self._flush = flush or (lambda _: None)
        async with anyio.create_task_group() as group:
            steps: dict[Stage, Callable[[], Awaitable[None]]] = {
                Stage.ARMING: self._arm,
                Stage.RUNNING: partial(self._supervise, group),
                Stage.SECURING: self._disarm,
                Stage.STOPPING: self._troupe.stop,
                Stage.RELEASING: self._release,
            }
            stage: Stage | None = Stage.ARMING
            troubles, unsecured = [], False
            while stage:
                error = await self._attempt(stage, steps[stage])
                if error:
                    failure = failure_of(f"{stage.name.lower()} the rig", error)
                    troubles += [failure.reason] if self._troupe.is_over else []
                    unsecured |= isinstance(error, Unsecured)
                    self._troupe.end(failure)
                stage = NEXT[stage][bool(error)]
            await anyio.sleep(0)  # for the last that was posted
            group.cancel_scope.cancel()
        # What cuts the ramp short takes nothing from the results.
        failure_now = None if self._servo.winding_down else self._troupe.outcome
        return Ended(failure_now, tuple(troubles), unsecured)

    async def _attempt(self, stage: Stage, step: Callable[[], Awaitable[None]]) -> Exception | None:
        self._looks += 1
        try:
            with anyio.fail_after(None if stage is Stage.RUNNING else STEP_SECONDS):
                await step()
        except Exception as error:
            return error
        return None

    async def _arm(self) -> None:
        if reason := refusal(self._setup, self._start):
            raise RigError(reason)
        self._began = time.perf_counter()
        await self._rig.arm(self._armed)

    async def _supervise(self, group: TaskGroup) -> None:
        setup, recorder, angles = self._setup, self._recorder, Channel[Angles](1)
        decoded = encoder(setup, self._read)
        source = decoded.__anext__ if self._host else angles.receive
        controller = Controller(
            setup, self._servo, source, self.mail, self._write, recorder, self._post
        )

        async def feed() -> None:
            async for each in decoded:
                await angles.send(each)

        if host := self._host:
            self._troupe.start(group, {"controller": lambda: host(controller.run())})
        else:
            self._troupe.start(group, {"encoder": feed, "controller": controller.run})
        self._moved = reported = anyio.current_time()
        periods = recorder.periods
        while not self._troupe.is_over:
            await self._troupe.wait(look_seconds(setup))
            now = anyio.current_time()
            self._looks += 1
            if recorder.periods != periods:
                periods, self._moved = recorder.periods, now
            if (still := now - self._moved) > stall_seconds(setup, recorder.period_seconds):
                self._troupe.end(Outcome("failed", f"the run stalled: no period for {still:.0f} s"))
            if now - reported > _REPORT:
                reported = now
                self._report_link()
                self._report_extremes()

    def _report_link(self) -> None:
        if health := self._rig.health():
            self._post(self._recorder.stamp(LinkReport(health=health)))

    def _report_extremes(self) -> None:
        tally = self._servo.guard.extremes
        spans, clamped = latest = dict(tally.spans), tally.clamped_seconds
        if spans and latest != self._extremes:
            self._extremes, found = latest, Extremes(spans=spans, clamped_seconds=clamped)
            self._post(self._recorder.stamp(found))

    async def _disarm(self) -> None:
        """Nothing reaches the rig afterwards, whatever the actors still do."""
        self._shut = True
        if self._host:
            self._news.set()
        await self._rig.disarm()

    async def _release(self) -> None:
        try:
            self._recorder.flush()
            self._report_extremes()
            self._report_link()
        finally:
            await self._rig.close()

    async def close(self) -> None:
        await self._rig.close()

    def pulse(self) -> tuple[int, float]:
        """Changes for as long as the event loop runs."""
        return self._looks, self._recorder.rig_seconds

    def abandon(self) -> None:
        run_watched(partial(anyio.run, self._disarm), lambda: 0)
