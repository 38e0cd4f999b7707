"""Bifurcations between two of the model's orbits, as the zeros of test functions."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from foldtrack.analysis.solver.shooting import PARAMETER, ModelOrbit
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.methods.arrays import Array, unit
from foldtrack.methods.stability.crossings import NEUTRAL

Kind = Literal["fold", "branch-point", "period-doubling", "torus"]
# A test function is the product of its factors, and that is real.
Factors = NDArray[np.inexact[Any]]


@dataclass(frozen=True)
class Crossing:
    kind: Kind
    orbit: ModelOrbit


def _fold(heading: Array, orbit: ModelOrbit) -> Factors:
    """The parameter turns back."""
    return orbit.tangent(heading)[[PARAMETER]]


def _branch_point(heading: Array, orbit: ModelOrbit) -> Factors:
    """The Jacobian is singular even with the arclength condition."""
    bordered = np.vstack([orbit.jacobian, heading])
    return np.append(np.linalg.svdvals(bordered), np.linalg.slogdet(bordered)[0])


def _period_doubling(heading: Array, orbit: ModelOrbit) -> Factors:
    """A multiplier is −1."""
    return orbit.multipliers + 1


def _torus(heading: Array, orbit: ModelOrbit) -> Factors:
    """The product of two multipliers is 1. That is a bifurcation only if they are complex."""
    products = np.outer(orbit.multipliers, orbit.multipliers)
    return products[np.triu_indices(len(products), 1)] - 1


_TESTS: dict[Kind, Callable[[Array, ModelOrbit], Factors]] = {
    "fold": _fold,
    "branch-point": _branch_point,
    "period-doubling": _period_doubling,
    "torus": _torus,
}


def _logarithm(factors: Factors) -> complex:
    return complex(np.log(np.where(factors, factors, 1e-30).astype(complex)).sum())


def _relative(test: Callable[[ModelOrbit], Factors], size: float, orbit: ModelOrbit) -> float:
    """The test function over exp(size), which cannot overflow however many factors it has."""
    return cmath.exp(_logarithm(test(orbit)) - size).real


def crossings_between(tracer: Tracer, before: ModelOrbit, after: ModelOrbit) -> list[Crossing]:
    """In the order in which the branch meets them."""
    heading = unit(after.position - before.position)
    found: dict[Kind, tuple[float, ModelOrbit]] = {}
    for kind, function in _TESTS.items():
        test = partial(function, heading)
        ends = test(before), test(after)
        first, last = map(_logarithm, ends)
        # Without multipliers, their tests have no factors and so never change sign.
        # Without damping a test can be zero all along the branch, and its sign is only rounding.
        if math.cos((last - first).imag) < 0 and np.abs(ends).min(axis=1).max() > NEUTRAL:
            size = max(first.real, last.real)
            found[kind] = tracer.locate(before, after, partial(_relative, test, size))
    if "torus" in found:
        multipliers = found["torus"][1].multipliers
        if not np.any((abs(abs(multipliers) - 1) < 1e-4) & (multipliers.imag != 0)):
            del found["torus"]
    # The side branch of a pitchfork turns back at the branch point itself.
    shares = [found[kind][0] for kind in found if kind in ("fold", "branch-point")]
    if len(shares) == 2 and abs(shares[0] - shares[1]) < 0.01:
        del found["fold"]
    return [Crossing(kind, found[kind][1]) for kind in sorted(found, key=lambda k: found[k][0])]
