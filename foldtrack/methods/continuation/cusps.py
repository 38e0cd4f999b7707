"""Locating a cusp as the zero of a test function.

Across a fold the parameter is nearly a cubic in the arclength s, p = a₀ + a₁·s + a₂·s² + a₃·s³. Its
two turns are real where

    D = a₂² − 3·a₁·a₃

is positive, and D is then the square of half the curvature at either. In a cusp they merge, and D
passes through zero in proportion to the distance along the fold curve. Unlike the curvature itself,
D can be measured beyond the cusp too, where the branch only steepens. So a cusp is bracketed as any
other zero is. A fold that merely sinks into the noise never shows a D below zero.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import LIKELY

# The share of D that counts as error however quiet the rig, as the branch is not quite a cubic.
ROUGHNESS = 0.1


class Sharpness(NamedTuple):
    """D at a place in the plane of the two parameters, with p at right angles to the curve."""

    place: Array
    value: float
    error: float


class Cusp(NamedTuple):
    distance: float  # along the tangent, in scales
    error: float


def discriminant(cubic: Array, covariance: Array) -> tuple[float, float]:
    """D and its standard error, from the coefficients a₀ to a₃."""
    form = np.zeros((4, 4))
    form[2, 2], form[1, 3], form[3, 1] = 1.0, -1.5, -1.5
    noise = form @ covariance
    variance = 4 * cubic @ noise @ form @ cubic + 2 * np.trace(noise @ noise)
    return float(cubic @ form @ cubic - np.trace(noise)), math.sqrt(variance)


def cusp_ahead(seen: Sequence[Sharpness], origin: Array, tangent: Array) -> Cusp | None:
    """The zero of D between the fold at `origin` and the nearest place that clearly has none.

    Each distance counts as far as a line that falls through zero there fits the values.
    """
    arcs = np.array([(each.place - origin) @ tangent for each in seen])
    values = np.array([each.value for each in seen])
    errors = np.hypot([each.error for each in seen], ROUGHNESS * values) + 1e-100
    gone = (arcs > 0) & (values < -LIKELY * errors)
    if not gone.any():
        return None
    end = arcs[gone].min()
    near = (arcs <= end) & (arcs >= -end)  # D is linear only near its zero
    zeros = end * (np.arange(200) + 0.5) / 200
    lines = (zeros[:, None] - arcs[near]) / errors[near]
    data = values[near] / errors[near]
    slopes = np.maximum(lines @ data, 0.0) / np.sum(lines**2, axis=1)
    misfits = np.sum((slopes[:, None] * lines - data) ** 2, axis=1)
    weights = np.exp((misfits.min() - misfits) / 2 / max(misfits.min(), 1.0))
    distance = float(np.average(zeros, weights=weights))
    return Cusp(distance, math.sqrt(np.average((zeros - distance) ** 2, weights=weights)))
