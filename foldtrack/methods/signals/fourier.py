"""The projections P_N and Q_N, taken against the forcing phase.

P_N takes one period to its mean and first N harmonics, and Q_N takes those back to a period. With
N = 0, P_N is the paper's avg[φ].
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from foldtrack.methods.arrays import Array


@lru_cache(maxsize=16)
def basis(samples: int, harmonics: int) -> Array:
    """Q_N: a row a sample, with the columns 1, cos ωt, sin ωt, ..., cos Nωt, sin Nωt."""
    phases = np.outer(np.arange(samples), np.arange(1, harmonics + 1)) * (2 * np.pi / samples)
    table = np.ones((samples, 2 * harmonics + 1))
    table[:, 1::2] = np.cos(phases)
    table[:, 2::2] = np.sin(phases)
    table.flags.writeable = False
    return table


@lru_cache(maxsize=16)
def projector(samples: int, harmonics: int) -> Array:
    """P_N: the matrix that takes one period to its coefficients, so that P_N Q_N = 1."""
    table = basis(samples, harmonics).T * (2 / samples)
    table[0] /= 2
    table.flags.writeable = False
    return table


def project(period: ArrayLike, harmonics: int) -> Array:
    values = np.asarray(period, dtype=float)
    return np.asarray(projector(len(values), harmonics) @ values)


def advanced(periods: Array, turn: float) -> Array:
    """Each period along the last axis, with `turn` rad added to the phase of its fundamental."""
    if not turn:
        return periods
    lines = np.fft.rfft(periods)
    return np.fft.irfft(lines * np.exp(1j * turn * np.arange(lines.shape[-1])), periods.shape[-1])


def synthesise(coefficients: ArrayLike, samples: int) -> Array:
    values = np.asarray(coefficients, dtype=float)
    return np.asarray(basis(samples, len(values) // 2) @ values)
