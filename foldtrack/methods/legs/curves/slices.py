"""Locating a fold from a slice: five orbits of the branch across the place where it is expected.

One of the two parameters is pinned. The fold is the extreme of a cubic through the other. A slice
is just wide enough for that parameter to come back clear of the noise at both ends.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.cusps import discriminant
from foldtrack.methods.continuation.folds import extreme
from foldtrack.methods.continuation.points import distance_error, response_amplitude
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.legs.requests import Plan
from foldtrack.methods.legs.session import Session, TooNoisy
from foldtrack.methods.packing import vector
from foldtrack.protocols.campaign import Continuation
from foldtrack.protocols.events import Bifurcation, FoldPoint
from foldtrack.protocols.messages import Failure, Guess, Solution

Fold = Bifurcation | FoldPoint

# The parameter should come back by this many tolerances at the ends of a slice. An orbit's error is
# about a quarter of the tolerance, so the curvature is then known to a tenth.
DEPTH = 4
# A slice's orbits lie between a half and this many steps of the branch apart, which allows for a
# fold that is not quite where it was expected. But the branch is a cubic only while it turns by
# less than this many rad towards each end.
WIDEST, MOST_TURN = 2.5, 0.5
# A fold must lie within this share of the slice, so that an orbit beyond it shows the turn.
INNER = 0.75

SHALLOW = Failure("diverged", "the branch turns too little to stand out of the noise")
NOISY = Failure("diverged", "an orbit beside it cannot be measured to the tolerance")
MISSED = Failure("diverged", "the branch does not turn where the fold should be")


def half_width(settings: Continuation, near: Fold, noise: float) -> float:
    """`noise` is the error of the free parameter in the slice before, if there was one."""
    depth = DEPTH * max(settings.tolerance, 4 * noise)
    wanted = math.sqrt(2 * depth / (length(np.array(near.bend[:2])) or 1e-9))
    cubic = MOST_TURN / (length(np.array(near.bend[2:])) or 1e-9)
    return min(max(wanted, settings.step), 2 * WIDEST * settings.step, cubic)


@dataclass(frozen=True)
class Slice:
    offsets: Array  # along the branch, in scales
    solutions: list[Solution]
    free: int  # the parameter that is not pinned

    @property
    def positions(self) -> Array:
        return np.array([solution.position for solution in self.solutions])

    @property
    def errors(self) -> Array:
        """Of the free parameter."""
        errors = np.array([length(np.array(s.spread)[:, self.free]) for s in self.solutions])
        return np.asarray(errors + 1e-12 + 1e-6 * errors.max())

    @property
    def error(self) -> float:
        """The orbits' mean distance from the true branch, in scales."""
        return float(np.mean([distance_error(found) for found in self.solutions])) + 1e-12

    @property
    def width(self) -> float:
        return float(self.offsets.max())

    def _fit(self) -> tuple[Array, Array]:
        """In the offset over the width: the coefficients, and what takes unit noise to them.

        It is a cubic, with as much of a quartic term as stands out of the noise.
        """
        rows = np.vander(self.offsets / self.width, 5, increasing=True) / self.errors[:, None]
        values = self.positions[:, self.free] / self.errors
        cubic, quartic = np.linalg.pinv(rows * [1, 1, 1, 1, 0]), np.linalg.inv(rows)
        misfit = length(rows @ cubic @ values - values)
        solver = np.asarray(quartic + (cubic - quartic) / max(misfit**2, 1.0), float)
        return solver @ values, solver

    def sharpness(self) -> tuple[float, float]:
        """The test function for a cusp at the flattest place, and its standard error."""
        fitted, solver = self._fit()
        at = self.flattest() / self.width
        taylor = np.array(
            [[math.comb(n, k) * at ** abs(n - k) for n in range(5)] for k in range(4)]
        )
        value, error = discriminant(taylor @ fitted, taylor @ solver @ solver.T @ taylor.T)
        return value / self.width**4, error / self.width**4

    def flattest(self) -> float:
        """The offset at which the parameter changes least."""
        offsets = np.linspace(-1, 1, 41)
        slopes = polynomial.polyval(offsets, polynomial.polyder(self._fit()[0]))
        return float(offsets[np.argmin(abs(slopes))] * self.width)

    def fold(self, space: Space, side: float) -> FoldPoint | Failure:
        """The turn whose curvature has the sign of `side`."""
        free, width, positions = self.free, self.width, self.positions
        turn = extreme(*self._fit(), self.offsets, side)
        if turn is None or abs(turn.at) > INNER * width:
            return MISSED
        sharpness, error = self.sharpness()
        if 2 * sharpness < LIKELY * error:  # it is the square of the curvature
            return SHALLOW
        amplitudes = [response_amplitude(space, solution) for solution in self.solutions]
        table = np.column_stack([positions, amplitudes])
        local = polynomial.polyfit(self.offsets - turn.at, table, 3)
        position, slope = local[0, :-1], local[1, :-1]
        position[free], position[1 - free] = turn.value, positions[0, 1 - free]
        slope[:2] = 0.0
        local[2, free] = turn.curvature / 2  # in noise, the unweighted fit may bend the other way
        # Where the Jacobian is learnt, the direction of an error is known less well than its size.
        doubt = self.error / self.errors.mean()
        errors = np.eye(2)[free] * turn.error * max(doubt, 1.0) * space.parameter_scales
        return FoldPoint(
            parameters=space.parameters(position),
            coefficients=space.coefficients(position),
            response_amplitude=float(local[0, -1]),
            parameter_error=float(errors[0]),
            second_error=float(errors[1]),
            direction=vector(unit(slope)),
            bend=vector(2 * local[2, :-1] / (slope @ slope)),
            bend_error=float(2 * error / abs(turn.curvature) / (slope @ slope)),
            neighbour=float(abs(turn.curvature) / max(3 * abs(local[3, free]), 1e-9)),
        )


def slice_across(
    session: Session, centre: Array, near: Fold, pinned: int, width: float, averaging_factor: float
) -> Plan[Slice | Failure]:
    """Measure the branch by `centre`, shaped as it is `near`, from the offset −width to width."""
    direction, bend = np.array(near.direction), np.array(near.bend)
    bend[pinned] = 0.0
    fixed = (near.direction, vector(session.space.axis(pinned)))
    offsets = np.linspace(-width, width, 5)
    solutions: list[Solution] = []
    misses = [np.zeros(len(centre))]
    for offset in offsets:
        expected = centre + offset * direction + offset**2 / 2 * bend
        miss = 2 * misses[-1] - misses[-2] if len(misses) > 2 else misses[-1]
        guess = Guess(vector(expected + miss), fixed, abs(width) / 2, averaging_factor)
        try:
            found = yield from session.correct(guess)
        except TooNoisy:
            return NOISY
        if isinstance(found, Failure):
            return found
        solutions.append(found)
        misses.append(found.position - expected)
    return Slice(offsets, solutions, 1 - pinned)
