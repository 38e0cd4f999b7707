"""The rig's own branch, as a problem to follow.

Its equations say that the control vanishes, which is the paper's M(p, r) = r. Each guess goes to
the corrector, and each point to the journal as an event.
"""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.points import invasion, make_point
from foldtrack.methods.continuation.problem import Problem
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.continuation.stopping import Tally
from foldtrack.methods.evidence import CLEAR
from foldtrack.methods.legs.curves.branch_state import BranchState
from foldtrack.methods.legs.recovery.confirmation import Changed, LastGood
from foldtrack.methods.legs.recovery.returning import Recovery
from foldtrack.methods.legs.requests import Halt, Plan, PlanRequest
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.measuring_multipliers import OrbitProbe
from foldtrack.methods.stability.crossings import verdict
from foldtrack.protocols.events import Point, Withdrawal
from foldtrack.protocols.messages import Failure, Guess, Solution

# Where the tangent's parameter part is smaller than this, a fold is near. Its place rests on these
# few points alone, and is what users read off, so they are averaged this much longer.
NEAR_FOLD, FOLD_AVERAGING = 0.12, 2.5
# A sweep has fallen off its branch when one step takes the response this share of limits.deviation
# from both the last point and the tangent. Near a fold even a short step moves it far.
SWEEP_JUMP = 0.6
_ANEW = Failure("diverged", "the step is to be taken anew, and no shorter")
_NOT_ALLOWED_FOR = "which the latest points had not allowed for; they are measured again"


