"""The rig's own branch, as a problem to follow.

Its equations say that the control vanishes, which is the paper's M(p, r) = r. Each guess goes to
the corrector as a task, and each point to the journal as an event.
"""

import math

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.points import invasion, make_point
from foldtrack.methods.continuation.problem import Problem
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.continuation.stopping import Tally
from foldtrack.methods.experiment.branch_state import BranchState
from foldtrack.methods.experiment.confirmation import LastGood
from foldtrack.methods.experiment.dialogues import Plan, PlanAnswer, PlanRequest
from foldtrack.methods.experiment.recovery import Recovery
from foldtrack.methods.experiment.session import Halt, Session
from foldtrack.methods.stability.crossings import verdict
from foldtrack.methods.stability.identification import balanced_seeds
from foldtrack.protocols.events import Point
from foldtrack.protocols.messages import Failure, Guess, Multipliers, Probe, Solution

# Where the tangent's parameter part is smaller than this, a fold is near. Its place rests on these
# few points alone, and is what users read off, so they are averaged this much longer.
NEAR_FOLD, FOLD_AVERAGING = 0.12, 2.5
# A sweep has fallen off its branch when one step takes the response this share of limits.deviation
# from both the last point and the tangent. Near a fold even a short step moves it far.
SWEEP_JUMP = 0.6


class PointMaker:
    """Makes points of solutions, and measures their stability if the campaign asks for that."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._seeds = balanced_seeds(session.campaign) if session.campaign.stability.measure else []

    def point(self, found: Solution, tangent: Array, last: Point | None) -> Plan[Point | Failure]:
        session = self._session
        point = make_point(session.space, found, tangent, last.number + 1 if last else 0)
        stability = session.campaign.stability
        if stability.measure and point.number % stability.every == 0:
            probe = Probe(found.position, self._seeds[point.number % len(self._seeds)])
            result = yield from session.ask(probe)
            if isinstance(result, Failure):
                return result
            assert isinstance(result, Multipliers)
            point = replace(point, multipliers=result, stable=verdict(result))
        return replace(point, periods=session.periods - (last.period if last else 0))


class Branch(Problem[PlanRequest, PlanAnswer]):
    """One pass after another along the orbits at which the control vanishes."""

    def __init__(
        self, session: Session, recovery: Recovery, state: BranchState, maker: PointMaker
    ) -> None:
        self._recovery, self.stop = recovery, session.campaign.stop
        self._session, self._state, self._maker = session, state, maker

    @property
    def stepper(self) -> Stepper:
        return self._state.stepper

    def edges(self) -> list[Edge]:
        return self._state.edges()

    def report(self, *, flush: bool = False) -> Plan[None]:
        """Tell of the bifurcations that are located; with `flush`, of all that can be."""
        state = self._state
        if flush:
            state.flush()
        while state.due:
            state.absorb((yield from self._session.tell(state.due[0])))

    def tally(self) -> Tally:
        return self._state.tally(self._session.rig_seconds)

    def prepare(self) -> Plan[None]:
        state = self._state
        last = LastGood(state.last, state.route, state.fixed(), state.last.distance_error)
        if confirmed := (yield from self._recovery.reach(last)):
            solution, shift = confirmed
            if shift:
                state.absorb(shift)
                self._recovery.route = state.route
            self.stepper.foresee(solution.forecast)

    def guess(self) -> Guess:
        self._state.slow_down()
        return self._state.conditions.imposed_on(super().guess())

    def solve(self, guess: Guess) -> Plan[Solution | Failure]:
        settings = self._session.campaign.continuation
        near_fold = abs(guess.fixed[0][0]) < NEAR_FOLD
        averaging_factor = FOLD_AVERAGING if near_fold else 1.0
        found = yield from self._session.ask(
            replace(guess, averaging_factor=averaging_factor, horizon=settings.step)
        )
        assert isinstance(found, Solution | Failure)
        return found

    def accept(self, solution: Solution) -> Plan[Failure | None]:
        session, state, stepper = self._session, self._state, self.stepper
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
        yield from self._recovery.setback(failure, self._state.last, self.stepper)


class Sweep(Branch):
    """Stepping the parameter and waiting, as the baselines do, until the orbit is lost."""

    _warned = False

    def guess(self) -> Guess:
        return self._state.sweep_guess()

    def solve(self, guess: Guess) -> Plan[Solution | Failure]:
        session, tangent = self._session, self.stepper.tangent
        found = yield from session.ask(guess)
        if isinstance(found, Solution):
            chord = np.array(found.position) - self.stepper.position
            surprise = chord - tangent * chord[0] / tangent[0]
            least = min(length(chord[1:]), length(surprise))
            if least <= SWEEP_JUMP * session.campaign.limits.deviation:
                return (yield from self._with_invasion(found))
            found = Failure("lost", "the rig jumped to another orbit")
        assert isinstance(found, Failure)
        last = self._state.last
        yield from session.mark_loss(found.detail, last)
        value = session.space.parameters(np.array(guess.position))[session.space.slots[0]]
        place = f"on the step to {value:.5g} from {session.where(last)}"
        raise Halt("failed", f"the orbit was lost {place}: {found.detail}")

    def strayed(self, guess: Guess, solution: Solution) -> bool:
        return False

    def landing(self, guess: Guess, solution: Solution) -> None:
        """Without a reference, nothing can hold the response to an edge."""

    def _along(self, tangent: Array, chord: Array) -> Array:
        return chord

    def _with_invasion(self, found: Solution) -> Plan[Solution]:
        """A baseline cannot undo what is left of its command, so that widens the error bars."""
        campaign = self._session.campaign
        shift = invasion(campaign, self._session.space, found)
        if shift > campaign.continuation.tolerance and not self._warned:
            self._warned = True
            text = (
                "the control does not vanish, which shifts the orbit and widens the error bars: "
                f'control.law = "{campaign.control.law}" suits equilibria only'
            )
            yield from self._session.warn(text)
        error = length(np.array(found.spread[0]))
        spread = np.array(found.spread) * math.hypot(1.0, shift / (error or 1.0))
        return replace(found, spread=tuple(map(tuple, spread.tolist())))
