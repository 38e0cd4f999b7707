"""The supervisor of one session: the slow actors, beside a fast loop.

Whatever ends a session on this side, be it the predictor, an exception or the operator, the fast
loop winds the rig down. The slow actors are stopped only once it has disarmed the rig.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import anyio
from msgspec.structs import replace

from foldtrack.actors.channels import Channel
from foldtrack.actors.corrector import corrector
from foldtrack.actors.fast_loop import look_seconds
from foldtrack.actors.logger import logger
from foldtrack.actors.ordering import Orders
from foldtrack.actors.predictor import predictor
from foldtrack.actors.settle import settle
from foldtrack.actors.troupe import Actor, Troupe, failure_of
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.programs import Program
from foldtrack.methods.legs.requests import Correction
from foldtrack.methods.legs.runner import Runner
from foldtrack.methods.signals.clipping import Unproven
from foldtrack.protocols.events import AnyEvent, E, Outcome, Record, SessionStart
from foldtrack.protocols.fast_loop import WIND_DOWN, Ended, FastLoop, Request
from foldtrack.protocols.journal import Inbox, Sink
from foldtrack.protocols.messages import Failure, Measurement, Order, Period, Solution, Trace


class Supervisor:
    """Runs a program, from its first `leg`, on a rig that is already open, and closes that."""

    def __init__(
        self,
        leg: Leg,
        program: Program[Outcome],
        session: SessionStart,
        past: Sequence[AnyEvent],
        fast: FastLoop,
        sink: Sink,
        inbox: Inbox,
    ) -> None:
        self._setup, self._fast, self._sink, self._inbox = leg.setup, fast, sink, inbox
        self._plan = Runner(leg, session, past).run(program)
        # Neither has a bound, as the fast loop must never wait. Their readers keep them short.
        self._records, self._periods = Channel[Record](0), Channel[Period](0)
        self._orders, self._measurements = Channel[Order](1), Channel[Measurement](1)
        self._to_the_rig = Orders(self._orders, self._measurements, apart=fast.apart)
        self._troupe = Troupe()
        self._ended: Ended | None = None
        self._clock = session.period, session.rig_seconds
        self._looks = 0
        self._unproven = Unproven(past)

    def stamp(self, event: E) -> E:
        """The event, with the time of the latest samples on it."""
        return replace(event, period=self._clock[0], rig_seconds=self._clock[1])

    async def run(self) -> Outcome:
        if ending := self._inbox.ending:
            with suppress(Exception):
                await self._fast.close()
            return ending
        troupe, over = self._troupe, Troupe()
        async with anyio.create_task_group() as group:
            troupe.start(group, self._actors())
            over.start(group, {"fast loop": self._run_fast_loop})
            while not troupe.is_over:
                await troupe.wait(look_seconds(self._setup))
                self._looks += 1
                self._pass_on_requests()
                if self._inbox.ending:
                    troupe.end(self._inbox.ending)
            self._fast.send(WIND_DOWN)
            while not over.is_over:
                await over.wait(look_seconds(self._setup))
                self._looks += 1
            await troupe.stop()
        return self._outcome(self._ended or Ended(over.outcome))

    async def _run_fast_loop(self) -> None:
        try:
            self._ended = await self._fast.run(self._post)
        finally:
            self._troupe.end(self._ended.failure if self._ended else None)

    def _outcome(self, ended: Ended) -> Outcome:
        outcomes = [*filter(None, (self._troupe.outcome, ended.failure))]
        outcomes = outcomes or [Outcome("stopped", "the rig was wound down")]  # as in a replay
        reasons = [*(outcome.reason for outcome in outcomes), *ended.troubles]
        rail = ended.failure.rail if ended.failure else None
        if rail is not None and (withdrawal := self._unproven.clipped_at(rail)):
            self._records.post(self.stamp(withdrawal))
        try:
            self._sink.write(self._records.drain())
        except Exception as error:
            reasons.append(failure_of("the logger", error).reason)
        if len(set(reasons)) == 1:
            return outcomes[0]
        link_lost = outcomes[0].link_lost and not ended.unsecured
        return Outcome("failed", "; then ".join(dict.fromkeys(reasons)), link_lost)

    def _post(self, said: Record | Period) -> None:
        if isinstance(said, Period):
            self._periods.post(said)
            return
        self._records.post(said)
        if isinstance(said, Trace):
            self._clock = said.periods, said.rig_seconds

    def _log(self, record: Record) -> None:
        self._unproven.absorb(record)
        self._records.post(record)

    def _send(self, request: Request) -> None:
        self._pass_on_requests()
        self._fast.send(request)

    def _pass_on_requests(self) -> None:
        while self._inbox.operators:
            self._fast.send(self._inbox.operators.popleft())

    def _actors(self) -> dict[str, Actor]:
        """In the order in which they are stopped."""
        log, to_the_rig = self._log, self._to_the_rig
        corrections, results = Channel[Correction](1), Channel[Solution | Failure](1)
        ends = self._orders, self._periods, self._measurements
        return {
            "settle detector": partial(settle, self._setup, *ends, self._send, log),
            "corrector": partial(corrector, corrections, results, to_the_rig, log),
            "predictor": partial(predictor, self._plan, corrections, results, to_the_rig, log),
            "logger": partial(logger, self._records, self._sink),
        }

    def pulse(self) -> tuple[int, float] | None:
        """Changes for as long as the event loop runs; None while a simulation waits for a fit."""
        return None if self._to_the_rig.blocking else (self._looks, self._clock[1])

    def abandon(self) -> Outcome:
        """Disarm from another thread, as the session's own is blocked."""
        self._inbox.end(Outcome("failed", NEVER_BACK))
        return Outcome("failed", abandoned(self._fast))


NEVER_BACK = "the run stalled: a call into the rig or the plant never returned"


def abandoned(fast: FastLoop) -> str:
    """Disarm the rig of a blocked loop, and say how that went."""
    try:
        fast.abandon()
    except Exception as error:
        return f"{NEVER_BACK}; then {failure_of('securing the rig', error).reason}. Check the rig"
    return NEVER_BACK
