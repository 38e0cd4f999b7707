"""A change of the loop's delay, from how the free rig has turned since it was first timed.

The same probe gives the change to a tenth of a period, the turn of the main mode's weight to a few
degrees, and the turn of the free orbit to a fraction of one. Each settles the whole turns of the
next. A specimen that has changed moves the mode instead, a gain changes sizes, and a reversal turns
the weight but leaves the probe on time. So none of them passes for a delay.
"""

import cmath
import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.identify.lateness import Lateness
from foldtrack.methods.identify.ringing import Estimate
from foldtrack.methods.identify.shaker import harmonics_of
from foldtrack.protocols.origin import Timing, Vector

# The standard error of a turn in rad: of a mode's weight, and the least of an orbit.
_WEIGHED, _REPEATED = 0.04, 0.003
# An orbit whose size has changed by this share has another cause than a delay.
_RESIZED = 0.25


def main_mode(found: Lateness, frequency: float, rate: float) -> Vector:
    """As a `Timing` has it. The weight has the delay in it."""
    omega = math.tau * frequency
    if not found.modes or (main := found.modes.main((omega, omega))) is None:
        return ()
    pole, weight = complex(found.modes.poles[main]), complex(found.modes.weights[main])
    return pole.real, pole.imag, cmath.phase(weight) - pole.imag * found.samples / rate


def free_orbit(quiet: Array, mode: Vector, frequency: float) -> Estimate:
    """The fundamental of some periods, less the ringing of a mode whose pole is about known."""
    values, count = harmonics_of(quiet)[:, 1], np.arange(len(quiet))
    ringing = np.exp(complex(*mode[:2]) / frequency * count)
    terms = [ringing, ringing.conj(), count * ringing] if mode else []
    columns = np.column_stack([np.ones(len(count)), *terms])
    solver = np.linalg.pinv(columns)
    misfit = length(abs(values - columns @ solver @ values)) / math.sqrt(len(count) - len(solver))
    return Estimate(complex(solver[0] @ values), misfit * length(abs(solver[0])) / math.sqrt(2))


def turned_by(timing: Timing, quiet: Array) -> Estimate:
    """The free orbit over what it was."""
    now, was = free_orbit(quiet, timing.mode, timing.parameters[1]), complex(*timing.orbit[:2])
    if not (now.value and was):
        return Estimate(1, math.inf)
    errors = now.error / abs(now.value), timing.orbit[2] / abs(was), _REPEATED
    return Estimate(now.value / was, math.hypot(*errors))


def may_have_slipped(ratio: Estimate, least: float) -> bool:
    """Whether that leaves room for a turn of more than the `least`, and for nothing but a turn."""
    change, doubt = cmath.log(ratio.value), LIKELY * ratio.error
    return abs(change.real) < doubt + _RESIZED and not abs(change.imag) < doubt < LIKELY * least


def later_by(timing: Timing, found: Lateness, ratio: Estimate, rate: float) -> float:
    """In samples, by the finest evidence that agrees with the coarser; 0 if that shows none."""
    later, error, frequency = found.samples * found.clear, 0.0, timing.parameters[1]
    if timing.mode and (mode := main_mode(found, frequency, rate)):
        old, new = (complex(*each[:2]) - 1j * math.tau * frequency for each in (timing.mode, mode))
        change = cmath.log(ratio.value)  # that of its size is as much doubt of its angle
        orbit = change.imag, math.hypot(max(ratio.error, abs(change.real)), cmath.phase(old / new))
        evidence = (mode[2] - timing.mode[2], _WEIGHED, mode[1]), (*orbit, math.tau * frequency)
        guess, reach = found.samples, math.pi / 2
        for turn, doubt, omega in evidence:
            miss = math.remainder(turn + omega / rate * guess, math.tau)
            if abs(miss) > reach or doubt > _WEIGHED:
                break
            later = guess = guess - miss * rate / omega
            error, reach = doubt * rate / omega, 2 * LIKELY * doubt
    return later if abs(later) > LIKELY * error else 0.0
