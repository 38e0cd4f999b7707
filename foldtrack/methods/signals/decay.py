"""How the held rig's transients decay, learnt from the periods of recent measurements.

Near a held orbit, each period's coefficients y follow an autoregression about their limit c:

    y[k] − c = Σ weights[i]·(y[k − 1 − i] − c) + innovation

So every period gives its own estimate of c, long before the transient has died. The innovation
is noise, plus a misfit in proportion to the transient that was left.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foldtrack.methods.signals.fourier import Array, rms

_TINY = 1e-12
# The decay changes along the branch, so the next transient fits worse than those it came from.
LEAST_MISFIT = 0.045
# Means over adjoining periods share some noise, which a fit to short runs understates by this.
SHARED_NOISE = 1.25
# Standard errors from which a trend in the estimates counts.
CLEAR_TREND = 3
# The ratio of seen to expected variance from which the decay is not the one that was learnt.
REFUTED = 6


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
    misfit: float  # its growth with the transient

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

    def limit(self, series: Array) -> Limit:
        """The weighted mean of `limits`. Noise averages out, but the misfit does not."""
        limits = self.limits(series)
        misfit = math.hypot(self.misfit, LEAST_MISFIT)
        misfits = misfit**2 * _transient(_lagged(series, self.order), limits[-1])
        trust = 1 / (self.noise**2 + misfits)
        share = trust / trust.sum()
        value = share @ limits
        variance = (SHARED_NOISE * self.noise) ** 2 * (share @ share) + (
            share @ np.sqrt(misfits)
        ) ** 2
        # Estimates that disagree by more than they should, as after a knock, widen the error.
        freedom = max(limits.size - limits.shape[1], 1)
        disagreement = trust @ np.square(limits - value).sum(axis=1) / self.gain**2 / freedom
        if disagreement > REFUTED:
            return Limit(value, math.inf)
        surprise = max(1.0, disagreement - 3 * math.sqrt(2 / freedom))
        # If they clearly move, this is a drift or a slower mode than was learnt, and will go on.
        time = np.arange(len(limits), dtype=np.float64)
        time -= share @ time
        leverage = float(trust @ time**2)
        slope = rms((trust * time) @ limits) / leverage
        moving = slope * math.sqrt(leverage) > CLEAR_TREND * self.gain
        error = self.gain * math.sqrt(variance * surprise)
        return Limit(value, math.hypot(error, moving * slope * max(len(series), 20)))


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
    return Decay(weights[best, :, 0], noise, noise / math.sqrt(knees[best]))