class PointMaker:
    """Makes points of solutions, and measures their stability if the campaign asks for that."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._probe = OrbitProbe(session.leg) if session.leg.stability.measure else None

    def point(self, found: Solution, tangent: Array, last: Point | None) -> Plan[Point | Failure]:
        session = self._session
        point = make_point(session.space, found, tangent, last.number + 1 if last else 0)
        if slow := session.rig.slow:
            point = replace(point, coupled=slow.rings_at(point.parameters[1]), heats=slow.heats)
        stability = session.leg.stability
        if not session.leg.law.acts:  # the rig has stayed there by itself
            point = replace(point, stable=True)
        if self._probe and point.number % stability.every == 0:
            structure = session.probed.structure if session.probed else None
            facts = session.rig, np.array(found.position), point.number, structure
            result = yield from session.attempt(self._probe.multipliers(*facts))
            if isinstance(result, Failure):
                return result
            point = replace(point, multipliers=result, stable=verdict(result))
        return replace(point, periods=session.clock.periods - (last.period if last else 0))


class Branch(Problem[PlanRequest, Any]):
    """One pass after another along the orbits at which the control vanishes."""

    def __init__(
        self, session: Session, recovery: Recovery, state: BranchState, maker: PointMaker
    ) -> None:
        self._recovery, self.stop = recovery, session.leg.stop
        self._session, self.state, self._maker = session, state, maker
        self._told = False  # of a slow state

    @property
    def stepper(self) -> Stepper:
        return self.state.stepper

    def edges(self) -> list[Edge]:
        return self.state.edges()

    def report(self, *, flush: bool = False) -> Plan[None]:
        """Tell of the bifurcations that are located; with `flush`, of all that can be."""
        state = self.state
        if flush:
            yield from self._allow_for_slow_state()
            state.flush()
        while state.due:
            state.absorb((yield from self._session.tell(state.due[0])))
        if flush and (slow := self._session.rig.slow) and slow.warning and not self._told:
            self._told = True
            yield from self._session.warn(slow.warning)

    def tally(self) -> Tally:
        return self.state.tally(self._session.clock.rig_seconds)

    def prepare(self) -> Plan[None]:
        state, recovery = self.state, self._recovery
        last = LastGood(state.last, state.route, state.fixed(), state.last.distance_error)
        ahead = np.array(self.stepper.guess().position)
        yield from recovery.keep_up(self._session.space.frequency(ahead))
        try:
            confirmed = yield from recovery.reach(last)
        except Changed:
            if not (yield from self._blame_the_points()):
                raise
            return (yield from self.prepare())
        if confirmed:
            solution, shift = confirmed
            if shift:
                state.absorb(shift)
                self._recovery.route = state.route
            self.stepper.foresee(solution.forecast)

    def _blame_the_points(self) -> Plan[bool]:
        """Withdraw those that may never have held. A rig that has changed moves the others too."""
        state, slow = self.state, self._session.rig.slow
        if state.lap or state.last is state.first:
            return False
        if (yield from self._allow_for_slow_state()):
            return True
        if slow and slow.heats and not state.last.heats:  # and which of them it shifts is not known
            yield from self._withdraw(state.first.period + 1, f"{slow}, {_NOT_ALLOWED_FOR}")
            return True
        replaced, self._recovery.replaced = self._recovery.replaced, False
        if replaced:
            reason = "the controller was failing at the last point, which is measured again"
            yield from self._withdraw(state.last.period, reason)
        return replaced

    def guess(self) -> Guess:
        self.state.slow_down()
        space, slow = self._session.space, self._session.rig.slow
        if slow and space.slots[0] == 1:
            leeway = slow.leeway(self.state.last.parameters[1])
            self.stepper.allow(leeway / space.parameter_scales[0])
        return self.state.conditions.imposed_on(super().guess())

    def solve(self, guess: Guess) -> Plan[Solution | Failure]:
        settings = self._session.leg.continuation
        slopes = abs(guess.fixed[0][0]), abs(self.stepper.tangent[0])
        averaging_factor = FOLD_AVERAGING if slopes[0] < NEAR_FOLD else 1.0
        # A branch that stays upright within its errors may hide a pair of folds.
        error = (self.state.last.parameter_error or 0.0) / self._session.space.parameter_scales[0]
        if max(slopes) < min(NEAR_FOLD / 4, CLEAR * error / settings.step):
            averaging_factor **= 4
        guess = replace(guess, averaging_factor=averaging_factor, horizon=settings.step)
        found = yield from self._session.correct(guess)
        if isinstance(found, Solution) and (
            yield from self._recovery.doubts_timing(found, self.state.last)
        ):
            return _ANEW
        return _ANEW if (yield from self._allow_for_slow_state()) else found

    def _allow_for_slow_state(self) -> Plan[bool]:
        """Withdraw the points that one has turned out to shift, and say whether there were any."""
        session, state = self._session, self.state
        if not (slow := session.rig.slow) or slow.found is None:
            return False
        since = slow.unchecked.withdraw()
        if since is None or state.last.period < since or state.last is state.first:
            return False
        if state.lap:
            yield from session.warn(
                f"{slow}, which points up to {state.last.number} do not allow for"
            )
            return False
        yield from self._withdraw(max(since, state.first.period + 1), f"{slow}, {_NOT_ALLOWED_FOR}")
        return True

    def _withdraw(self, since: int, reason: str) -> Plan[None]:
        self.state.absorb((yield from self._session.tell(Withdrawal(since=since, reason=reason))))

    def accept(self, solution: Solution) -> Plan[Failure | None]:
        session, state, stepper = self._session, self.state, self.stepper
        chord = np.array(solution.position) - stepper.position
        tangent = stepper.tangent_at(length(chord)) if stepper.travelled else chord
        point = yield from self._maker.point(solution, self._along(tangent, chord), state.last)
        if isinstance(point, Failure):
            return point
        state.absorb((yield from session.tell(replace(point, lap=state.lap, step=length(chord)))))
        stepper.foresee(solution.forecast)
        self._recovery.advanced(state.route, length(chord))
        yield from self.report()
        return None

    def _along(self, tangent: Array, chord: Array) -> Array:
        return tangent

    def setback(self, failure: Failure) -> Plan[None]:
        if failure is not _ANEW:
            yield from self._recovery.setback(failure, self.state.last, self.stepper)


class Sweep(Branch):
    """Stepping the parameter and waiting, as the baselines do, until the orbit is lost."""

    _warned = False

    def guess(self) -> Guess:
        return self.state.sweep_guess()

    def solve(self, guess: Guess) -> Plan[Solution | Failure]:
        session, tangent = self._session, self.stepper.tangent
        found = yield from session.correct(guess)
        if isinstance(found, Solution):
            chord = np.array(found.position) - self.stepper.position
            surprise = chord - tangent * chord[0] / tangent[0]
            least = min(length(chord[1:]), length(surprise))
            if least <= SWEEP_JUMP * session.leg.limits.deviation:
                return (yield from self._with_invasion(found))
            found = Failure("lost", "the rig jumped to another orbit")
        last = self.state.last
        yield from session.mark_loss(found.detail, last)
        value = session.space.parameters(np.array(guess.position))[session.space.slots[0]]
        place = f"on the step to {value:.5g} from {session.leg.where(last)}"
        raise Halt("failed", f"the orbit was lost {place}: {found.detail}")

    def strayed(self, guess: Guess, solution: Solution) -> bool:
        return False

    def landing(self, guess: Guess, solution: Solution) -> None:
        """Without a reference, nothing can hold the response to an edge."""

    def _along(self, tangent: Array, chord: Array) -> Array:
        return chord

    def _with_invasion(self, found: Solution) -> Plan[Solution]:
        """A baseline cannot undo what is left of its command, so that widens the error bars."""
        leg = self._session.leg
        shift = invasion(leg.control, self._session.space, found)
        if shift > leg.continuation.tolerance and not self._warned:
            self._warned = True
            text = (
                "the control does not vanish, which shifts the orbit and widens the error bars: "
                f'control.law = "{leg.control.law}" suits equilibria only'
            )
            yield from self._session.warn(text)
        error = length(np.array(found.spread[0]))
        spread = np.array(found.spread) * math.hypot(1.0, shift / (error or 1.0))
        return replace(found, spread=tuple(map(tuple, spread.tolist())))
