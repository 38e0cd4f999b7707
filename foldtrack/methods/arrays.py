"""Arrays, and the few measures of them that every part of the method needs."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
#: The length over which a fitted model is linear, in its own scales: that of a finite difference.
NUDGE = 1e-3


def rms(values: Array) -> float:
    return math.sqrt(np.vdot(values, values) / values.size)


Phasors = NDArray[Any]  # complex, which numpy's annotations lose track of


def length(values: Array) -> float:
    return math.sqrt(values.dot(values))


def unit(values: Array) -> Array:
    return values / length(values)


def complement(rows: Array) -> Array:
    """An orthonormal basis, in columns, of the directions at right angles to `rows`."""
    return np.linalg.svd(rows)[2][len(rows) :].T
