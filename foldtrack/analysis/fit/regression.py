"""Fitting the modes to the points, with the smoothness that the points support.

The unknowns are ln ω₀, ln ζ and ln |M| at each knot, each mode's lag, and the two residuals.
Gauss-Newton steps shrink each point's imbalance of force, over what its errors would cause. Every
point also has an error of a share of its diagram, which stands for all that the model lacks. That
is set so that each run's misses are as large as expected. Student's t keeps a few wild points from
pulling at the rest.

Each curve pays for its roughness. A parabola is free, but for the mass only a constant is. The
price λ is the one that makes the points most probable: with the penalty's matrix P and the normal
matrix H, it meets λ·xᵀPx = rank P − λ·tr(H⁻¹P).
"""

import math
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace
from scipy.linalg import block_diag

from foldtrack.analysis.fit.first_guess import KNOTS, Guess
from foldtrack.analysis.fit.runs import errors
from foldtrack.methods.arrays import Array
from foldtrack.methods.identify.nonlinear_modes import (
    FORCE,
    Indices,
    NonlinearMode,
    NonlinearModes,
    along,
    curves,
)
from foldtrack.results.predictions import Measured

_ROUNDS = 30
# The rounds end when the typical miss changes by less than this share of its error.
_SETTLED = 0.003
# Student's degrees of freedom, and the median χ² of a point's two normal misses.
_FREEDOM, _MEDIAN = 4.0, 2 * math.log(2)
# The share of the diagram by which the model is taken to err: at first, and at least.
_FIRST_SHARE, _LEAST_SHARE = 0.01, 1e-5
# A run's share is at most this much below the usual one, or a quiet run would overrule the others.
_UNEVEN = 3.0
# How far an unknown may stray from its guess, if the points say nothing of it; or if it is held.
_LOOSE, _LAG, _HELD = 3.0, 0.1, 1e-6
# The curves start stiff, and their prices fall by at most a factor in each round.
_LOWEST_PRICE, _FIRST_PRICE, _HIGHEST_PRICE, _EASING = 10.0, 1e8, 1e12, 10.0
_NUDGE, _LONGEST_STEP = 1e-7, 0.5
_FIRST, _SECOND, _THIRD = (np.diff(np.eye(KNOTS), order, axis=0) for order in (1, 2, 3))
# What is paid for in each curve of a mode. The mass bends over a fifth of the knots.
_ROUGH = (_THIRD, _THIRD, np.linalg.qr(np.vstack([_FIRST, KNOTS / 5 * _SECOND])).R[:-1])


