"""The supervisor: the life cycle of one session, and the safe stop.

Whatever ends a session, be it the predictor, an exception, the operator or a stall, it leads to
SECURING, where the rig is disarmed before anything else is done. Each state runs one step. If
that fails, the failure is noted and the table says where to go, so none skips the next.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Sequence
from enum import Enum, auto
from functools import partial

import anyio
from msgspec.structs import replace

from foldtrack.actors.channels import Channel
from foldtrack.actors.controller import Controller
from foldtrack.actors.corrector import corrector
from foldtrack.actors.encoder import encoder
from foldtrack.actors.guard import Guard
from foldtrack.actors.hang_watchdog import run_watched
from foldtrack.actors.logger import logger
from foldtrack.actors.ordering import Orders
from foldtrack.actors.predictor import predictor
from foldtrack.actors.sample_recorder import SampleRecorder
from foldtrack.actors.settle import settle
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.programs import Program
from foldtrack.methods.legs.requests import Correction
from foldtrack.methods.legs.runner import Runner
from foldtrack.protocols.errors import FoldtrackError, LinkLost, Unsecured
from foldtrack.protocols.events import AnyEvent, LinkReport, Notice, Outcome, Record, SessionStart
from foldtrack.protocols.journal import Inbox, Sink
from foldtrack.protocols.messages import (
    Acquired,
    Angles,
    Failure,
    Measurement,
    Operator,
    Order,
    Period,
    Settling,
    Solution,
)
from foldtrack.protocols.rig import Rig, Samples

# Seconds between looks at the inbox, and between reports on the link.
LOOK, LINK_REPORT = 0.1, 10.0
# A ring that completes no period for this many seconds plus this many periods has stalled.
STALL_SECONDS, STALL_PERIODS = 10.0, 3
STEP_SECONDS = 8.0  # for arming, and each step of stopping


class Stage(Enum):
    ARMING = auto()
    RUNNING = auto()
    SECURING = auto()
    STOPPING = auto()
    RELEASING = auto()
    DRAINING = auto()


#: The state that follows a step that succeeded, and one that failed.
NEXT: dict[Stage, tuple[Stage | None, Stage | None]] = {
    Stage.ARMING: (Stage.RUNNING, Stage.SECURING),
    Stage.RUNNING: (Stage.SECURING, Stage.SECURING),
    Stage.SECURING: (Stage.STOPPING, Stage.STOPPING),
    Stage.STOPPING: (Stage.RELEASING, Stage.RELEASING),
    Stage.RELEASING: (Stage.DRAINING, Stage.DRAINING),
    Stage.DRAINING: (None, None),
}


def failure_of(name: str, error: BaseException) -> Outcome:
    if isinstance(error, FoldtrackError):
        return Outcome("failed", str(error), link_lost=isinstance(error, LinkLost))
    return Outcome("failed", f"{name} raised {type(error).__name__}: {error}".rstrip(": "))


class Supervisor:
    """Runs a program, from its first `leg`, on a rig that is already open, and closes that."""

    def __init__(
        self,
        leg: Leg,
        program: Program[Outcome],
        session: SessionStart,
        past: Sequence[AnyEvent],
        rig: Rig,
        sink: Sink,
        inbox: Inbox,
    ) -> None:
        self._setup, self._regime, self._session = leg.setup, leg.regime, session
        self._rig, self._sink, self._inbox = rig, sink, inbox
        self._guard = Guard(leg.setup, rig)
        self._plan = Runner(leg, session, past).run(program)
        # Large enough for all that a batch of samples can cause before the logger's next turn.
        self._records = Channel[Record](100_000)
        self.sample_recorder = SampleRecorder(leg.setup, session, self._records.post)
        self._actors: list[tuple[anyio.CancelScope, anyio.Event]] = []
        self._outcome: Outcome | None = None
        self._troubles: list[str] = []
        self._looks = 0
        self._computing = threading.Event()
        self._ended = anyio.Event()

    async def run(self) -> Outcome:
        async with anyio.create_task_group() as group:
            steps: dict[Stage, Callable[[], Awaitable[None]]] = {
                Stage.ARMING: self._arm,
                Stage.RUNNING: partial(self._supervise, group.start_soon),
                Stage.SECURING: self._guard.disarm,
                Stage.STOPPING: self._stop_actors,
                Stage.RELEASING: self._release,
                Stage.DRAINING: self._drain,
            }
            state: Stage | None = Stage.ARMING
            while state:
                state = NEXT[state][await self._fails(state, steps[state])]
            group.cancel_scope.cancel()
        assert self._outcome
        if self._troubles:
            reason = "; then ".join(dict.fromkeys([self._outcome.reason, *self._troubles]))
            return Outcome("failed", reason, self._outcome.link_lost)
        return self._outcome

    def pulse(self) -> tuple[int, float] | None:
        """Changes for as long as the event loop runs; None while that waits for a fit."""
        return None if self._computing.is_set() else (self._looks, self.sample_recorder.rig_seconds)

    def abandon(self) -> Outcome:
        """Disarm from another thread, as the session's own is blocked."""
        reason = "the run stalled: a call into the rig or the plant never returned"
        self._inbox.end(Outcome("failed", reason))
        try:
            run_watched(partial(anyio.run, self._guard.disarm), lambda: 0)
        except Exception as error:
            reason += f"; then {failure_of('securing the rig', error).reason}. Check the rig"
        return Outcome("failed", reason)

    async def _fails(self, state: Stage, step: Callable[[], Awaitable[None]]) -> bool:
        self._looks += 1
        try:
            with anyio.fail_after(None if state is Stage.RUNNING else STEP_SECONDS):
                await step()
        except Exception as error:
            failure = failure_of(f"{state.name.lower()} the rig", error)
            if self._outcome:
                self._troubles.append(failure.reason)
                if isinstance(error, Unsecured):
                    self._outcome = replace(self._outcome, link_lost=False)
            self._end(failure)
            return True
        return False

    async def _arm(self) -> None:
        if self._inbox.ending:
            self._end(self._inbox.ending)
        else:
            await self._guard.arm(self._session.parameters or self._setup.armed)

    def _end(self, outcome: Outcome) -> None:
        self._outcome = self._outcome or outcome
        self._ended.set()

    def _wire(self) -> dict[str, Callable[[], Awaitable[Outcome | None]]]:
        """The actors, in the order in which they are stopped."""
        setup, regime, log = self._setup, self._regime, self._records.post
        angles = Channel[Angles | Operator](1)
        periods = Channel[Period](1)
        measurements = Channel[Measurement | Settling](1)
        orders = Channel[Order | None](1)
        corrections, results = Channel[Correction](1), Channel[Solution | Failure](1)
        to_the_rig = Orders(orders, measurements, log, self._computing)
        return {
            "encoder": partial(encoder, setup, self._read, angles),
            "controller": Controller(
                setup, regime, angles, orders, periods, self._guard, self.sample_recorder, log
            ).run,
            "settle detector": partial(settle, setup, regime, periods, measurements, log),
            "corrector": partial(corrector, corrections, results, to_the_rig, log),
            "predictor": partial(predictor, self._plan, corrections, results, to_the_rig, log),
            "logger": partial(logger, self._records, self._sink),
        }

    async def _read(self) -> Samples | Operator:
        """The session's inputs, in the one order that the journal keeps."""
        if self._inbox.operators:
            return self._inbox.operators.popleft()
        samples = await self._rig.read()
        if isinstance(samples, Acquired):
            for raw in samples.raw:
                self._records.post(raw)
            for text in samples.notices:
                self._records.post(self.sample_recorder.stamp(Notice(kind="link", text=text)))
        return samples

    async def _act(
        self,
        name: str,
        actor: Callable[[], Awaitable[Outcome | None]],
        scope: anyio.CancelScope,
        done: anyio.Event,
    ) -> None:
        with scope:
            try:
                self._end(await actor() or Outcome("failed", f"the {name} quit"))
            except asyncio.CancelledError:
                raise
            except BaseException as error:  # a user's plant may even call sys.exit
                self._end(failure_of(f"the {name}", error))
            finally:
                done.set()

    async def _supervise(self, start: Callable[..., object]) -> None:
        if self._outcome:
            return
        for name, actor in self._wire().items():
            self._actors.append((anyio.CancelScope(), anyio.Event()))
            start(self._act, name, actor, *self._actors[-1])
        moved = reported = anyio.current_time()
        periods = self.sample_recorder.periods
        while not self._outcome:
            with anyio.move_on_after(max(LOOK, self._pace())):
                await self._ended.wait()
            now = anyio.current_time()
            self._looks += 1
            if self.sample_recorder.periods != periods:
                periods, moved = self.sample_recorder.periods, now
            if self._inbox.ending:
                self._end(self._inbox.ending)
            elif now - moved > STALL_SECONDS + STALL_PERIODS * self.sample_recorder.period_seconds:
                self._end(Outcome("failed", f"the run stalled: no period for {now - moved:.0f} s"))
            elif now - reported > LINK_REPORT:
                reported = now
                self._report_link()

    def _pace(self) -> float:
        """Virtual time is cheap to let pass, and dear to look at."""
        return 0.0 if self._setup.real_time else 8 * self.sample_recorder.period_seconds

    def _report_link(self) -> None:
        if health := self._rig.health():
            self._records.post(self.sample_recorder.stamp(LinkReport(health=health)))

    async def _stop_actors(self) -> None:
        # One by one: a task group would cancel them in an order that differs from run to run.
        for scope, done in self._actors:
            scope.cancel()
            await done.wait()

    async def _release(self) -> None:
        try:
            self._report_link()
        finally:
            await self._rig.close()

    async def _drain(self) -> None:
        self.sample_recorder.flush()
        self._sink.write(self._records.drain())
