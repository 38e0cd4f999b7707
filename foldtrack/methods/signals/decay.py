"""How the held rig's transients decay, learnt from the periods of recent measurements.

Near a held orbit, each period's coefficients y follow an autoregression about their limit c:

    y[k] − c = Σ weights[i]·(y[k − 1 − i] − c) + innovation

The innovation is noise, plus a misfit in proportion to the transient that was left. The fit tells
ringing from noise, and gives the standard error of a mean over periods that are not independent.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foldtrack.methods.arrays import Array

_TINY = 1e-12
# Means over adjoining periods share some noise, which a fit to short runs understates by this.
SHARED_NOISE = 1.25


@dataclass(frozen=True)
class Limit:
    """Where a series is heading, and the standard error of each component."""

    value: Array
    error: float


def _lagged(series: Array, order: int) -> Array:
    """[lag, period, component]: lag 0 is the period itself."""
    return np.array([series[order - lag : len(series) - lag] for lag in range(order + 1)])


def _transient(lagged: Array, limit: Array) -> Array:
    """The squared size of the transient behind each period."""
    past = lagged[1:] - limit
    return np.einsum("lpc,lpc->p", past, past) / (len(past) * past.shape[2])  # type: ignore[no-any-return]


@dataclass(frozen=True)
class Decay:
    weights: Array
    noise: float  # standard deviation of the innovation with no transient

    @property
    def order(self) -> int:
        return len(self.weights)

    @cached_property
    def gain(self) -> float:
        """How much an innovation moves the estimate of the limit."""
        return 1 / max(1 - float(self.weights.sum()), _TINY)

    @property
    def long_run_noise(self) -> float:
        """The standard error of a mean over n periods, times √n."""
        return SHARED_NOISE * self.noise * self.gain

    @property
    def turn(self) -> float:
        """The angle in rad by which a transient rings on in a period; 0 if it does not ring."""
        return float(np.abs(np.angle(np.roots([1, *-self.weights]))).min())

    def limits(self, series: Array) -> Array:
        """Each period's own estimate of the limit."""
        lagged = _lagged(series, self.order)
        past = self.weights @ lagged[1:].reshape(self.order, -1)
        return (lagged[0] - past.reshape(lagged[0].shape)) * self.gain  # type: ignore[no-any-return]


def fit_decay(runs: Sequence[Array], order: int, *, with_misfit: bool = True) -> Decay | None:
    """Restricted maximum likelihood over runs that each have their own limit."""
    pieces = [_lagged(run, order) for run in runs if len(run) > order + 1]
    if not pieces:
        return None
    lagged = np.concatenate(pieces, axis=1)
    lengths = [piece.shape[1] for piece in pieces]
    starts = np.cumsum([0, *lengths[:-1]])
    components = lagged.shape[2]
    freedom = (lagged.shape[1] - len(pieces)) * components - order
    if freedom < 2 * order + 2:
        return None
    transient = _transient(lagged, np.repeat([piece[0, -1] for piece in pieces], lengths, axis=0))
    # Candidates for the transient at which the misfit equals the noise. Axis 0 runs over them.
    knees = np.array([math.inf])
    if with_misfit:
        quantiles = np.sort(transient)[[len(transient) * k // 20 for k in (4, 10, 16, 19)]]
        knees = np.append(knees, quantiles + _TINY**2)
    trust = 1 / (1 + transient / knees[:, None])
    totals = np.add.reduceat(trust, starts, axis=1)
    weight = trust[:, None, :, None]
    means = np.add.reduceat(lagged * weight, starts, axis=2) / totals[:, None, :, None]
    rows = (lagged - np.repeat(means, lengths, axis=2)) * np.sqrt(weight)
    rows = rows.reshape(len(knees), order + 1, -1)
    moments = rows @ rows.transpose(0, 2, 1)
    ridge = np.eye(order) * (1e-10 * moments[:, :1, :1] + _TINY**2)
    weights = np.linalg.solve(moments[:, 1:, 1:] + ridge, moments[:, 1:, :1])
    left = rows[:, 0] - (weights * rows[:, 1:]).sum(axis=1)
    variances = np.square(left).sum(axis=1) / freedom + _TINY**2
    costs = np.log(totals).sum(axis=1) - np.log(trust).sum(axis=1)
    best = np.argmin(freedom * np.log(variances) + components * costs)
    noise = math.sqrt(variances[best])
    return Decay(weights[best, :, 0], noise)
