"""Following a fold in two parameters, with no model.

The unknowns are the two parameters, and the one equation is that the branch turns there. So a fold
curve is one more problem for `follow`: the stepper predicts it in the plane of the parameters, and
a slice corrects each point.
"""

from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.polynomial import polynomial

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.bounds import Edge, edge_reached, edges_of
from foldtrack.methods.continuation.cusps import Cusp, Sharpness, cusp_ahead
from foldtrack.methods.continuation.problem import Problem
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.continuation.stopping import Tally
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.legs.curves.slices import INNER, Fold, Slice, half_width, slice_across
from foldtrack.methods.legs.recovery.confirmation import LastGood
from foldtrack.methods.legs.recovery.returning import InTheWay, Recovery
from foldtrack.methods.legs.requests import Plan, PlanRequest
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.sources.adaptive import averaging_for
from foldtrack.methods.packing import vector
from foldtrack.protocols.campaign import Stop
from foldtrack.protocols.events import Bifurcation, FoldPoint
from foldtrack.protocols.messages import Failure, Guess, Solution, Vector

# The second parameter is pinned, so that the points lie at even values of it. Where it has less
# than this share of the curve's direction, a slice would run nearly along the curve.
PINNED_SHARE = 0.3
# Slices in a row that may miss the fold. By then the step is at its shortest.
MOST_MISSES = 6
# After this many, one goes a whole step ahead, as only well beyond a cusp is it plain to see.
LOOK_BEYOND = 3
# The share of folds.step below which a step only repeats the last point.
SHORTEST = 1 / 6
# Points from which the next fold's response and its sharpness are predicted, by a line.
TRAIL = 3


