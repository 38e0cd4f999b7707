"""How much later than its commands a signal comes, from a probed record.

A rig's modes fit the record only if the commands are lined up with the response. Too early, and
further poles have to imitate the delay; too late, and the effect precedes its cause. In between
lies a valley, an eighth of a period wide or so, in which the modes' weights take up what is left.
Nothing in the record tells a delay within it from the lag of an amplifier or a sensor.

A wire from the output has no modes, so there the peak of the correlation is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import Array, Phasors, length
from foldtrack.methods.identify.modes import POLE_COST, Fit, identify_modes

#: The longest delay that is sought, in periods.
LONGEST = 5
# A delay of less than this share of a period passes for an amplifier's lag.
_SHORTEST = 0.1
# The delays that are tried in a period, and on a wire in a slot.
_TRIED = 32
# The least correlation of a wire with the commands. Its digests lack a tenth of the probe's power.
_WIRED = 0.7


class Lateness(NamedTuple):
    samples: float  # of the card
    error: float  # the most by which that is off
    clear: bool  # whether it is too long to be the lag of an amplifier
    sign: int = 0  # of a wire's gain


def of_response(response: Array, applied: Array, slot: float) -> Lateness | None:
    """From records with a period in each row, whose values lie `slot` samples apart."""
    samples, kept = response.shape[1], slice(LONGEST, -1)
    step = max(samples // _TRIED, 1)
    lags = step * np.arange(-samples // step, LONGEST * samples // step + 1)
    fits = [Fit(response[kept], np.roll(applied, lag)[kept]) for lag in lags]
    if not all(fits[0].sizes):
        return None

    def under(poles: Phasors) -> Array:
        return np.array([fit.deviance(poles) for fit in fits])

    # Within a period or so of the delay, the first poles are the rig's. Further ones imitate it.
    deviances = min((under(fit.grown(2)) for fit in fits[:: 2 * samples // step]), key=np.min)
    for _ in range(2):
        deviances = under(fits[best := int(deviances.argmin())].grown())
        if abs(deviances.argmin() - best) <= 1:
            break
    valley = lags[deviances < deviances.min() + POLE_COST]
    lag = round((valley[0] + valley[-1]) / 2)
    if not identify_modes(response[kept], np.roll(applied, lag)[kept], 1.0):
        return None
    clear = abs(lag) > _SHORTEST * samples and not valley[0] <= 0 <= valley[-1]
    return Lateness(slot * lag, slot * float(np.ptp(valley) / 2 + step), bool(clear))


def of_wire(wire: Array, applied: Array, slot: float) -> Lateness | None:
    """The same for a signal that is the output itself; None if it is not."""
    seen, sent = ((record - record.mean(axis=0)).ravel() for record in (wire, applied))
    spectrum = np.fft.rfft(seen, 2 * len(seen)) * np.fft.rfft(sent, 2 * len(seen)).conj()
    likeness = np.fft.irfft(spectrum, 2 * _TRIED * len(seen)) * _TRIED
    peak = int(np.argmax(abs(likeness)))
    if not abs(likeness[peak]) > _WIRED * length(seen) * length(sent):
        return None
    # A command is held for its slot, and so acts half a slot after its time.
    slots = math.remainder(peak / _TRIED, 2 * len(seen)) - 0.5
    return Lateness(slot * slots, 0.0, True, sign=int(np.sign(likeness[peak])))
