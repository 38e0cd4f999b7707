"""Getting the rig to where the next step starts, and what to do when a step fails.

Resuming and recovering are one thing here. Both begin with a rig whose state is unknown, which
`reach` captures, steers along the known branch, and checks against the last good point.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import takewhile
from operator import eq

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.evidence import LASTING
from foldtrack.methods.legs.curves.branch_state import BranchState
from foldtrack.methods.legs.recovery.advice import (
    SLIPS,
    WITHIN_NOISE,
    after_loss,
    at_dead_end,
    at_limit,
    candidates,
    what_showed,
)
from foldtrack.methods.legs.recovery.confirmation import (
    Confirmation,
    LastGood,
    confirm,
    first_has_moved,
    held_fixed,
    rig_has_changed,
)
from foldtrack.methods.legs.recovery.diagnosis import Diagnosis, Examination
from foldtrack.methods.legs.recovery.free_start import start_has_moved
from foldtrack.methods.legs.recovery.own_choices import (
    Designing,
    OwnChoices,
    own_design,
    think_freely,
)
from foldtrack.methods.legs.recovery.too_late import blame_on_the_delay
from foldtrack.methods.legs.requests import Halt, OutOfTime, Plan, Setback, Unheld
from foldtrack.methods.legs.session import Session, TooNoisy
from foldtrack.methods.legs.sources.adaptive import QUICK_MOVES
from foldtrack.methods.legs.steps.capturing import AFTER_HOLDING, UNTRIED, capture
from foldtrack.methods.legs.steps.designing import (
    redesign,
)
from foldtrack.methods.legs.steps.retracing import arrive
from foldtrack.methods.legs.steps.starting import ensure_probed, first_orbit
from foldtrack.methods.legs.steps.timing import slipped, time_the_loop
from foldtrack.methods.legs.steps.travelling import travel
from foldtrack.methods.signals.delay import held_back
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.events import (
    AnyEvent,
    Loss,
    Orbit,
    Point,
)
from foldtrack.protocols.messages import Failure, Guess, Solution, Vector
from foldtrack.protocols.origin import Timing

# Steps of progress after which earlier recoveries no longer count. Knocks spread over a night must
# not add up, and a place that throws the rig each time is nearer than this.
FORGIVEN_STEPS = 3
# Searches for the last point before it counts as gone. The first has no model of the rig to start
# from, and under a slow controller the one that it makes may still be poor.
SEARCHES = 3


class InTheWay(Unheld):
    """A limit bars one curve, and the rig is still under control."""


class Recovery:
    def __init__(self, session: Session, past: Sequence[AnyEvent]) -> None:
        self._session = session
        #: The route to where the rig is held, or None if its state is unknown.
        self.route: Sequence[Vector] | None = None
        #: What is known of the branch, once it has a point.
        self.branch: BranchState | None = None
        #: Whether the controller that measured the last point has failed, and was replaced.
        self.replaced = False
        self._examined = False  # whether another examination could show nothing new
        self._unchecked = False  # whether this session has points that no recheck has followed
        # Since the last point: the searches in vain, whether the rig was found as it had been, and
        # whether the last loss was a slow slip from the orbit.
        self._misses, self._sound, self._slipped = 0, False, False
        self._slip = ""  # of the loop's delay, since the last point
        self._recoveries, self._timed_in_vain = 0, False
        self._progress = 0.0
        self.own = OwnChoices(session, past)
        # Whether the controller has ever held an orbit but the first.
        self._held = any(isinstance(event, Point) and event.number for event in past)
        # Whether control was lost since the last orbit.
        marks = [isinstance(event, Loss) for event in past if isinstance(event, Orbit | Loss)]
        self._lost = bool(marks and marks[-1])

    def advanced(self, route: Sequence[Vector], distance: float) -> None:
        """The rig is at the end of `route`, `distance` further than before."""
        self.route, self._examined, self.replaced = route, False, False
        self._progress += distance
        if bending := self._session.rig.bending:
            bending.keep()
        self._held |= distance > 0
        self._unchecked |= distance > 0
        self._misses, self._sound, self._slipped = 0, False, False
        self._lost, self._slip = self._lost and distance == 0, ""
        if self._progress >= FORGIVEN_STEPS * self._session.leg.continuation.step:
            self._recoveries = 0

    @property
    def last(self) -> Point | None:
        return self.branch.last if self.branch else None

    def loosen(self) -> Plan[bool]:
        """Say whether the run could raise its tolerance."""
        if choices := self.own.looser():
            self.route = None
            yield from self.own.adopt(choices)
        return bool(choices)

    def keep_up(self, frequency: float) -> Plan[bool]:
        """Replace a controller that a step to this frequency would outgrow."""
        return self._replace_controller(self.own.ahead_of(self.last, frequency))

    def _redesign(self, failure: Failure) -> Plan[bool]:
        return self._replace_controller(self.own.after(failure, self.last))

    def _replace_controller(self, work: Designing | None) -> Plan[bool]:
        if not work:
            return False
        self.route = None
        if replaced := (yield from self.own.revise(work)):
            self.replaced, self._recoveries = True, 0
        return replaced

    def at_arming(self, known: Timing | None, declared: float | None) -> Plan[None]:
        yield from time_the_loop(self._session, known, declared)
        yield from self._suit_delay(known.latency if known else 0)

    def _suit_delay(self, latency: int) -> Plan[None]:
        """Replace a controller of the run's own that was for a shorter `latency`."""
        leg, design = self._session.leg, own_design(self._session)
        if design and leg.law.acts and leg.setup.latency > latency > 0:
            found = yield from think_freely(self._session, partial(redesign, leg, design, None))
            if isinstance(found, Failure):
                self._examined, self._slip = True, ""
                raise Unheld("failed", f"the loop's delay has grown, and {found.detail}")
            yield from self.own.adopt(found)

    def _has_slipped(self) -> Plan[bool]:
        """A card's delay is ruled out before anything else is blamed, or the loop is closed."""
        latency = self._session.leg.setup.latency
        if slip := (yield from slipped(self._session)):
            self._slip = slip
            yield from self._suit_delay(latency)
        return bool(slip)

    def doubts_timing(self, found: Solution, last: Point) -> Plan[bool]:
        """Time a card again if a point was suddenly hard to find, as no signal shows its slips.

        That lets go of the rig, so it is not done again once it has been in vain.
        """
        setup, timed = self._session.leg.setup, self._session.timekeeper.timing.probe
        # A slip may also pass for a drift, for which the rig is held long in one record.
        periods = self._session.clock.periods - last.period
        costs = (found.measurements, last.measurements), (periods, last.periods)
        sudden = any(now > 2 * QUICK_MOVES * before > 0 for now, before in costs)
        if not (sudden and timed) or setup.loopback or setup.force or self._timed_in_vain:
            return False
        self.route = None
        self._timed_in_vain = not (yield from self._has_slipped())
        return True

    def revise(self, failure: Failure, place: str) -> Plan[None]:
        """Replace a controller that has failed, or give up."""
        if not ((yield from self._has_slipped()) or (yield from self._redesign(failure))):
            yield from self._give_up(failure, place, slips=False)

    def _give_up(self, failure: Failure, place: str, *, slips: bool) -> Plan[None]:
        """A controller that has held orbits is to blame if it shakes the rig, or it `slips`."""
        leg, design = self._session.leg, own_design(self._session)
        advice = after_loss(leg, failure, own_design=bool(design), held=self._held)
        if self._held and not (slips or failure.shakes or failure.cause == "unreadable"):
            advice = candidates(sound=self._sound, own_design=bool(design))
        elif held_back(leg.setup) and failure.cause != "unreadable":
            advice = (yield from blame_on_the_delay(self._session)) or advice
        if slips:
            advice = f"{SLIPS}. {advice}"
        if failure.cause != "unreadable" and (shown := self._what_showed()):
            advice = f"{shown}. {advice}"
        ending = Halt if failure.cause == "unreadable" else Unheld
        raise ending("failed", f"control was lost {place}: {failure.detail}", advice=advice)

    def _what_showed(self) -> str:
        forced = self._session.leg.kind.forced
        return what_showed(self._session.rig.slow, self.last if forced else None)

    def _examination(self) -> Examination | None:
        session = self._session
        if not (self.branch and session.leg.kind.can_be_examined):
            return None
        if session.leg.kind.needs_structure and not session.probed:  # it has no drive yet
            return None
        first = self.branch.first
        if first.response_amplitude < session.leg.continuation.tolerance * session.leg.scale:
            return None
        self.route = None
        return Examination(session.rig, first, session.modes)

    def _examine(self, *, may_hold: bool = True) -> Plan[Diagnosis]:
        """Give up on a rig that is at fault. Otherwise it may be recovered."""
        self._examined, found = True, Diagnosis("unknown")
        if self._session.timekeeper.timing.probe:
            self.route = None
        if examination := self._examination():
            found = yield from examination.of_forcing()
        # A dead rig is not driven on to be timed. A slip of the delay may pass for a reversal.
        if found.state != "faulty" and (yield from self._has_slipped()):
            return Diagnosis("passed")
        if self.branch and (examination := self._examination()):
            if found.state == "unknown":
                with suppress(Setback):
                    found = yield from examination.of_orbit(
                        may_hold=may_hold and self._session.leg.law.acts
                    )
            self._sound = found.state == "sound"
            place = self._session.leg.where(self.branch.last)
            if found.state in ("reversed", "faulty"):
                raise Halt("failed", f"a fault of the rig showed near {place}: {found.text}")
            if found.state == "passed":
                yield from self._session.warn(f"near {place}, {found.text}")
        return found

    def explained(self, halt: Halt) -> Plan[Halt | None]:
        """The reason for giving up. A fault of the rig takes the place of its symptom.

        There is none if a slip of the delay was to blame, which is now made up for.
        """
        earlier = self._slip
        try:
            if not (self._examined or self._session.is_slow):
                with suppress(RigError, OutOfTime):
                    yield from self._examine()
        except Halt as fault:
            return fault
        if earlier:
            return type(halt)("failed", f"{earlier}; and then {halt.finding.partition('. ')[0]}")
        return None if self._slip else halt

    def recheck(self) -> Plan[None]:
        """Warn if the first point has moved. A check that fails says nothing."""
        session, finding = self._session, ""
        if not (self.branch and self._unchecked) or session.is_slow:
            return
        self._unchecked, self.route = False, None
        with suppress(Setback, RigError, TooNoisy):
            if not session.leg.law.acts:
                finding = yield from start_has_moved(session, self.branch.first)
            elif not session.leg.kind.can_be_examined:
                finding = yield from first_has_moved(session, self.branch.first)
            elif examination := self._examination():
                finding = (yield from examination.of_orbit()).text
        with suppress(RigError):
            if (yield from slipped(session, at_the_end=True)):
                return
        if finding:
            yield from session.warn(f"the rig has drifted or changed during the run: {finding}")

    def reach(self, last: LastGood) -> Plan[Confirmation | None]:
        """Bring the rig to that orbit. If its state was unknown, say what was found there."""
        confirmation = None
        result: Solution | Failure | None
        while self.route is None or self.route[-1] != last.route[-1]:
            self._examined = False
            if self.route is None:
                result = yield from self._revisit(last)
                if isinstance(result, Solution):
                    confirmation = yield from self._confirm(last, result)
                    self._sound = True
            else:
                shared = sum(takewhile(bool, map(eq, self.route, last.route)))
                way = (*reversed(self.route[max(shared - 1, 0) :]), *last.route[shared:])
                result = yield from self._session.attempt(travel(self._session.rig, np.array(way)))
            if isinstance(result, Failure):
                self.route, self._slipped = None, False
                detail = f"{result.detail}, while returning to the last point"
                yield from self._count_loss(replace(result, detail=detail), last.orbit)
                self._slipped = False  # as that was on the way, and in another place
            else:
                self.route = last.route
        self._examined = False
        return confirmation

    def _confirm(self, last: LastGood, found: Solution) -> Plan[Confirmation]:
        """A change counts once a longer measurement shows it too, as the first had a new model."""
        session = self._session
        try:
            return (yield from confirm(session, last, found, doubted=self._lost))
        except Halt:
            step, fixed = session.leg.continuation.step, held_fixed(session, last)
            guess = Guess(last.route[-1], fixed, step, SEARCHES, step)
            again = (yield from session.correct(guess)) if session.leg.law.steerable else None
            if not isinstance(again, Solution):
                raise
        return (yield from confirm(session, last, again, doubted=self._lost))

    def _recapture(self, route: Array) -> Plan[None]:
        session = self._session
        yield from ensure_probed(session)
        session.forget()  # the rig may not be what it was
        if session.leg.origin:
            yield from arrive(session, checking=False)
        else:
            yield from capture(session.rig, route[0], AFTER_HOLDING if self._held else UNTRIED)
        yield from travel(session.rig, route)

    def _revisit(self, last: LastGood) -> Plan[Solution | Failure]:
        step = self._session.leg.continuation.step
        if len(last.route) == 1 and not self._session.leg.law.steerable:
            # The first point is the free rig's, which a baseline law may shift.
            result = yield from self._session.attempt(first_orbit(self._session))
        else:
            if failure := (yield from self._session.attempt(self._recapture(np.array(last.route)))):
                return failure
            guess = Guess(last.route[-1], held_fixed(self._session, last), step, 1, step)
            for _ in range(SEARCHES):
                result = yield from self._session.correct(guess)
                if not (isinstance(result, Failure) and result.cause == "diverged"):
                    break
        # Right after a loss, finding no orbit says more of the controller than of the rig.
        if isinstance(result, Failure) and result.cause == "diverged" and not self._lost:
            raise rig_has_changed(self._session, last, "there is no orbit near it")
        return result

    def setback(self, failure: Failure, orbit: Orbit, stepper: Stepper) -> Plan[None]:
        """Prepare to try again from `orbit` with a shorter step, or give up."""
        stepper.shrink()
        self._misses += failure.cause == "diverged"
        if failure.cause != "diverged":
            if failure.cause != "refused" or failure.let_go:
                self.route = None
            yield from self._count_loss(failure, orbit)
        elif stepper.stalled:
            yield from self._session.mark_loss(failure.detail, orbit)
            cause = WITHIN_NOISE if stepper.within_noise else at_dead_end(self._session.leg, orbit)
            if shown := self._what_showed():
                cause = f"{shown}, and the branch may bend too sharply to be followed"
            raise Unheld(
                "failed",
                f"no progress beyond {self._session.leg.where(orbit)}, even with the shortest "
                f"step: {failure.detail}",
                advice=cause,
            )
        elif self._misses == LASTING and not self._session.is_slow:
            # A rig that has changed under a firm controller is not lost. Its orbits are.
            yield from self._examine()
            self._lost |= self.route is None

    def _count_loss(self, failure: Failure, orbit: Orbit) -> Plan[None]:
        """A knock or a dropout may do anything once. Feedback that shakes is not tried again."""
        yield from self._session.mark_loss(failure.detail, orbit)
        leg, bending = self._session.leg, self._session.rig.bending
        if bending and failure.cause != "too weak":  # a knock or a dropout is no bend of the mode
            bending.restore()
        place, spent = f"near {leg.where(orbit)}", self._recoveries == leg.continuation.recoveries
        # An order that is refused leaves the rig under control. But a signal that nears its
        # limit, or a drive that has learnt to, may be a fault's doing.
        suspect = failure.let_go or failure.overdriven
        harmless = failure.cause == "refused" and (self._recoveries or not suspect)
        self._examined, passed = failure.cause == "unreadable", False
        if not (self._examined or harmless):
            passed = (yield from self._examine(may_hold=not failure.shakes)).state == "passed"
        if failure.cause == "invasive":
            raise Halt("failed", f"no true orbit was found {place}: {failure.detail}")
        after = f", after {self._recoveries} recoveries" if spent else ""
        if failure.cause == "refused" and spent:
            self._recoveries = 0
            detail = at_limit(leg, failure)
            raise InTheWay("failed", f"a limit is in the way {place}{after}: {detail}")
        self._recoveries, self._progress, self._lost = self._recoveries + 1, 0.0, True
        weak = failure.cause == "too weak" and not passed
        slips = self._slipped and self._sound and failure.cause in ("too weak", "lost")
        self._slipped = weak
        final = spent or slips or failure.cause == "too strong" or (weak and not self._held)
        doubted = weak or (self._recoveries > 1 and failure.cause != "refused" and not passed)
        if (final or doubted) and not passed and (yield from self._redesign(failure)):
            return
        if final:
            yield from self._give_up(failure, place + after, slips=slips)