class FoldCurve(Problem[PlanRequest, Any]):
    """One fold, from the branch outwards in one direction of the second parameter."""

    noun = "it"

    def __init__(
        self,
        session: Session,
        recovery: Recovery,
        name: tuple[int, int],
        fold: Bifurcation,
        route: list[Vector],
        known: list[FoldPoint],
    ) -> None:
        leg, space = session.leg, session.space
        folds = leg.folds
        self._session, self._recovery, self._known = session, recovery, known
        self._curve, self._heading = name
        self.stop = Stop(hours=leg.stop.hours)
        span = edges_of(1, folds.range, space.parameter_scales[1], folds.parameter, "folds.range")
        self._edges = span + [edge for edge in leg.edges() if edge.index < 2]
        # A curve's first point is the branch's own fold, measured again as a slice.
        self._last: Fold = known[0] if known else fold
        self._trail = [space.locate(self._last)]
        self._route = [*route, vector(self._trail[0])]
        self._stepper = Stepper(space.locate(fold)[:2], np.array([0.0, self._heading]), folds.step)
        self._stepper.step /= 3  # the first tangent ignores how the fold itself moves
        self._found = self._last  # the fold of the latest solution
        self._sense, self._noise, self._spent = 1, 0.0, session.clock.periods
        self._misses: list[Failure] = []
        self._averaging, self._blocked = 1.0, ""
        # The test function at this heading's points, and in the slices that found no fold.
        self._sharpness = [self._sharpness_at(point) for point in known[:1]]
        self._beyond: list[Sharpness] = []
        self.has_room = not edge_reached(self._stepper, span)
        for point in known[1:]:
            if point.heading == self._heading:
                self._advance(point)

    @property
    def stepper(self) -> Stepper:
        return self._stepper

    def edges(self) -> list[Edge]:
        return self._edges

    def tally(self) -> Tally:
        return Tally(len(self._known), len(self._known), 0, self._session.clock.rig_seconds)

    @property
    def lost(self) -> bool:
        return bool(self._blocked) or (len(self._misses) >= MOST_MISSES and not self._cusp_here())

    def ended(self) -> str:
        if cusp := self._cusp_here():
            return f"it ends in a cusp, near {self._located(cusp)}"
        if not self.lost:
            return ""
        value = self._last.parameters[self._session.space.slots[1]]
        second = f"{self._session.leg.folds.parameter} {value:.4g}"
        return self._blocked or (
            f"the fold was lost near {second}, {self._session.leg.where(self._last)}: "
            f"{self._misses[-1].detail}. Unless a cusp is near, resume with another "
            "continuation.tolerance or folds.step"
        )

    def prepare(self) -> Plan[None]:
        session = self._session
        fixed = (self._last.direction, vector(session.space.axis(_pinned(self._stepper.tangent))))
        # A fold point is interpolated, so it is confirmed less strictly than one that was held.
        error = session.leg.continuation.tolerance / 2
        yield from self._recovery.reach(LastGood(self._last, self._route, fixed, error))

    def guess(self) -> Guess:
        if not self._known:
            return self._stepper.guess(0.0)
        if len(self._misses) == LOOK_BEYOND and not self._cusp():
            self._stepper.step = self._session.leg.folds.step
        return super().guess()

    def solve(self, guess: Guess) -> Plan[Solution | Failure]:
        session, last = self._session, self._last
        self._sense = -self._sense  # start where the last slice ended
        centre, pinned = self._centre(np.array(guess.position)), _pinned(np.array(guess.fixed[0]))
        width = self._sense * half_width(session.leg.continuation, last, self._noise)
        cut = yield from slice_across(session, centre, last, pinned, width, self._averaging)
        if isinstance(cut, Failure):
            return cut
        self._noise = float(cut.errors.mean())
        found = cut.fold(session.space, self._side(cut.free))
        if isinstance(found, Failure):
            self._learn_from(cut)
            return found
        self._found, place = found, vector(session.space.locate(found)[:2])
        return Solution(place, place, 0.0, (vector(self._errors(found)),), len(cut.solutions))

    def strayed(self, guess: Guess, solution: Solution) -> bool:
        """A slice takes only a fold that lies within it, and bends as the last did."""
        return False

    def accept(self, solution: Solution) -> Plan[Failure | None]:
        session, found = self._session, self._found
        assert isinstance(found, FoldPoint)
        periods, self._spent = session.clock.periods - self._spent, session.clock.periods
        point = yield from session.tell(
            replace(found, curve=self._curve, heading=self._heading, periods=periods)
        )
        if self._known:
            self._advance(point)
        else:
            self._sharpness.append(self._sharpness_at(point))
        self._known.append(point)
        self._last, self._misses, self._averaging = point, [], 1.0
        self._recovery.advanced(self._route, self._stepper.step)
        return None

    def setback(self, failure: Failure) -> Plan[None]:
        stepper = self._stepper
        if failure.cause == "diverged":
            self._misses.append(failure)
            stepper.step = max(stepper.step / 2, SHORTEST * self._session.leg.folds.step)
            return
        try:
            yield from self._recovery.setback(failure, self._last, stepper)
        except InTheWay as halt:
            self._blocked = halt.outcome.reason

    def _errors(self, point: FoldPoint) -> Array:
        errors = [point.parameter_error or 0.0, point.second_error]
        return np.asarray(np.divide(errors, self._session.space.parameter_scales))

    def _advance(self, point: FoldPoint) -> None:
        position = self._session.space.locate(point)
        self._stepper.add(position[:2], length(self._errors(point)))
        self._trail = [*self._trail[1 - TRAIL :], position]
        self._route = [*self._route, vector(position)]
        self._sharpness = [*self._sharpness[1 - TRAIL :], self._sharpness_at(point)]
        self._last = point

    def _centre(self, parameters: Array) -> Array:
        """The expected fold. Its response is known only roughly, so a line predicts that."""
        trail = np.array(self._trail)
        if len(trail) == 1:
            return np.append(parameters, trail[0, 2:])
        arcs = (trail[:, :2] - parameters) @ self._stepper.tangent
        return np.append(parameters, polynomial.polyfit(arcs, trail[:, 2:], 1)[0])

    @property
    def _normal(self) -> Array:
        along = self._stepper.tangent
        return np.array([along[1], -along[0]])

    def _side(self, free: int) -> float:
        """The sign of the fold's curvature in a parameter, which need not be the last free one."""
        return float(self._normal @ self._last.bend[:2] * self._normal[free])

    def _sharpness_at(self, point: FoldPoint) -> Sharpness:
        bend = np.array(point.bend[:2])
        half = abs(self._normal @ bend) / 2
        # An earlier release stored no error, and its slices were about this good.
        share = point.bend_error / length(bend) or 0.25
        return Sharpness(self._session.space.locate(point)[:2], half**2, 2 * share * half**2)

    def _learn_from(self, cut: Slice) -> None:
        """A slice that lies to one side of the steepest part says nothing of the cusp.

        One that leaves open whether there is a fold calls for more accurate orbits.
        """
        if abs(cut.flattest()) <= INNER * cut.width:
            across = self._normal[cut.free] ** 2
            value, error = cut.sharpness()
            place = cut.positions[:, :2].mean(axis=0)
            self._beyond.append(Sharpness(place, across * value, across * error))
            if abs(value) < LIKELY * error:
                tolerance = self._session.leg.continuation.tolerance
                self._averaging = 2 * max(self._averaging, averaging_for(cut.error, tolerance))

    def _cusp(self) -> Cusp | None:
        seen = [*self._sharpness, *self._beyond]
        return cusp_ahead(seen, self._stepper.position, self._stepper.tangent) if seen else None

    def _cusp_here(self) -> Cusp | None:
        """The cusp, once it is bracketed and no further fold can be measured before it."""
        cusp, shortest = self._cusp(), SHORTEST * self._session.leg.folds.step
        near = cusp and cusp.distance < shortest + cusp.error
        return cusp if near or len(self._misses) >= LOOK_BEYOND else None

    def _located(self, cusp: Cusp) -> str:
        space, stepper = self._session.space, self._stepper
        place = np.array(stepper.guess(cusp.distance).position)
        values = place * space.parameter_scales
        names = [self._session.leg.setup.names[slot] for slot in space.slots]
        return f"{names[1]} {values[1]:.3g}, {names[0]} {values[0]:.4g}"


def _pinned(tangent: Array) -> int:
    return int(abs(tangent[1]) >= PINNED_SHARE * length(tangent))
