"""Finding the model's orbits, with the corrector that the paper uses on the rig."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from itertools import pairwise

import numpy as np
from scipy.interpolate import krogh_interpolate
from scipy.optimize import brentq

from foldtrack.analysis.model import Model, ModelError
from foldtrack.analysis.scales import lacks_scales, with_scales
from foldtrack.analysis.settling import settled
from foldtrack.analysis.shooting import ACCURACY, PARAMETER, ModelOrbit, Shooting, Start
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.broyden import BroydenCorrector, Reading
from foldtrack.methods.continuation.corrector import Immediate, answered, result_of
from foldtrack.methods.packing import vector
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.messages import Failure, Guess

TOLERANCE = 1e-10


@contextmanager
def at_the_start() -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise ModelError(
            f"no orbit was found at the start: {error}; check [plant], [forcing] and [start]"
        ) from error


def require_given_forcing(campaign: Campaign, subject: str) -> None:
    kind, measured = campaign.continuation.orbits, campaign.forcing.measured_by
    refused = f"and {subject} only for a given forcing"
    if leg_of(campaign).kind.frees:
        raise InputError(f'continuation.orbits is "{kind}", {refused}; use "forced"')
    if measured:
        raise InputError(
            f'forcing.measured_by is "{measured}", {refused}; unset it, and give the drive as '
            "forcing.amplitude"
        )


class Tracer:
    """Every method raises `ModelError` where it finds no orbit.

    Without a `start`, the model is left to settle. The `campaign` then has the period
    multiple of what it settles on.
    """

    def __init__(
        self, campaign: Campaign, accuracy: float = ACCURACY, start: Start | None = None
    ) -> None:
        if not (start or (not leg_of(campaign).kind.forced)):
            require_given_forcing(campaign, "a model is solved")
        guessed = bool(start) or lacks_scales(campaign)
        #: Whether the branch is a backbone.
        self.resonant = leg_of(campaign).kind.resonant
        with nullcontext() if start else at_the_start():
            campaign, start = (with_scales(campaign), start) if start else settled(campaign)
            model = Model(campaign)
            self.campaign = model.campaign
            #: Whether the scales are guesses. Those of a forced response do not suit a subharmonic.
            self.wary = guessed or campaign.continuation.period_multiple > 1
            self.shooting = Shooting(model, start, accuracy)
            near = self.shooting.start
            behind = self.shooting.position_of(start.behind) if start.behind else None
            self._error = self.shooting.sharpen(near)
            #: The direction in which the branch rises from its start. It is the parameter's, but on
            #: a backbone that may turn anywhere, so there it is that of the response's amplitude.
            self.upward = (
                self.shooting.growth(near) if self.resonant else np.eye(len(near))[PARAMETER]
            )
            rising = self.resonant or campaign.continuation.direction == "up"
            #: The direction in which the campaign's branch sets out.
            self.heading = self.upward if rising else -self.upward
            if behind is not None:
                self.heading = unit(near - behind)
            #: The orbit at the campaign's start.
            self.first = self._solve(near, self.heading, reach=1.0)

    def _measure(self, position: Array, accuracy: float) -> Immediate[Reading]:
        return answered(Reading(position, self.shooting.residual(position)))

    def _correct(self, guess: Guess) -> ModelOrbit:
        jacobian = self.shooting.rough_jacobian(np.array(guess.position))
        corrector = BroydenCorrector(TOLERANCE, self._measure, jacobian)
        found = result_of(corrector.solve(guess))
        if isinstance(found, Failure):
            raise ModelError(found.detail)
        return self.shooting.orbit(np.array(found.position), self._error)

    def step_to(self, guess: Guess) -> ModelOrbit:
        """The orbit by a guess, with an integration step that suits it."""
        self._error = self.shooting.sharpen(np.array(guess.position))
        return self._correct(guess)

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
