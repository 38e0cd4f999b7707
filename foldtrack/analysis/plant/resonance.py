"""The model's exact modes, as the `Structure` that a probe finds on the rig.

Against a measured forcing, the phase of resonance is a whole number of right angles, by the kind
and the sign of the sensors. Against the drive it includes an amplifier's lag, so it is kept as it
is found.
"""

import cmath
import math

import numpy as np

from foldtrack.analysis.plant.linearised import Linearised
from foldtrack.analysis.plant.model import ModelError
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.identify.structure import Structure

# Without limits.frequency, a guess may be off by this factor.
ROUGHEST = 10.0
# Below this damping ratio a mode has no phase.
UNDAMPED = 1e-10
# The least share of the response at its own frequency by which a mode shows.
VISIBLE = 0.3


def _shown(linear: Linearised) -> Modes:
    """The modes whose own term, residue/(s − pole), makes up much of the response at its peak."""
    weights = {}
    for pole in linear.modes():
        offset = pole.real / 100
        if abs(pole.real / pole) > UNDAMPED:
            residue = offset * linear.answer(pole + offset).response
            if abs(residue / pole.real) > VISIBLE * abs(linear.answer(1j * abs(pole)).response):
                weights[pole] = 2 * residue
    return Modes(np.array(list(weights), complex), np.array(list(weights.values()), complex), 0.0)


def structure_of(linear: Linearised) -> Structure:
    """With the main mode that a run would pick; or if it would find none, one further off."""
    modes, leg, guess = _shown(linear), linear.leg, linear.frequency
    if not modes.ringing.any():
        raise ModelError("the response shows no damped resonance of the model at rest")
    limits, aims = leg.limits.frequency, (math.tau * guess, math.tau * guess)
    low, high = limits or (guess / ROUGHEST, guess * ROUGHEST)
    if (main := modes.main(aims, leg.kind.mode_band())) is None:
        main = modes.main(aims, (math.tau * low, math.tau * high))
    if main is None:
        where = f"in limits.frequency = [{low:g}, {high:g}]" if limits else "near forcing.frequency"
        found = abs(modes.poles[modes.main(aims)]) / math.tau
        raise ModelError(f"the model has no resonance {where}; it has one at {found:.4g} Hz")
    natural = float(abs(modes.poles[main]))
    gain = linear.answer(1j * natural).response
    phase = 1j ** round(cmath.phase(gain) / (math.pi / 2)) if leg.setup.force else gain / abs(gain)
    # The path makes up for what the modes leave out, so that the gain at resonance is exact.
    return Structure(modes, gain / complex(modes.response(natural)), main, phase=phase)
