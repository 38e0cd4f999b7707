"""Regression with variance components: a Gaussian process whose kernel the data choose.

The data's covariance is a sum K = Σ θ_j·K_j of known matrices, some for smooth functions and some
for noise. The variances θ_j maximise the likelihood times a weak prior, by the fixed point

    θ_j ← θ_j·(α'·θ_j·K_j·α + ε_j)/(trace(K⁻¹·θ_j·K_j) + ε_j·θ_j/θ⁰_j),   α = K⁻¹·y

The prior's weight ε keeps a part that the data do not show at about the size at which they would.
So an effect that has not been ruled out stays in the error, and is picked up quickly if it appears.

Complex data count as their real parts followed by their imaginary parts.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from foldtrack.methods.arrays import Array, Phasors

# Keeps the Cholesky factorisation clear of rounding errors, as a share of the kernel's diagonal.
_JITTER = 1e-13
# The factor by which a variance may move in one round, so that one odd record cannot erase a term.
_MOST_CHANGE = 100.0


def one_thread() -> AbstractContextManager[object]:
    """Matrices this small gain nothing from threads, and their number could change the last bit."""
    limit: AbstractContextManager[object] = threadpool_limits(1, "blas")
    return limit


class Regression:
    """`expected` holds each θ⁰, and `weights` each ε."""

    def __init__(self, expected: Array, weights: Array, *, complex_data: bool) -> None:
        self.expected, self._weights, self._complex = expected, weights, complex_data
        self.variances = expected.copy()
        self._whitener = self._inverse = np.zeros((0, 0))  # L⁻¹ of K = L·L', and K⁻¹
        self._weighted = np.zeros(0)  # α

    def real(self, matrix: Phasors) -> Array:
        if not self._complex:
            return np.asarray(matrix.real)
        top = np.concatenate([matrix.real, -matrix.imag], axis=1)
        return np.concatenate([top, np.concatenate([matrix.imag, matrix.real], axis=1)])

    def fit(self, values: Phasors, parts: Phasors, real_parts: Array, rounds: int) -> None:
        """The variances are those of `parts`, and then of `real_parts`, which are in real form."""
        count, split = len(values), len(parts)
        target = np.append(values.real, values.imag) if self._complex else values.real
        flat, real_flat = parts.reshape(split, -1), real_parts.reshape(len(real_parts), -1)
        for left in range(rounds, -1, -1):
            variances = self.variances
            kernel = self.real((variances[:split] @ flat).reshape(count, count))
            kernel = kernel + (variances[split:] @ real_flat).reshape(kernel.shape)
            kernel.flat[:: len(kernel) + 1] *= 1 + _JITTER * len(kernel)
            self._whitener = _inverse_of_lower(np.asarray(np.linalg.cholesky(kernel), float))
            self._inverse = self._whitener.T @ self._whitener
            self._weighted = self._whitener.T @ (self._whitener @ target)
            if not left:
                self._kernel, self._target = kernel, target
                return
            seen, freedom = (
                variances * np.append((flat @ self._folded(each)).real, real_flat @ each.ravel())
                for each in (np.outer(*[self._weighted] * 2), self._inverse)
            )
            prior = self._weights * variances / self.expected
            change = (np.maximum(seen, 0) + self._weights) / (np.maximum(freedom, 0) + prior)
            self.variances = variances * np.clip(change, 1 / _MOST_CHANGE, _MOST_CHANGE)

    def evidence(self, columns: Phasors, index: int, part: Phasors) -> Array:
        """The χ² that a complex multiple of each column takes off the fit without one `part`."""
        whitener = self._whitener
        if part.any():
            kernel = self._kernel - self.real(self.variances[index] * part)
            whitener = _inverse_of_lower(np.asarray(np.linalg.cholesky(kernel), float))
        both = (whitener @ self.real(columns)).reshape(len(whitener), 2, -1)
        first, second = np.tensordot(whitener @ self._target, both, 1)
        (own, shared), (_, other) = np.einsum("rac,rbc->abc", both, both)
        explained = first**2 * other - 2 * first * second * shared + second**2 * own
        return np.asarray(explained / (own * other - shared**2 + 1e-300))

    def worths(self, cross: Phasors, own: Phasors, counts: Sequence[int]) -> Array:
        """By what shares the variances at some places would grow without each run of the data."""
        inverse, covariance = self._inverse, self.covariance(cross, own)
        floor = 1e-9 * self.real(own).diagonal() + 1e-300
        weights = self.real(cross) @ inverse / np.sqrt(abs(covariance.diagonal()) + floor)[:, None]
        return np.array(
            [_form(weights.T[rows], inverse[rows][:, rows]) for rows in self._runs(counts)]
        )

    def strains(self, counts: Sequence[int]) -> Array:
        """The mean χ² of each run of the data against the others' prediction, level aside."""
        parts, strains = 1 + self._complex, []
        for rows, count in zip(self._runs(counts), counts, strict=True):
            own, precision = self._weighted[rows], self._inverse[rows][:, rows]
            levels = np.eye(parts).repeat(count, axis=1)
            shared = _form(levels @ own, levels @ precision @ levels.T)
            strains.append((_form(own, precision) - shared) / parts / max(count - 1, 1))
        return np.array(strains)

    def _runs(self, counts: Sequence[int]) -> list[NDArray[np.intp]]:
        """The rows of each, in the real form."""
        owners = np.tile(np.arange(len(counts)).repeat(counts), 1 + self._complex)
        return [np.flatnonzero(owners == run) for run in range(len(counts))]

    def _folded(self, matrix: Array) -> Phasors:
        """What a complex part is multiplied by, for the trace of its real form times `matrix`."""
        if not self._complex:
            return matrix.ravel()
        count = len(matrix) // 2
        (first, upper), (lower, second) = matrix.reshape(2, count, 2, count).transpose(0, 2, 1, 3)
        return np.asarray(first + second + 1j * (upper - lower)).ravel()

    def predict(self, cross: Phasors) -> Phasors:
        """The mean at some places, from their covariance with the data."""
        mean = self.real(cross) @ self._weighted
        return mean[: len(cross)] + 1j * mean[len(cross) :] if self._complex else mean

    def covariance(self, cross: Phasors, own: Phasors) -> Array:
        """Of the real form of the function at some places."""
        explained = self.real(cross) @ self._whitener.T
        return self.real(own) - explained @ explained.T


def _form(columns: Array, matrix: Array) -> float:
    """The sum of the quadratic forms of the matrix's inverse."""
    return float(np.sum(columns * np.linalg.solve(matrix, columns)))


def _inverse_of_lower(lower: Array) -> Array:
    """By halves, which is several times quicker than a general inverse."""
    half = len(lower) // 2
    if half < 16:
        return np.asarray(np.linalg.inv(lower))
    inverse = np.zeros_like(lower)
    first = inverse[:half, :half] = _inverse_of_lower(lower[:half, :half])
    second = inverse[half:, half:] = _inverse_of_lower(lower[half:, half:])
    inverse[half:, :half] = -second @ lower[half:, :half] @ first
    return inverse
