"""Newton's method on a measured residual, as the paper does it.

After a move Δx that changed the residual by Δf, Broyden's update makes the least change to the
Jacobian that explains it:

    J ← J + (Δf − J·Δx)·Δxᵀ / |Δx|²

So a point costs a few measurements, where finite differences would cost one for each unknown.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from foldtrack.methods.arrays import Array, complement, length
from foldtrack.methods.continuation.corrector import Answer, Request, inverse_across, within_reach
from foldtrack.methods.packing import vector
from foldtrack.protocols.messages import Failure, Guess, Measurement, Solution

# Near a root Broyden's method needs three or four. With more, a shorter step is the cheaper cure.
MOST_ITERATIONS = 10


@dataclass(frozen=True)
class Reading:
    """The residual M(p, r) − r at a position."""

    position: Array
    residual: Array  # best estimate
    error: float = 0.0  # standard error of each component
    seen: float = 0.0  # size of the residual as last measured, with no extrapolation
    measurement: Measurement | None = None

    @property
    def size(self) -> float:
        return max(length(self.residual), self.seen)


def difference_step(tolerance: float, error: float, reach: float) -> float:
    """A finite difference that stands clear of the noise, and within the search."""
    return min(max(3 * tolerance, 20 * error, 1e-6), max(reach / 2, 10 * error))


def diverged(reading: Reading) -> Failure:
    return Failure("diverged", f"Newton's method stalled at a residual of {reading.size:.2g}")


class BroydenCorrector(Generic[Request, Answer]):
    """Broyden updates, and a fresh finite-difference Jacobian whenever they stop working.

    `measure` takes a position and the standard error wanted.
    """

    def __init__(
        self,
        tolerance: float,
        measure: Callable[[Array, float], Generator[Request, Answer, Reading]],
        jacobian: Array | None = None,
    ) -> None:
        self._tolerance = tolerance
        self._measure = measure
        self._jacobian = jacobian
        self._last: Reading | None = None
        self._measurements = 0

    def solve(self, guess: Guess) -> Generator[Request, Answer, Solution | Failure]:
        free = complement(np.array(guess.fixed))
        self._measurements = refreshes = 0
        reading = yield from self._step_to(np.array(guess.position), guess)
        stale = False
        for left in range(MOST_ITERATIONS, -1, -1):
            if stale or self._jacobian is None:
                if refreshes == 2 or not left:
                    break
                refreshes += 1
                self._jacobian = yield from self._differences(reading, guess)
            inverse = inverse_across(self._jacobian, free)
            correction = -inverse @ reading.residual
            # Near a fold every point would miss on the same side, so more is asked there.
            if reading.size <= min(
                self._tolerance, self._tolerance / guess.averaging_factor + reading.error
            ):
                return self._solution(reading, inverse, correction, guess)
            if not left:
                break
            trial = within_reach(reading.position + correction, guess)
            previous, reading = reading, (yield from self._step_to(trial, guess))
            stale = reading.size > max(0.8 * previous.size, self._tolerance + 3 * reading.error)
            if stale and reading.size > previous.size:
                reading = previous
        return diverged(reading)

    def _read(self, position: Array, guess: Guess) -> Generator[Request, Answer, Reading]:
        self._measurements += 1
        return (
            yield from self._measure(
                position, self._tolerance / 5 / math.sqrt(guess.averaging_factor)
            )
        )

    def _step_to(self, position: Array, guess: Guess) -> Generator[Request, Answer, Reading]:
        reading = yield from self._read(position, guess)
        last, self._last = self._last, reading
        if last and self._jacobian is not None:
            moved = position - last.position
            # A short move teaches only noise, and a long one is a journey rather than a step.
            if 5 * reading.error < length(moved) < 4 * guess.reach:
                surprise = reading.residual - last.residual - self._jacobian @ moved
                self._jacobian = self._jacobian + np.outer(surprise, moved) / (moved @ moved)
        return reading

    def _differences(self, base: Reading, guess: Guess) -> Generator[Request, Answer, Array]:
        size = difference_step(self._tolerance, base.error, guess.reach)
        columns = []
        # Each difference leans towards the branch ahead, which is on the safe side of a limit
        # that the start may lie on.
        for axis, lean in zip(np.eye(len(base.position)), guess.fixed[0], strict=True):
            step = math.copysign(size, lean)
            moved = yield from self._read(base.position + step * axis, guess)
            columns.append((moved.residual - base.residual) / step)
        return np.array(columns).T

    def _solution(
        self, reading: Reading, inverse: Array, correction: Array, guess: Guess
    ) -> Solution:
        # The paper reports the position held, so the correction left undone is an error.
        errors = [*(inverse.T * reading.error), correction]
        spread = tuple(
            vector(error * min(1.0, guess.reach / (length(error) or 1.0))) for error in errors
        )
        held = vector(reading.position)
        return Solution(held, held, reading.size, spread, self._measurements, reading.measurement)
