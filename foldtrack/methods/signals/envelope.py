"""The slow motion of each harmonic, as seen through smooth windows.

A signal is written x(t) = Σ Re(X_k(t)·exp(ikωt)), with time in periods. Through a window w that
vanishes smoothly at its ends, integration by parts gives the envelope X_k and its rates,

    X = ∫ w·x·exp(−ikωt),   X' = −∫ w'·x·exp(−ikωt),   X'' = ∫ w''·x·exp(−ikωt)

with no numerical derivative. A linear equation of motion holds between these exactly, so a
transient is as good a measurement as a steady state. The basic window is the quadratic B-spline
over three periods, which is blind to the other harmonics and all but blind to what lies between
them. Wider windows are sums of these.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from foldtrack.methods.arrays import Array, Phasors, rms

#: Periods that the basic window spans.
SPAN = 3
# The pieces of w, −w' and w'' in each of its periods, as polynomials in the time within it.
_PIECES = np.array(
    [
        [[0, 0, 0.5], [0.5, 1, -1], [0.5, -1, 0.5]],
        [[0, -1, 0], [-1, 2, 0], [1, -1, 0]],
        [[1, 0, 0], [-2, 0, 0], [1, 0, 0]],
    ]
)
# If a record has more basic windows than this, only the first stand alone, as the transient changes
# quickly there. The others are merged into a few wide ones.
_MOST, _SINGLE, _WIDE = 8, 2, 3


@dataclass(frozen=True)
class Windows:
    """The windows through which a record of some length is seen."""

    weights: Array  # [window, basic window]; each row sums to 1
    overlaps: Array  # [order, order, window, window]: ∫ of the product of two derivatives
    shares: Array  # [window, period]: ∫ of the window over each

    def envelopes(self, periods: Array, harmonics: int) -> Phasors:
        """[order of the derivative, window, harmonic], from a record with a period in each row."""
        return np.asarray(self.weights @ basic_envelopes(periods, harmonics))

    def tone(self, cycles: float, harmonics: int) -> Phasors:
        """[window, order of the derivative, harmonic], of a tone with so many cycles a period."""
        beats = cycles - np.arange(harmonics + 1)
        middles = np.arange(self.weights.shape[1]) + SPAN / 2
        seen = self.weights @ np.exp(1j * math.tau * np.outer(middles, beats)) * np.sinc(beats) ** 3
        return np.asarray(seen[:, None] * (1j * math.tau * beats) ** np.arange(3)[:, None])


@lru_cache(maxsize=32)
def windows_of(periods: int) -> Windows:
    count = periods - SPAN + 1
    weights = np.eye(count)
    if count > _MOST:
        time = np.linspace(0, 1, count - _SINGLE + 2)[1:-1]
        rises = np.arange(1, _WIDE + 1)[:, None]
        wide = np.pad(time**rises * (1 - time) ** (_WIDE + 1 - rises), ((0, 0), (_SINGLE, 0)))
        weights = np.vstack([weights[:_SINGLE], wide / wide.sum(axis=1, keepdims=True)])
    pieces = np.zeros((3, len(weights), periods, 3))
    for offset in range(SPAN):
        pieces[:, :, offset : offset + count] += weights[..., None] * _PIECES[:, None, None, offset]
    integrals = 1 / (1 + np.add.outer(np.arange(3), np.arange(3)))
    overlaps = np.einsum("aipm,bjpm->abij", pieces @ integrals, pieces)
    return Windows(weights, overlaps, pieces[0] @ integrals[0])


@lru_cache(maxsize=16)
def _demodulators(samples: int, harmonics: int) -> Phasors:
    """[power of the time, sample, harmonic]"""
    slots = np.arange(samples)
    waves = np.exp(-1j * math.tau / samples * np.outer(slots, np.arange(harmonics + 1))) * 2
    waves[:, 0] /= 2
    times = ((slots + 0.5) / samples) ** np.arange(3)[:, None]
    return np.asarray(times[..., None] * waves / samples)


def basic_envelopes(periods: Array, harmonics: int) -> Phasors:
    """[order of the derivative, basic window, harmonic]"""
    demodulators = _demodulators(periods.shape[1], harmonics)
    # Sums only approach the integrals, so the large periodic part is kept out of them.
    moments = (periods - periods[-1]) @ demodulators
    count = len(periods) - SPAN + 1
    found = sum(
        _PIECES[:, offset].dot(moments[:, offset : offset + count].reshape(3, -1))
        for offset in range(SPAN)
    )
    envelopes = np.reshape(found, (3, count, -1))
    envelopes[0] += periods[-1] @ demodulators[0]
    return envelopes


def phasors(coefficients: Array) -> Phasors:
    """From the mean and each harmonic's cosine and sine, along the last axis, to X_0 ... X_N."""
    harmonics = coefficients[..., 1::2] - 1j * coefficients[..., 2::2]
    return np.concatenate([coefficients[..., :1], harmonics], axis=-1)


def coefficients_of(values: Phasors) -> Array:
    """The inverse of `phasors`."""
    coefficients = np.empty((*values.shape[:-1], 2 * values.shape[-1] - 1))
    coefficients[..., 0], harmonics = values[..., 0].real, values[..., 1:]
    coefficients[..., 1::2], coefficients[..., 2::2] = harmonics.real, -harmonics.imag
    return coefficients


def turned(coefficients: Array, turn: float) -> Array:
    """Along the last axis, with `turn` rad added to the phase of the fundamental."""
    if not turn:
        return coefficients
    values = phasors(coefficients)
    return coefficients_of(values * np.exp(1j * turn * np.arange(values.shape[-1])))


def white_noise(periods: Array) -> float:
    """The sensor's standard deviation. Neither the orbit nor a smooth transient counts."""
    # The differences leave white noise 2 × 70 times over in power.
    return rms(np.diff(np.diff(periods, axis=0).ravel(), 4)) / math.sqrt(140)


def beyond_noise(signal: Array) -> float:
    """The rms of what neighbouring samples have in common."""
    return math.sqrt(abs(signal[1:] @ signal[:-1]) / len(signal))
