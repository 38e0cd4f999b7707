"""Linear equations solved against instruments: which terms to keep, and how sure they are."""

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array

Indices = NDArray[np.intp]

# Draws come in opposite pairs, so that their mean is exact.
_PAIRS = 24


def choose(
    columns: Array, target: Array, required: Indices, groups: Indices, threshold: float
) -> Indices:
    """The required columns, and then one by one the groups that take `threshold` off χ².

    A row of `groups` holds two columns that join together, or the same one twice.
    """
    table = np.column_stack([columns, target])
    gram = table.T @ table
    sizes = np.sqrt(gram.diagonal())
    gram /= np.outer(sizes, sizes)
    first, last = groups.T
    chosen: list[int] = []
    joining = required.tolist()
    while True:
        rows = gram[joining]
        gram -= rows.T @ np.linalg.solve(rows[:, joining], rows)
        chosen += joining
        # The small number leaves no gain in a column that the chosen ones already span.
        norms, along = gram.diagonal() + 1e-9, gram[-1]
        overlap = gram[first, last] / norms[first]
        gains = along[first] ** 2 / norms[first] + (along[last] - overlap * along[first]) ** 2 / (
            norms[last] - overlap**2 * norms[first] + 1e-9
        )
        best = int(np.argmax(gains))
        if gains[best] * (len(target) - len(chosen)) < threshold * norms[-1]:
            return np.array(chosen)
        if len(chosen) > len(target) / 3:
            return np.array(chosen)
        joining = sorted(set(groups[best].tolist()))


def influence(regressors: Array, instruments: Array, chosen: Indices) -> Array:
    """The matrix that takes the equations' targets to the estimate, which is 0 unless chosen."""
    tests = instruments[:, chosen].T
    tests = tests / np.linalg.norm(tests, axis=1, keepdims=True)
    matrix = np.zeros(regressors.shape[::-1])
    matrix[chosen] = np.linalg.inv(tests @ regressors[:, chosen]) @ tests
    return matrix


def scatter(shifts: Array) -> Array:
    """Rows of near-normal draws, with the covariance of a sum of the columns with random signs."""
    variances, axes = np.linalg.eigh(shifts @ shifts.T)
    spreads = (axes * np.sqrt(abs(variances))).T[-_PAIRS:]
    mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((_PAIRS, len(spreads))))[0]
    draws = np.sqrt(_PAIRS) * mixing @ spreads
    return np.vstack([draws, -draws])
