"""Finding the model's orbits, with the predictor and the corrector that serve the rig."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise

import numpy as np
from scipy.interpolate import krogh_interpolate
from scipy.optimize import brentq

from foldtrack.analysis.model import Model, ModelError
from foldtrack.analysis.scales import lacks_scales, with_scales
from foldtrack.analysis.shooting import ACCURACY, PARAMETER, ModelOrbit, Shooting
from foldtrack.analysis.start import find_start
from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.broyden import BroydenCorrector, Reading
from foldtrack.methods.continuation.corrector import Immediate, answered, result_of
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.packing import vector
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.messages import Failure, Guess

TOLERANCE = 1e-10
# Points cost no rig time, so they lie closer than the rig's, and draw a smooth line.
STEP_SHARE = 0.5
# A larger kink, in rad, means that a step has landed on a branch that crosses this one.
KINK = 0.05
# Scales that nobody fitted to the rig can make its features tiny. So with those, steps may shrink
# to these shares of the longest: to enter a resonance, and before the branch is given up.
NARROWEST, SHORTEST = 2.0**-9, 2.0**-12


class Tracer:
    """Every method raises `ModelError` where it finds no orbit."""

    def __init__(self, campaign: Campaign, accuracy: float = ACCURACY) -> None:
        self._wary = lacks_scales(campaign)
        model = Model(with_scales(campaign))
        self.campaign = model.campaign
        try:
            self.shooting = Shooting(model, find_start(model), accuracy)
            start = self.shooting.start
            self._error = self.shooting.sharpen(start)
            #: The orbit that the model settles on at the campaign's start.
            self.first = self._solve(start, np.eye(len(start))[PARAMETER], reach=1.0)
        except ModelError as error:
            raise ModelError(
                f"no orbit was found at the start: {error}; check [plant], [forcing] and [start]"
            ) from error

    def _measure(self, position: Array, accuracy: float) -> Immediate[Reading]:
        return answered(Reading(position, self.shooting.residual(position)))

    def _correct(self, guess: Guess) -> ModelOrbit:
        jacobian = self.shooting.rough_jacobian(np.array(guess.position))
        corrector = BroydenCorrector(TOLERANCE, self._measure, jacobian)
        found = result_of(corrector.solve(guess))
        if isinstance(found, Failure):
            raise ModelError(found.detail)
        return self.shooting.orbit(np.array(found.position), self._error)

    def _solve(self, near: Array, fixed: Array, reach: float) -> ModelOrbit:
        return self._correct(Guess(vector(near), (vector(unit(fixed)),), reach))

    def onward(self, orbit: ModelOrbit, heading: Array) -> Iterator[ModelOrbit]:
        """The orbits that follow, on the side of `heading`. They end if the branch is a loop."""
        longest = STEP_SHARE * self.campaign.continuation.step
        stepper = Stepper(orbit.position, orbit.tangent(heading), longest)
        retrying = False
        while not stepper.closed:
            guess = stepper.guess()
            if retrying and self._wary:
                # After a sharp bend, the stepper's fit can point askew however short the step.
                tangent = orbit.tangent(heading)
                ahead = orbit.position + stepper.step * tangent
                guess = Guess(vector(ahead), (vector(tangent),), guess.reach)
            retrying = True
            trouble = "it turns too sharply; lower continuation.step"
            try:
                self._error = self.shooting.sharpen(np.array(guess.position))
                found = self._correct(guess)
            except ModelError as error:
                trouble = str(error)
                stepper.shrink()
            else:
                # A kink that outlasts short steps is the plant's own.
                kinked = stepper.step > longest / 16 and _kink(orbit, found) > KINK
                watchful = self._wary and stepper.step > NARROWEST * longest
                if kinked or (watchful and _skips_resonance(orbit, found)):
                    stepper.shrink()
                elif not stepper.refuses(guess, found.position):
                    stepper.add(found.position)
                    heading, retrying = found.position - orbit.position, False
                    yield (orbit := found)
                    continue
            if stepper.step < SHORTEST * longest if self._wary else stepper.stalled:
                raise ModelError(f"the branch could not be followed: {trouble}")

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
