"""Newton's method that spends as few measurements as the wanted error allows.

A Kalman filter carries the Jacobian and its uncertainty along the branch, and learns from every
pair of measurements. The last Newton correction is applied rather than measured, and the rig is
asked again only while that correction is too uncertain.
"""

import math

import numpy as np

from foldtrack.methods.fourier import Array
from foldtrack.methods.newton import (
    MOST_ITERATIONS,
    Measure,
    Reading,
    Steps,
    difference_step,
    diverged,
    inverse_across,
    within_reach,
)
from foldtrack.methods.space import complement, length, vector
from foldtrack.protocols.messages import Failure, Guess, Solution

# The standard error asked of a measurement, and accepted of a point, as shares of the tolerance.
ACCURACY, POINT_ACCURACY = 1 / 8, 1 / 5.5
# The share by which the Jacobian is expected to change over one scale of arclength.
DRIFT = 0.4
# Measurements after which a point within the tolerance is taken, whatever its error.
MOST_POLISH = 3


class JacobianFilter:
    """A Jacobian whose rows share one covariance."""

    def __init__(self, residuals: int, unknowns: int) -> None:
        self.jacobian = np.zeros((residuals, unknowns))
        self.covariance = np.eye(unknowns) * 1e4

    @property
    def size(self) -> float:
        """The rms length of a row."""
        return math.sqrt(float(np.square(self.jacobian).sum()) / len(self.jacobian))

    def travel(self, distance: float) -> None:
        change = (DRIFT * self.size) ** 2 * min(distance, 1.0) / len(self.jacobian)
        self.covariance = self.covariance + change * np.eye(len(self.covariance))

    def learn(self, before: Reading, after: Reading) -> None:
        """The secant condition, trusted as far as the noise and the curvature allow."""
        moved = after.position - before.position
        curvature = DRIFT * self.size * float(moved @ moved)
        direction = self.covariance @ moved
        variance = moved @ direction + before.error**2 + after.error**2 + curvature**2 + 1e-30
        surprise = after.residual - before.residual - self.jacobian @ moved
        self.jacobian = self.jacobian + np.outer(surprise, direction) / variance
        self.covariance = self.covariance - np.outer(direction, direction) / variance

    def doubt(self, move: Array) -> float:
        """The variance of the change in each residual that the Jacobian predicts for a move."""
        return max(float(move @ self.covariance @ move), 0.0)


class AdaptiveCorrector:
    def __init__(self, tolerance: float, measure: Measure) -> None:
        self._tolerance = tolerance
        self._measure = measure
        self._filter: JacobianFilter | None = None
        self._last: Reading | None = None
        self._readings: list[Reading] = []

    def solve(self, guess: Guess) -> Steps[Solution | Failure]:
        free = complement(np.array(guess.fixed))
        self._readings = []
        reading = yield from self._read(np.array(guess.position), guess)
        refreshes = setbacks = 0
        for iteration in range(1, MOST_ITERATIONS + 1):
            if self._filter is None or setbacks == 2:
                if refreshes == 2:
                    break
                refreshes, setbacks = refreshes + 1, 0
                self._filter = yield from self._differences(reading, free, guess)
            inverse = inverse_across(self._filter.jacobian, free)
            root, error = self._root(self._filter, inverse, reading)
            root = within_reach(root, guess)
            wanted = self._tolerance * POINT_ACCURACY / math.sqrt(guess.care)
            if reading.size <= self._tolerance and (error <= wanted or iteration >= MOST_POLISH):
                spread = tuple(map(vector, inverse.T * error))
                return Solution(
                    vector(root),
                    vector(reading.position),
                    reading.size,
                    spread,
                    len(self._readings),
                    reading.measurement,
                )
            previous, reading = reading, (yield from self._read(root, guess))
            setbacks += reading.size > max(0.7 * previous.size, self._tolerance + 3 * reading.error)
        self._filter = None
        return diverged(reading)

    def _root(self, model: JacobianFilter, inverse: Array, last: Reading) -> tuple[Array, float]:
        """The weighted mean of each reading's Newton step, and its error as a residual."""
        roots = np.array([r.position - inverse @ r.residual for r in self._readings])
        near = last.position - inverse @ last.residual
        moves = np.array([near - r.position for r in self._readings])
        noise = np.array([r.error**2 + 1e-30 for r in self._readings])
        trust = 1 / (noise + [model.doubt(move) for move in moves])
        share = trust / trust.sum()
        return share @ roots, math.sqrt(np.square(share) @ noise + model.doubt(share @ moves))

    def _read(self, position: Array, guess: Guess) -> Steps[Reading]:
        accuracy = self._tolerance * ACCURACY / math.sqrt(guess.care)
        reading = yield from self._measure(position, accuracy)
        if self._filter and self._last:
            self._filter.travel(length(position - self._last.position))
            self._filter.learn(self._last, reading)
        self._last = reading
        self._readings.append(reading)
        return reading

    def _differences(self, base: Reading, free: Array, guess: Guess) -> Steps[JacobianFilter]:
        """A new Jacobian across the branch. Along it the residual does not change."""
        self._filter = None
        fresh = JacobianFilter(len(base.residual), len(base.position))
        size = difference_step(self._tolerance, base.error, guess.reach)
        for direction in free.T:
            fresh.learn(base, (yield from self._read(base.position + size * direction, guess)))
        along = np.eye(len(free)) - free @ free.T
        fresh.covariance = free @ free.T @ fresh.covariance @ free @ free.T + along * fresh.size**2
        self._last = base
        return fresh
