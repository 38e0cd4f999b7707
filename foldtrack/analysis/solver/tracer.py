"""Finding the model's orbits, with the corrector that the paper uses on the rig."""

from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Never

import numpy as np
from scipy.interpolate import krogh_interpolate
from scipy.optimize import brentq

from foldtrack.analysis.plant.model import Model, ModelError
from foldtrack.analysis.solver.shooting import ACCURACY, ModelOrbit, Seed, Shooting
from foldtrack.methods.arrays import Array, complement, length, unit
from foldtrack.methods.continuation.broyden import BroydenCorrector, Reading
from foldtrack.methods.continuation.corrector import (
    Immediate,
    OrbitSource,
    answered,
    inverse_across,
    result_of,
)
from foldtrack.methods.packing import vector
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.messages import Failure, Guess, Solution

TOLERANCE = 1e-10


class Tracer(OrbitSource[Never, object]):
    """All but `solve` raises `ModelError` where it finds no orbit.

    A `wary` tracer has scales that nobody fitted to these orbits.
    """

    def __init__(
        self, campaign: Campaign, seed: Seed, accuracy: float = ACCURACY, *, wary: bool = True
    ) -> None:
        model = Model(campaign)
        self.campaign, self.leg, self.wary = model.campaign, model.leg, wary
        self.shooting = Shooting(model, seed, accuracy)
        near, head = self.shooting.start, self.leg.space.fundamental.stop
        if seed.behind:
            heading = unit(near - self.shooting.position_of(seed.behind))
        else:
            onward = self.leg.way * self.leg.kind.held(near)[0][:head]
            heading = np.pad(onward, (0, len(near) - len(onward)))
        #: The direction in which the branch sets out.
        self.heading = heading
        self._error = self.shooting.sharpen(near)
        #: The orbit at the start, and that of the latest solution.
        self.first = self.latest = self._first(near, heading)

    def _first(self, near: Array, heading: Array) -> ModelOrbit:
        """A slow state is far from settled when the response is. A full Newton step mends that."""
        try:
            return self._solve(near, heading, reach=1.0)
        except ModelError:
            inverse = inverse_across(self.shooting.rough_jacobian(near), complement(heading[None]))
            if length(move := inverse @ self.shooting.residual(near)) > 1.0:
                raise
        return self._solve(near - move, heading, reach=1.0)

    def _measure(self, position: Array, accuracy: float) -> Immediate[Reading]:
        return answered(Reading(position, self.shooting.residual(position)))

    def _correct(self, guess: Guess) -> ModelOrbit:
        jacobian = self.shooting.rough_jacobian(np.array(guess.position))
        corrector = BroydenCorrector(TOLERANCE, self._measure, jacobian)
        found = result_of(corrector.solve(guess))
        if isinstance(found, Failure):
            raise ModelError(found.detail)
        return self.shooting.orbit(np.array(found.position), self._error)

    def solve(self, guess: Guess) -> Immediate[Solution | Failure]:
        """With an integration step that suits the guess."""
        try:
            self._error = self.shooting.sharpen(np.array(guess.position))
            self.latest = self._correct(guess)
        except ModelError as error:
            return answered(Failure("diverged", str(error)))
        position = vector(self.latest.position)
        return answered(Solution(position, position, 0.0, ((0.0,) * len(position),), 1))

    def _solve(self, near: Array, fixed: Array, reach: float) -> ModelOrbit:
        return self._correct(Guess(vector(near), (vector(unit(fixed)),), reach))

    def between(
        self, before: ModelOrbit, after: ModelOrbit, share: float, exact: int | None = None
    ) -> ModelOrbit:
        """The orbit at `share` of the way; measured by the position's entry `exact`, if given."""
        if share in (0, 1):
            return after if share else before
        chord = after.position - before.position
        fixed = chord if exact is None else np.eye(len(chord))[exact]
        return self._solve(before.position + share * chord, fixed, length(chord))

    def locate(
        self, before: ModelOrbit, after: ModelOrbit, test: Callable[[ModelOrbit], float]
    ) -> tuple[float, ModelOrbit]:
        """The share of the way, and the orbit, at which a smooth `test` changes sign.

        Newton's method fails on a branch point itself. So this closes in from both sides, and
        interpolates between the four nearest orbits.
        """
        chord = after.position - before.position
        # By share: the test's value, and then the position.
        known = {0.0: [test(before), *before.position], 1.0: [test(after), *after.position]}

        def interpolate(share: float) -> Array:
            nearest = sorted(known, key=lambda other: abs(other - share))[:4]
            return np.asarray(krogh_interpolate(nearest, [known[s] for s in nearest], share))

        def root() -> float:
            pairs = pairwise(sorted(share for share in known if 0 <= share <= 1))
            bracket = next((a, b) for a, b in pairs if known[a][0] * known[b][0] <= 0)
            return float(brentq(lambda share: interpolate(share)[0], *bracket))

        for distance in (0.2, 0.04, 0.008):
            for share in root() + np.array([-distance, distance]):
                with suppress(ModelError):
                    orbit = self._solve(interpolate(share)[1:], chord, length(chord))
                    known[share] = [test(orbit), *orbit.position]
        return root(), self.shooting.orbit(interpolate(root())[1:], self._error)
