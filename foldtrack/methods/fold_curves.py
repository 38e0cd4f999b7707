"""Following a fold in two parameters, with no model.

Each point of the curve comes from a slice: five orbits of the branch across the predicted fold,
with one parameter pinned. The fold is the extreme of a cubic through the other parameter. The
same `Stepper` that predicts a branch predicts the curve.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from numpy.polynomial import polynomial

from foldtrack.methods.bounds import bounded_guess, edge_reached, edges_of, stop_edges
from foldtrack.methods.fourier import Array
from foldtrack.methods.newton import Steps
from foldtrack.methods.pilot import Anchor, Halt, Pilot
from foldtrack.methods.points import distance_error, response_amplitude
from foldtrack.methods.space import length, unit, vector
from foldtrack.methods.stepping import Stepper
from foldtrack.methods.survey import POINTS_IN_A_PASS, Survey
from foldtrack.methods.turning import fit_turn
from foldtrack.protocols.events import AnyEvent, Bifurcation, FoldPoint, LegEnd
from foldtrack.protocols.messages import Failure, Guess, Solution, Vector

OFFSETS = np.array([-2.0, -1.0, 0.0, 1.0, 2.0])  # of a slice's orbits, in steps of the branch
# The second parameter is pinned, unless it has less than this share of the curve's direction.
PINNED_SHARE = 0.3
# The cusp is reached when the fold's curvature has fallen to this share of its largest.
FLAT = 0.2

_NO_FOLD = Failure("diverged", "the branch does not turn where the fold should be")


def follow_folds(pilot: Pilot, survey: Survey, past: Sequence[AnyEvent]) -> Steps[str]:
    """Follow each fold of the branch, both ways, and say how each curve ended."""
    if not survey.folds:
        raise Halt("failed", "the branch has no fold to follow; widen [stop]")
    known = [event for event in past if isinstance(event, FoldPoint)]
    ended = {(e.curve, e.heading): e.reason for e in past if isinstance(e, LegEnd)}
    reasons = []
    for curve, fold in enumerate(survey.folds):
        route = survey.route[: fold.after + 1]
        for heading in (-1, 1):
            leg = _Leg(pilot, curve, heading, fold, route, [p for p in known if p.curve == curve])
            if leg.starts_on_edge():
                continue
            reason = ended.get((curve, heading))
            if reason is None:
                reason = yield from leg.follow(known)
                if not leg.at_edge():  # a wider range may yet reopen a leg that met its edge
                    yield from pilot.tell(LegEnd(reason=reason, curve=curve, heading=heading))
            reasons.append(f"fold curve {curve}: {reason}")
    return "; ".join(reasons)


class _Leg:
    """One fold curve, from the branch outwards in one direction of the second parameter."""

    def __init__(
        self,
        pilot: Pilot,
        curve: int,
        heading: int,
        fold: Bifurcation,
        route: list[Vector],
        known: list[FoldPoint],
    ) -> None:
        self._pilot, self._space = pilot, pilot.space
        self._curve, self._heading = curve, heading
        campaign, space = pilot.campaign, pilot.space
        folds = campaign.folds
        self._range = edges_of(
            1, folds.range, space.parameter_scales[1], folds.parameter, "folds.range"
        )
        self._edges = self._range + stop_edges(campaign, space)
        self._last: Bifurcation | FoldPoint = fold
        self._route = [*route, vector(space.locate(fold))]
        self._stepper = Stepper(space.locate(fold), heading * space.axis(1), folds.step)
        self._bend = np.zeros(space.size)
        self._sharpest = 0.0
        self._order = 1
        self._points = 0
        self._on_edge = bool(edge_reached(self._stepper, self._range))
        for index, point in enumerate(known):
            if index == 0 or point.heading == heading:
                self._absorb(point)

    def starts_on_edge(self) -> bool:
        return self._on_edge

    def at_edge(self) -> bool:
        return bool(edge_reached(self._stepper, self._edges))

    def _absorb(self, point: FoldPoint) -> None:
        position = self._space.locate(point)
        if self._points:  # the first one is the branch's own fold, measured as a slice
            self._stepper.add(position, self._error(point))
            self._route = [*self._route, vector(position)]
        self._points += 1
        self._last = point
        self._bend = np.array(point.bend)
        self._sharpest = max(self._sharpest, length(self._bend[:2]))

    def _error(self, point: Bifurcation | FoldPoint) -> float:
        """A fold's parameters are far better known than its response, which is flat there."""
        return self._pilot.campaign.continuation.tolerance

    def follow(self, known: list[FoldPoint]) -> Steps[str]:
        pilot, stepper = self._pilot, self._stepper
        spent = pilot.periods
        while not (reason := self._ended()):
            if late := pilot.out_of_time():
                raise Halt("finished", late)
            fixed = (self._last.direction, vector(self._space.axis(self._pinned(stepper.tangent))))
            yield from pilot.reach(Anchor(self._last, self._route, fixed, 0.0))
            guess = bounded_guess(stepper, self._edges) if self._points else stepper.guess(0.0)
            found = yield from self._slice(np.array(guess.position), np.array(guess.fixed[0]))
            if isinstance(found, Failure):
                if found is _NO_FOLD and stepper.step < pilot.campaign.folds.step / 4:
                    if length(self._bend[:2]) < self._sharpest / 2:
                        return self._cusp()
                    raise Halt("failed", f"the fold was lost near {pilot.where(self._last)}")
                yield from pilot.setback(found, self._last, stepper)
                continue
            point = yield from pilot.tell(replace(found, periods=pilot.periods - spent))
            spent = pilot.periods
            known.append(point)
            self._absorb(point)
            pilot.advanced(self._route, stepper.step)
        return reason

    def _ended(self) -> str:
        if length(self._bend[:2]) < FLAT * self._sharpest:
            return self._cusp()
        if self._stepper.closed:
            return "it closed on itself"
        if self._points >= POINTS_IN_A_PASS:
            return f"it has {POINTS_IN_A_PASS} points"
        return edge_reached(self._stepper, self._edges)

    def _cusp(self) -> str:
        name = self._pilot.campaign.folds.parameter
        value = self._last.parameters[self._space.slots[1]]
        return f"it ends in a cusp, just beyond {name} {value:.4g}, {self._pilot.where(self._last)}"

    @staticmethod
    def _pinned(tangent: Array) -> int:
        return int(abs(tangent[1]) >= PINNED_SHARE * length(tangent[:2]))

    def _slice(self, centre: Array, tangent: Array) -> Steps[FoldPoint | Failure]:
        pilot = self._pilot
        step = pilot.campaign.continuation.step
        direction, pinned = np.array(self._last.direction), self._pinned(tangent)
        bend = self._bend.copy()
        bend[pinned] = 0.0
        fixed = (vector(direction), vector(self._space.axis(pinned)))
        self._order = -self._order  # start where the last slice ended
        offsets = self._order * step * OFFSETS
        solutions: list[Solution] = []
        misses = [np.zeros(len(centre))]
        for offset in offsets:
            expected = centre + offset * direction + offset**2 / 2 * bend
            miss = 2 * misses[-1] - misses[-2] if len(misses) > 2 else misses[-1]
            found = yield from pilot.ask(Guess(vector(expected + miss), fixed, 2 * step))
            if isinstance(found, Failure):
                return found
            assert isinstance(found, Solution)
            solutions.append(found)
            misses.append(found.position - expected)
        return self._fold_in(offsets, solutions, 1 - pinned)

    def _fold_in(self, offsets: Array, solutions: list[Solution], free: int) -> FoldPoint | Failure:
        space = self._space
        positions = np.array([solution.position for solution in solutions])
        errors = np.array([distance_error(solution) for solution in solutions])
        turn = fit_turn(offsets, positions[:, free], errors, 3)
        edge = float(offsets.max())
        if turn is None or abs(turn.at) > 0.75 * edge or turn.curvature * self._bend[free] < 0:
            return _NO_FOLD
        if abs(turn.curvature) * edge**2 / 2 < 5 * turn.error:
            return _NO_FOLD
        amplitudes = [response_amplitude(space, solution) for solution in solutions]
        local = polynomial.polyfit(offsets - turn.at, np.column_stack([positions, amplitudes]), 3)
        position, slope = local[0, :-1], local[1, :-1]
        position[free], position[1 - free] = turn.value, positions[0, 1 - free]
        slope[:2] = 0.0
        scaled_errors = np.eye(2)[free] * turn.error * space.parameter_scales
        return FoldPoint(
            curve=self._curve,
            heading=self._heading,
            parameters=space.parameters(position),
            coefficients=space.coefficients(position),
            response_amplitude=float(local[0, -1]),
            parameter_error=float(scaled_errors[0]),
            second_error=float(scaled_errors[1]),
            periods=0,
            direction=vector(unit(slope)),
            bend=vector(2 * local[2, :-1] / (slope @ slope)),
        )
