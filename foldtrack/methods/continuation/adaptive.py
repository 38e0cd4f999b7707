"""Newton's method that spends as few measurements as the wanted error allows.

One local model learns from every measurement along the branch. The last Newton correction is
applied rather than measured, and the rig is asked again only while that is too uncertain.
"""

import math

import numpy as np

from foldtrack.methods.continuation.local_model import LocalModel
from foldtrack.methods.continuation.newton import (
    MOST_ITERATIONS,
    Measure,
    Reading,
    Steps,
    difference_step,
    diverged,
    inverse_across,
    within_reach,
)
from foldtrack.methods.continuation.space import complement, vector
from foldtrack.methods.signals.fourier import Array
from foldtrack.protocols.messages import Failure, Guess, Solution

# The standard error asked of a measurement, and accepted of a point, as shares of the tolerance.
ACCURACY, POINT_ACCURACY = 1 / 8, 1 / 5.5
# From this measurement on, a point is taken if its error is at most this many of a measurement's.
# A larger error comes from a long correction along a direction in which the model is in doubt.
MOST_POLISH, NOISE_ONLY = 3, 1.5
# A point whose error is this share of the step would mislead the predictor. If the Jacobian's
# weakest direction is then in doubt by this share, a finite difference is spent on it.
VAGUE, DOUBTFUL = 0.1, 0.5


class AdaptiveCorrector:
    def __init__(self, tolerance: float, measure: Measure) -> None:
        self._tolerance = tolerance
        self._measure = measure
        self._model: LocalModel | None = None
        self._measurements = 0

    def solve(self, guess: Guess) -> Steps[Solution | Failure]:
        free = complement(np.array(guess.fixed))
        self._measurements = refreshes = setbacks = 0
        probed = False
        reading = yield from self._read(np.array(guess.position), guess)
        for iteration in range(1, MOST_ITERATIONS + 1):
            if self._model is None or setbacks == 2:
                if refreshes == 2:
                    break
                refreshes, setbacks = refreshes + 1, 0
                self._model = yield from self._differences(reading, free, guess)
            model, held = self._model, reading.position
            root = self._root(model, held, free)
            error = model.residual(root)[1]
            root = within_reach(root, guess)
            wanted = self._tolerance * POINT_ACCURACY / math.sqrt(guess.care)
            if iteration >= MOST_POLISH:
                wanted = max(wanted, NOISE_ONLY * reading.error)
            if reading.size <= self._tolerance and error <= wanted:
                spread, (weak, doubt) = model.spread(free, error), model.weakest(free)
                if probed or doubt < DOUBTFUL or np.linalg.norm(spread) < VAGUE * guess.reach:
                    return Solution(
                        vector(root),
                        vector(held),
                        reading.size,
                        tuple(map(vector, spread)),
                        self._measurements,
                        reading.measurement,
                    )
                probed = True
                yield from self._read(held + guess.reach / 2 * weak, guess)
                root = within_reach(self._root(model, held, free), guess)
            previous, reading = reading, (yield from self._read(root, guess))
            setbacks += reading.size > max(0.7 * previous.size, self._tolerance + 3 * reading.error)
        self._model = None
        return diverged(reading)

    @staticmethod
    def _root(model: LocalModel, near: Array, free: Array) -> Array:
        return near - inverse_across(model.jacobian, free) @ model.residual(near)[0]

    def _read(self, position: Array, guess: Guess) -> Steps[Reading]:
        accuracy = self._tolerance * ACCURACY / math.sqrt(guess.care)
        reading = yield from self._measure(position, accuracy)
        self._measurements += 1
        if self._model:
            self._model.learn(reading, np.array(guess.fixed[0]))
        return reading

    def _differences(self, base: Reading, free: Array, guess: Guess) -> Steps[LocalModel]:
        """A new model, from finite differences across the branch."""
        self._model = None
        fresh = LocalModel(base)
        size = difference_step(self._tolerance, base.error, guess.reach)
        for direction in free.T:
            fresh.learn_difference((yield from self._read(base.position + size * direction, guess)))
        fresh.begin_travel(free)
        return fresh
