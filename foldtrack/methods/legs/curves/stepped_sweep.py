"""A stepped sine as a problem to follow: out, and back, with no feedback.

The steps are those of a branch's predictor, so they shorten as the curve steepens or bends. A step
that ends far from its prediction is taken back. If the rig then returns, the curve is only steep.
If not, the rig has two orbits there, and has jumped from one to the other; or else it has broken.
So the first point is measured again before anything beyond counts.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.continuation.stopping import Tally
from foldtrack.methods.control.limits import overreach
from foldtrack.methods.evidence import CERTAIN
from foldtrack.methods.legs.curves.branch import Branch, PointMaker
from foldtrack.methods.legs.curves.jumping import swelling
from foldtrack.methods.legs.curves.sweep_state import SweepState
from foldtrack.methods.legs.recovery.advice import at_limit
from foldtrack.methods.legs.recovery.diagnosis import FAINT
from foldtrack.methods.legs.recovery.free_start import check_start
from foldtrack.methods.legs.recovery.returning import Recovery
from foldtrack.methods.legs.requests import Halt, Plan
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.starting import ensure_probed
from foldtrack.methods.packing import unpack, vector
from foldtrack.methods.signals.delay import periods_late
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.events import Jump, Notice
from foldtrack.protocols.messages import Failure, Guess, Solution

# Towards a fold, a step of the parameter is at least this share of what the last one suggests.
SLOWEST = 1 / 3


class SteppedSweep(Branch):
    state: SweepState

    def __init__(
        self, session: Session, recovery: Recovery, state: SweepState, maker: PointMaker
    ) -> None:
        super().__init__(session, recovery, state, maker)
        self._settings = session.leg.continuation
        self._skipped = 0  # steps since the last point at which the rig had no periodic motion

    def _end(self) -> Edge:
        """Of this pass."""
        state = self.state
        if state.way != self._session.leg.way:
            start = self._session.space.locate(state.first)[0]
            return Edge(0, start, state.way, "the sweep is back at its start")
        ends = (e for e in self._session.leg.edges() if (e.index, e.side) == (0, state.way))
        none = Edge(0, state.way * math.inf, state.way, "")
        return min(ends, key=lambda edge: edge.side * edge.value, default=none)

    def edges(self) -> list[Edge]:
        return [edge for edge in self._session.leg.edges() if edge.index]

    def ended(self) -> str:
        state, end = self.state, self._end()
        room = end.room(self.stepper.position)
        if self._skipped and not self._skipped * self._settings.step < room < math.inf:
            self._skipped = 0
            return (
                f"the rig jumped from {self._session.leg.where(state.last)} to no periodic motion"
            )
        if room < 1e-9:
            return end.reason
        # A way back that nobody asked for is only to find the stretches that the jumps left out.
        laps = [jump.lap - state.first.lap for jump in state.jumps]
        unasked = state.lap - state.first.lap >= self._settings.passes and not state.leap
        if unasked and laps.count(1) >= laps.count(0) > 0:
            slot = self._session.space.slots[0]
            if state.way * (state.last.parameters[slot] - state.jumps[0].parameters[slot]) >= 0:
                return "the sweep is back on the stretch from its start"
        return ""

    def tally(self) -> Tally:
        """A jump leaves out two folds."""
        state = self.state
        jumps = sum(j.lap == state.lap and j.after < state.last.number for j in state.jumps)
        return super().tally()._replace(folds=2 * jumps * (state.way == self._session.leg.way))

    def prepare(self) -> Plan[None]:
        """The way to the last point is that by which it was reached, if there is no shorter."""
        state, session = self.state, self._session
        if self._recovery.route is not None:
            return
        yield from ensure_probed(session)
        place, self._recovery.route = session.leg.where(state.last), state.route
        for route in map(np.array, (state.route[-1:], state.route)):
            yield from check_start(session, state.first)
            if state.leap:
                return
            while len(route) and self._is_at(route[0], (yield from self._visit(route[0]))):
                route = route[1:]
            if not len(route):
                text = f"the last point, at {place}, is unchanged"
                yield from session.tell(Notice(kind="recovered", text=text))
                return
        if len(route) > 1 or state.last.lap != state.lap:  # or else it has jumped a step sooner
            raise Halt("failed", f"the sweep no longer leads to its last point, at {place}")

    def guess(self) -> Guess:
        state, stepper, space = self.state, self.stepper, self._session.space
        state.slow_down()
        here, way = stepper.position, state.way
        ahead = np.array(stepper.guess().position) - here
        if state.leap:
            ahead = (state.leap.to / space.parameter_scales[0] - here[0]) * space.axis(0)
            ahead[0] += way * self._skipped * self._settings.step
        elif stepper.travelled:
            secant = here - state.route[-2]
            least = secant * SLOWEST * stepper.step / length(secant)
            ahead = max(ahead, least, key=lambda step: way * step[0])
        size = (self._settings.increment or 0.0) / space.parameter_scales[0]
        size = abs(ahead[0]) if state.leap or not size else size
        position = here + ahead * min(size, self._end().room(here)) / abs(ahead[0])
        return Guess(vector(position), (vector(way * space.axis(0)),), stepper.step)

    def _visit(self, position: Array) -> Plan[Solution | Failure]:
        return self._session.correct(Guess(vector(position), (), 0.0))

    def _is_at(self, position: Array, found: Solution | Failure) -> bool:
        """Whether the rig is on the orbit that was expected, rather than another."""
        if isinstance(found, Failure):
            return False
        near, space = self._settings.step / 2, self._session.space
        if self._session.leg.kind.has_zero:
            near = min(near, FAINT * length(position[space.split + 1 :]))
        noise = CERTAIN * math.hypot(distance_error(found), self.state.last.distance_error)
        return length(found.position - position) < max(near, noise)

    def _unguarded(self, guess: Array) -> str:
        """Why a step is not safe. After a long delay, a jump is over before the guard can act."""
        leg, last = self._session.rig.leg, self.state.last
        if excess := overreach(leg.limits, synthesise(leg.space.coefficients(guess), leg.samples)):
            return f"the next orbit {excess}"
        late, mean = periods_late(leg.setup, leg.samples), last.coefficients[0]
        if late <= 1 or not leg.kind.has_zero:
            return ""
        motion = swelling(leg.space, self.state.latest, guess) * (unpack(last.response) - mean)
        excess = overreach(leg.limits, mean + motion)
        return excess and (
            f"the rig may be about to jump, with a swing that {excess}, and the guard would act "
            f"only {late:.0f} periods later. Lower the forcing, or sweep the other way"
        )

    def solve(self, guess: Guess) -> Plan[Solution | Failure]:
        session, state, position = self._session, self.state, np.array(guess.position)
        if danger := self._unguarded(position):
            return Failure("refused", danger)
        found = yield from self._visit(position)
        if state.leap or self._is_at(position, found) or _is_trouble(found):
            return found
        if self._is_at(self.stepper.position, (yield from self._visit(self.stepper.position))):
            if not (self._settings.increment or self.stepper.stalled):
                return Failure("diverged", "the step was too long")
            if isinstance(found, Solution):
                return (yield from self._visit(position))
        yield from check_start(session, state.first)
        found = yield from self._visit(position)
        if not (self._is_at(position, found) or _is_trouble(found)):  # or it was only a knock
            last, to = state.last, session.space.parameters(position)[session.space.slots[0]]
            left = {
                key: getattr(last, key)
                for key in ("parameters", "coefficients", "response_amplitude")
            }
            state.absorb(
                (yield from session.tell(Jump(**left, lap=state.lap, after=last.number, to=to)))
            )
        return found

    def accept(self, solution: Solution) -> Plan[Failure | None]:
        self._skipped = 0
        return super().accept(solution)

    def strayed(self, guess: Guess, solution: Solution) -> bool:
        return False

    def landing(self, guess: Guess, solution: Solution) -> None:
        """Without a reference, nothing can hold the response to an edge."""

    def _along(self, tangent: Array, chord: Array) -> Array:
        return tangent if self.state.leap else chord

    def setback(self, failure: Failure) -> Plan[None]:
        session, last = self._session, self.state.last
        place = session.leg.where(last)
        if failure.cause == "diverged":
            self.stepper.shrink()
        elif _is_trouble(failure):
            yield from session.mark_loss(failure.detail, last)
            what = (
                "a limit is in the way" if failure.cause == "refused" else "nothing can be measured"
            )
            raise Halt("failed", f"{what} near {place}: {at_limit(session.leg, failure)}")
        else:
            if not self._skipped:
                text = f"no periodic motion was found just beyond {place}: {failure.detail}"
                yield from session.warn(text)
            self._skipped, self._recovery.route = self._skipped + 1, None


def _is_trouble(found: Solution | Failure) -> bool:
    """Whether it says nothing of the rig's orbits."""
    return isinstance(found, Failure) and found.cause in ("refused", "unreadable")
