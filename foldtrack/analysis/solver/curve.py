"""The model's orbits as a problem for the loop that follows the rig's."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Never

import numpy as np

from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.solver.shooting import ModelOrbit
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation import stepping
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.corrector import Immediate, answered, result_of
from foldtrack.methods.continuation.problem import ELSEWHERE, Problem, follow
from foldtrack.methods.continuation.stopping import End, Tally
from foldtrack.methods.packing import vector
from foldtrack.protocols.messages import Failure, Guess, Solution

# Points cost no rig time, so they lie closer than the rig's, and draw a smooth line.
STEP_SHARE = 0.5
# A larger kink, in rad, means that a step has landed on a branch that crosses this one.
KINK = 0.05
# Scales that nobody fitted to the rig can make its features tiny. So with those, steps may shrink
# to these shares of the longest: to enter a resonance, and before the branch is given up.
NARROWEST, SHORTEST = 2.0**-9, 2.0**-12
# The share of an amplitude by which a curve may end short of it.
_SHORT = 1e-4


class Circle(Edge):
    """An edge of the amplitude, without the allowance that spares a rig another measurement."""

    def reached(self, stepper: stepping.Stepper) -> bool:
        return super().reached(stepper) and self.room(stepper.position) <= _SHORT * self.value


class ModelCurve(Problem[Never, object]):
    """From `start`, on the side of `heading`. Following it raises `ModelError` where it stalls."""

    def __init__(
        self,
        tracer: Tracer,
        start: ModelOrbit,
        heading: Array,
        edges: Sequence[Edge],
        longest: float = math.inf,
    ) -> None:
        self._tracer, self._heading = tracer, heading
        self._edges = [Circle(*astuple(edge)) if edge.radial else edge for edge in edges]
        self._longest = min(STEP_SHARE * tracer.campaign.continuation.step, longest)
        shortest = SHORTEST if tracer.wary else stepping.SHORTEST
        tangent, delays = start.tangent(heading), tracer.shooting.delays()
        self._stepper = stepping.Stepper(
            start.position, tangent, self._longest, shortest=shortest, symmetries=delays
        )
        self._retrying = False
        self.orbits = [start]

    @property
    def stepper(self) -> stepping.Stepper:
        return self._stepper

    def followed(self) -> End:
        return result_of(follow(self))

    def edges(self) -> Sequence[Edge]:
        return self._edges

    def tally(self) -> Tally:
        return Tally(len(self.orbits), len(self.orbits))

    def guess(self) -> Guess:
        guess, last = super().guess(), self.orbits[-1]
        if self._retrying and self._tracer.wary:
            # After a sharp bend, the stepper's fit can point askew however short the step.
            tangent = last.tangent(self._heading)
            ahead = last.position + self._stepper.step * tangent
            guess = Guess(vector(ahead), (vector(tangent),), guess.reach)
        self._retrying = True
        return guess

    def solve(self, guess: Guess) -> Immediate[Solution | Failure]:
        return self._tracer.solve(guess)

    def strayed(self, guess: Guess, solution: Solution) -> bool:
        last, found = self.orbits[-1], self._tracer.latest
        share = self._stepper.step / self._longest
        # A kink that outlasts short steps is the plant's own.
        kinked = share > 1 / 16 and _kink(last, found) > KINK
        watchful = self._tracer.wary and share > NARROWEST
        # Just past a corner, the stepper's fit can point back along the way here.
        back = (found.position - last.position) @ last.tangent(self._heading) < 0
        if back or kinked or (watchful and _skips_resonance(last, found)):
            self._stepper.shrink()
            return True
        return super().strayed(guess, solution)

    def accept(self, solution: Solution) -> Immediate[Failure | None]:
        found = self._tracer.latest
        self._heading, self._retrying = found.position - self.orbits[-1].position, False
        self._stepper.add(found.position)
        self._keep(found)
        return answered(None)

    def _keep(self, orbit: ModelOrbit) -> None:
        self.orbits.append(orbit)

    def setback(self, failure: Failure) -> Immediate[None]:
        self._stepper.shrink()
        if self._stepper.stalled:
            sharp = "it turns too sharply; lower continuation.step"
            trouble = sharp if failure is ELSEWHERE else failure.detail
            raise ModelError(f"the branch could not be followed: {trouble}")
        return answered(None)


class Towards(ModelCurve):
    """To the edge `goal`, for as long as the curve heads for it."""

    def __init__(self, tracer: Tracer, start: ModelOrbit, heading: Array, goal: Edge) -> None:
        super().__init__(tracer, start, heading, [goal])

    def ended(self) -> str:
        last, (goal,) = self.orbits[-1], self._edges
        nearing = goal.outward(last.position) @ last.tangent(self._heading) > 0
        return "" if nearing else "it turned back"


def _kink(before: ModelOrbit, after: ModelOrbit) -> float:
    """The angle between the chord and the mean of the tangents. On one smooth branch it is tiny."""
    chord = unit(after.position - before.position)
    return length(unit(before.tangent(chord) + after.tangent(chord)) - chord)


def _skips_resonance(before: ModelOrbit, after: ModelOrbit) -> bool:
    """Whether a mode's answer to a force has turned by over a right angle, however weak it is.

    Two eigenvalues of the ratio of the Jacobians then lie to the left. A branch point has one.
    """
    chord = unit(after.position - before.position)
    first, second = (np.vstack([o.jacobian, o.tangent(chord)]) for o in (before, after))
    ratios = np.linalg.eigvals(np.linalg.lstsq(first, second)[0])
    return bool(np.count_nonzero(ratios.real < 0) > 1)
