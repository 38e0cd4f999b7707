"""A change of the loop's delay, from how the free rig has turned since it was first timed.

The same probe gives the same answer, only later. That needs no model, and shows the change to a
degree or two, whole periods and all. The turn of the free orbit then refines it. A specimen that
has changed spoils the likeness near its modes, a gain changes sizes, and a reversal the sign. So
none of them passes for a delay.
"""

import cmath
import math

import numpy as np

from foldtrack.methods.arrays import Array, Phasors, length
from foldtrack.methods.evidence import CERTAIN, CLEAR, LIKELY
from foldtrack.methods.identify.lateness import LONGEST
from foldtrack.methods.identify.modes import smoothed
from foldtrack.methods.identify.ringing import Estimate, Ringing
from foldtrack.methods.identify.shaker import harmonics_of

# The least standard error of an orbit's turn, in rad.
_REPEATED = 0.006
# An orbit whose size has changed by this share has another cause than a delay.
_RESIZED = 0.25
# The harmonic up to which two answers are compared. Beyond it most rigs show only noise.
_BAND = 4
# The log-likelihood by which they must agree. Noise alone reaches up to 45.
_ALIKE = 60.0


def free_orbit(quiet: Array) -> Estimate:
    """The fundamental of some periods, less the ringing of a mode."""
    values, count = harmonics_of(quiet)[:, 1], np.arange(len(quiet))
    ringing = (
        Ringing(values / (abs(values).max() or 1.0), 0.0, large=False).multiplier.value ** count
    )
    columns = np.column_stack([np.ones(len(count)), ringing, ringing.conj(), count * ringing])
    solver = np.linalg.pinv(columns)
    misfit = length(abs(values - columns @ solver @ values)) / math.sqrt(len(count) - len(solver))
    return Estimate(complex(solver[0] @ values), misfit * length(abs(solver[0])) / math.sqrt(2))


def change_of(was: Estimate, now: Estimate) -> Estimate:
    """The logarithm of their ratio: that of the size, and the turn."""
    if not abs(was.value) > CERTAIN * (error := math.hypot(was.error, now.error)):
        return Estimate(0j, math.inf)
    ratio = now.value / was.value or 1e-300
    return Estimate(cmath.log(ratio), math.hypot(error / abs(was.value), _REPEATED))


def may_have_slipped(change: Estimate, least: float) -> bool:
    """Whether that leaves room for a turn of more than the `least`, and for nothing but a turn."""
    doubt = LIKELY * change.error
    unturned = abs(change.value.imag) < doubt < LIKELY * least
    return abs(change.value.real) < doubt + _RESIZED and not unturned


def answer_later_by(was: Array, now: Array) -> Estimate:
    """In periods, from two records under the same probe, with a period in each row."""
    samples, kept = was.shape[1], slice(LONGEST + 1, -LONGEST - 1)
    window = np.hanning(was[kept].size).reshape(-1, samples)
    speeds = math.tau * np.arange(_BAND * len(window)) / len(window)

    def lines(record: Array, lag: int = 0) -> Phasors:
        part = np.roll(record, -lag)[kept]
        orbit = (part * window).sum(axis=0) / window.sum(axis=0)
        return np.fft.rfft(((part - orbit) * window).ravel())[: len(speeds)]

    def power(values: Phasors) -> Array:
        return smoothed(abs(values) ** 2, 9) + 1e-300

    old, reach = lines(was), LONGEST * samples
    # Under an amplifier or a sensor that has grown weaker, the two would differ at every lag.
    if 0 < (share := float(np.linalg.norm(lines(now)) / np.linalg.norm(old))) < 1 / 2:
        now = now / share
    lags = range(-reach, reach + 1, max(samples // 32, 1))
    # For each lag, and then for a reversal: how much better than chance the two agree.
    evidence = np.array(
        [
            [np.log((power(new) + power(old)) / power(new - sign * old)).sum() for sign in (1, -1)]
            for new in (lines(now, lag) for lag in lags)
        ]
    )
    best, is_reversed = np.unravel_index(evidence.argmax(), evidence.shape)
    if is_reversed or not evidence.max() > _ALIKE:
        return Estimate(0.0, math.inf)
    new = lines(now, lags[best])
    cross, differences = new * old.conj(), power(new - old)
    alike = np.maximum(smoothed(cross.real, 9), 0.0)
    weights, slopes = speeds * alike / (alike + differences) / differences, -speeds * cross.real
    rest = float(weights @ cross.imag / (weights @ slopes))
    # Through the window, each line has half of its noise in common with its neighbours.
    error = math.sqrt(2) * length(weights * (cross.imag - rest * slopes)) / abs(weights @ slopes)
    return Estimate(lags[best] / samples + rest, float(error))


def later_by(answer: Estimate, change: Estimate) -> float:
    """In periods, from the probe's `answer` and the orbit's `change`; 0 if they show no delay."""
    later, error = answer.value.real, answer.error
    miss = math.remainder(-change.value.imag / math.tau - later, 1.0)
    doubt = max(change.error, abs(change.value.real)) / math.tau
    if abs(miss) < CERTAIN * (both := math.hypot(error, doubt)) < 1 / 2:
        later, error = later + miss * (error / both) ** 2, error * doubt / both
    return later if abs(later) > CLEAR * error else 0.0