class Regression:
    """The unknowns are the curves, mode by mode; then the lags and the residuals."""

    def __init__(
        self, runs: Sequence[Measured], guesses: Sequence[Guess], order: int, rigid: bool = False
    ) -> None:
        """`rigid` modes keep their mass at all amplitudes, and have no residual."""
        self._tables, self._order = [guess.table for guess in guesses], order
        self._orbits = np.vstack([run.orbits for run in runs])
        self._runs = np.repeat(np.arange(len(runs)), [len(run.points) for run in runs])
        self._errors = np.vstack([errors(run) for run in runs])
        self._boxes = np.vstack([np.tile(run.box, (len(run.points), 1)) for run in runs])
        tables, self._rough = self._tables, _ROUGH * len(guesses)
        self._curves = [slice(k * KNOTS, (k + 1) * KNOTS) for k in range(len(self._rough))]
        values = np.log(np.abs([(t.frequency, t.damping_ratio, t.mass) for t in tables]))
        self._guess = np.append(values, [*(table.lag for table in tables), 0.0, 0.0])
        # Without a frequency response, two runs only just give the mass. A residual would then take
        # up the model's faults, and spoil every other frequency.
        sweeps = [run for run in runs if not run.resonant]
        enough = len(sweeps) > 2 or any(not run.box[FORCE] for run in sweeps)
        self._residual = enough and not rigid
        doubts = np.repeat(np.where([g.held for g in guesses], _HELD, _LOOSE), KNOTS).tolist()
        doubts += [_LAG] * len(tables) + [_LOOSE] * 2
        self._ties = np.array(doubts) ** -2.0
        self._fixed = np.tile([False, False, rigid], len(tables))

    def model(self, unknowns: Array) -> NonlinearModes:
        values, lags, residuals = np.split(unknowns, [self._curves[-1].stop, -2])
        modes = [
            replace(
                table,
                frequency=tuple(frequency.tolist()),
                damping_ratio=tuple(damping.tolist()),
                mass=tuple(np.copysign(mass, table.mass).tolist()),
                lag=float(lag),
            )
            for table, (frequency, damping, mass), lag in zip(
                self._tables, np.exp(values).reshape(-1, 3, KNOTS), lags, strict=True
            )
        ]
        last = self._tables[-1]
        flexibility, inertance = (self._residual * residuals / abs(last.mass[0])).tolist()
        flexibility /= (math.tau * last.frequency[0]) ** 2
        return NonlinearModes([*map(NonlinearMode, modes)], self._order, flexibility, inertance)

    def _imbalance(self, unknowns: Array, leading: Indices) -> Array:
        return self.model(unknowns).imbalance(self._orbits, leading)

    def _jacobian(self, unknowns: Array, leading: Indices) -> Array:
        """[orbit, 2, unknown]. A curve acts through its value at the mode's amplitude."""
        here, columns = self._imbalance(unknowns, leading), []
        sizes = abs(self.model(unknowns).motions(self._orbits, leading))
        bases = [
            along(curves(table.amplitude, np.eye(KNOTS)), size)[:, None]
            for table, size in zip(self._tables, sizes, strict=True)
        ]
        singles = [slice(k, k + 1) for k in range(self._curves[-1].stop, len(unknowns))]
        for index, part in enumerate([*self._curves, *singles]):
            moved = unknowns.copy()
            moved[part] += _NUDGE
            slope = (self._imbalance(moved, leading) - here)[..., None] / _NUDGE
            columns.append(slope * bases[index // 3] if part in self._curves else slope)
        return np.concatenate(columns, axis=2)

    def _whitener(self, slopes: Array, shares: Array) -> Array:
        """[orbit, 2, 2]: what turns an imbalance into two independent misses of size 1."""
        spread = slopes * np.hypot(self._errors, shares[self._runs, None] * self._boxes)[:, None]
        return np.linalg.inv(np.linalg.qr(spread.mT).R.mT)

    def _penalty(self, prices: Array) -> Array:
        blocks = [price * rough.T @ rough for price, rough in zip(prices, self._rough, strict=True)]
        return np.pad(block_diag(*blocks), (0, len(self._tables) + 2))

    def _repriced(self, prices: Array, unknowns: Array, inverse: Array) -> Array:
        better = [
            (len(rough) - price * np.vdot(rough @ inverse[curve, curve], rough))
            / max(np.sum((rough @ unknowns[curve]) ** 2), 1e-30)
            for price, rough, curve in zip(prices, self._rough, self._curves, strict=True)
        ]
        return np.array(better)

    def solve(self) -> NonlinearModes:
        unknowns, shares = self._guess, np.full(self._runs[-1] + 1, _FIRST_SHARE)
        leverage, easing = np.zeros(len(self._runs)), True
        prices, before = np.where(self._fixed, _HIGHEST_PRICE, _FIRST_PRICE), np.array(np.inf)
        for _ in range(_ROUNDS):
            model = self.model(unknowns)
            leading = model.leading(self._orbits)
            slopes = model.slopes(self._orbits, leading)
            imbalance = model.imbalance(self._orbits, leading)[..., None]
            for _ in range(3):
                whitener = self._whitener(slopes, shares)
                squares = np.sum((whitener @ imbalance) ** 2, axis=(1, 2))
                excess = squares / (_MEDIAN * np.maximum(1 - leverage, 0.01))
                typical = [np.median(excess[self._runs == run]) for run in range(len(shares))]
                shares = np.maximum(shares * np.sqrt(typical), _LEAST_SHARE)
                shares = np.maximum(shares, np.exp(np.log(shares).mean()) / _UNEVEN)
            if not easing and np.median(abs(np.sqrt(squares) - before)) < _SETTLED:
                break
            before = np.sqrt(squares)
            whitener *= np.sqrt((_FREEDOM + 2) / (_FREEDOM + squares))[:, None, None]
            jacobian = (whitener @ self._jacobian(unknowns, leading)).reshape(-1, len(unknowns))
            normal = jacobian.T @ jacobian
            pull = jacobian.T @ (whitener @ imbalance).ravel()
            pull += self._ties * (unknowns - self._guess)
            lowest = np.maximum(prices / _EASING, _LOWEST_PRICE)
            for _ in range(3):
                penalty = self._penalty(prices)
                inverse = np.linalg.inv(normal + np.diag(self._ties) + penalty)
                step = -inverse @ (pull + penalty @ unknowns)
                better = self._repriced(prices, unknowns + step, inverse)
                prices = np.where(self._fixed, prices, np.clip(better, lowest, _HIGHEST_PRICE))
            easing = bool(np.any((prices == lowest) & (lowest > _LOWEST_PRICE)))
            leverage = np.sum(jacobian @ inverse * jacobian, axis=1).reshape(-1, 2).mean(axis=1)
            unknowns = unknowns + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        return model
