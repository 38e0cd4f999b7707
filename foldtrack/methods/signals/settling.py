"""Has the rig settled, and to what? This takes the limit in the paper's M(p, r) = lim P_N φ.

It works on one vector a period, in response scales. The limit is the mean of the later half of the
periods, once their trend would move it by less than the error wanted. Successive periods are
correlated, so that error comes from a fitted decay rather than from their scatter.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from foldtrack.methods.arrays import Array, length, rms
from foldtrack.methods.evidence import RESTLESS, RINGING
from foldtrack.methods.signals.decay import Decay, Limit, fit_decay
from foldtrack.protocols.messages import Regime

# A level, a slope and a bend leave two degrees of freedom for the noise.
SHORTEST_WINDOW = 5
# From this length on, a window shows its own correlation, so ringing can be told from noise.
LONG_WINDOW = 16
# The lowest that can ring.
DECAY_ORDER = 2
# A decay that multiplies the noise by more than this is too slow to say anything of it.
MOST_GAIN = 20
# Periods of earlier measurements from which the decay is learnt, and the most from any one.
MEMORY, MEMORY_OF_ONE = 60, 25
# Scatter that the periods before predict this many times better than chance is an oscillation.
PREDICTABLE = 10


@dataclass(frozen=True)
class Judgement:
    """`restless` never settles. `noisy` is steady, but cannot be measured to the tolerance."""

    state: Literal["settled", "decaying", "restless", "noisy"]
    limit: Limit | None = None
    periods: int = 0  # the last ones, from which the limit comes


_DECAYING = Judgement("decaying")


def below_the_noise(regime: Regime, reachable: float) -> str:
    return (
        f"continuation.tolerance is {regime.tolerance:g}, which is below the noise: "
        f"{regime.patience} periods of averaging make about {reachable:.1g} reachable. "
        "Raise the tolerance, or continuation.patience. If earlier points were quieter, the "
        "control is near its limit and amplifies the noise; `foldtrack tune` proposes another"
    )


@dataclass(frozen=True)
class _Window:
    """What the later part of a series shows without help from earlier measurements."""

    mean: Array
    error: float
    drift: float  # how far its trend would carry it in as many periods again
    drift_error: float
    oscillating: bool
    periods: int


def _trend(values: Array, horizon: int) -> tuple[float, float]:
    """The change over `horizon` periods by the slope, or by a clear bend, and its error."""
    count = len(values)
    time = np.arange(count, dtype=np.float64) - (count - 1) / 2
    bend = time**2 - (count**2 - 1) / 12
    centred = values - values.mean(axis=0)
    slope, curve = time @ centred / (time @ time), bend @ centred / (bend @ bend)
    left = centred - np.outer(time, slope) - np.outer(bend, curve)
    noise = rms(left) * math.sqrt(count / (count - 3))
    # At the turning point of a slow ringing the slope vanishes, and only the bend gives it away.
    if rms(curve) > 8 * noise / length(bend):
        return max(rms(slope) * horizon, rms(curve) * horizon**2), 0.0
    return rms(slope) * horizon, noise / length(time) * horizon


class SettleDetector:
    """Judges one measurement after another, by waiting its transient out."""

    def __init__(self, tolerance: float, patience: int) -> None:
        self._tolerance = tolerance
        self._patience = patience
        self._runs: deque[Array] = deque()
        self._decay: Decay | None = None
        self.begin(tolerance)

    def begin(self, accuracy: float, *, controlled: bool = True) -> None:
        """Start a measurement that wants a standard error of `accuracy`."""
        self._accuracy = accuracy
        self._controlled = controlled
        self._values: list[Array] = []
        self._spent = 0
        self._next_look = 0

    def discard(self) -> Judgement:
        """Forget the periods so far, as this one was disturbed."""
        self._values = []
        self._next_look = 0
        self._spent += 1
        return Judgement("restless") if self._spent >= self._patience else _DECAYING

    def observe(self, value: Array) -> Judgement:
        self._values.append(value)
        self._spent += 1
        last_chance = self._spent >= self._patience
        if len(self._values) < self._next_look and not last_chance:
            return _DECAYING
        # Ever rarer looks keep the cost of a period flat.
        self._next_look = len(self._values) + 1 + len(self._values) // 25
        series = np.array(self._values)
        judgement = None
        if len(series) >= 4 * LONG_WINDOW:
            # A long transient, or a knock, need not be waited out a second time.
            late = self._by_waiting(series, len(series) // 4, last_chance=False)
            judgement = late if late.state == "settled" else None
        if judgement is None:
            shortest = SHORTEST_WINDOW if self._controlled else LONG_WINDOW  # a free rig rings
            judgement = self._by_waiting(series, max(shortest, len(series) // 2), last_chance)
        if judgement.state == "settled" and self._controlled:
            self._learn(series)
        return judgement

    def _learn(self, series: Array) -> None:
        self._runs.append(series[:MEMORY_OF_ONE])
        while sum(map(len, self._runs)) > MEMORY:
            self._runs.popleft()
        decay = fit_decay(self._runs, DECAY_ORDER)
        self._decay = decay if decay and decay.gain < MOST_GAIN else None

    def _by_waiting(self, series: Array, count: int, last_chance: bool) -> Judgement:
        """Judge the last `count` periods."""
        if len(series) < count:
            return Judgement("restless") if last_chance else _DECAYING
        window = self._window(series, count)
        limit = Limit(window.mean, window.error)
        settled = Judgement("settled", limit, window.periods)
        certain = window.drift > 5 * window.drift_error
        allowed = self._accuracy * (0.5 if certain else 4)
        if not window.oscillating and window.drift <= allowed and window.error <= self._accuracy:
            return settled
        if not last_chance:
            return _DECAYING
        if window.oscillating or window.drift > max(4 * window.drift_error, self._tolerance):
            return Judgement("restless")
        worst = window.error * math.sqrt(len(window.mean))
        return settled if worst <= self._tolerance / 3 else Judgement("noisy", limit)

    def _window(self, series: Array, count: int) -> _Window:
        values = series[-count:]
        mean = values.mean(axis=0)
        scatter = rms(values - mean) * math.sqrt(count / (count - 1))
        own = fit_decay([values], DECAY_ORDER, with_misfit=False) if count >= LONG_WINDOW else None
        known = self._decay if self._controlled else None
        if own and (own.gain < 2 or own.turn * count > 2 * math.tau):
            # Ringing or noise: what is left once the periods before have had their say is white.
            values = own.limits(values)
            mean, noise = values.mean(axis=0), own.long_run_noise * math.sqrt(count / (count - 6))
        else:
            noise = scatter if known else 1.5 * scatter
        # A window that is quiet by chance must not end the measurement. But a long one that is far
        # quieter than those before shows that they were disturbed.
        expected = min(known.long_run_noise, 4 * noise if own else math.inf) if known else 0.0
        error = max(noise, expected) / math.sqrt(count)
        drift, drift_error = _trend(values, max(len(series), 10))
        regular = own is None or scatter > PREDICTABLE * own.noise
        ringing = self._tolerance / 2 if self._controlled else max(self._tolerance, RINGING)
        oscillating = scatter > (ringing if regular else RESTLESS)
        return _Window(mean, error, drift, drift_error, oscillating, count)
