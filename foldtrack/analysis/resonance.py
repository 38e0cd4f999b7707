"""The mode that a backbone grows from, and the phase that the response has at its resonance.

Of the linearised modes that the response shows, it is the one nearest to `forcing.frequency`.
Against a measured forcing the phase is a whole number of right angles, by the kind and the sign of
the sensors. Against the drive it includes an amplifier's lag, so it is kept as it is found.
"""

import cmath
import math
from dataclasses import dataclass

from foldtrack.analysis.linear import Linearised
from foldtrack.analysis.model import ModelError

# Without limits.frequency, a guess may be off by this factor.
ROUGHEST = 10.0
# Beyond the higher of these damping ratios a mode has no peak. Below the lower it has no phase.
DAMPING = (1e-10, math.sqrt(0.5))
# The least share of the response at its own frequency by which a mode shows.
VISIBLE = 0.3
_ITERATIONS = 20


@dataclass(frozen=True)
class Resonance:
    frequency: float  # Hz
    gain: complex  # response over forcing
    damping_ratio: float
    displacement: int | None  # the state that best stands for the mode's, if one is known


def _shows(linear: Linearised, value: complex) -> bool:
    """Whether the mode's own term, residue/(s − value), makes up much of the response."""
    if not DAMPING[0] < abs(value.real / value) < DAMPING[1]:
        return False
    share = 0.01
    peak = share * abs(linear.answer(value + share * value.real).response)
    return peak > VISIBLE * abs(linear.answer(1j * abs(value)).response)


def find_resonance(linear: Linearised) -> Resonance:
    guess, limits = linear.frequency, linear.campaign.limits.frequency
    low, high = limits or (guess / ROUGHEST, guess * ROUGHEST)
    modes = [mode for mode in linear.modes() if _shows(linear, mode[0])]
    modes.sort(key=lambda mode: abs(math.log(abs(mode[0]) / math.tau / guess)))
    for value, parts in modes:
        if low <= abs(value) / math.tau <= high:
            omega = _phase_resonance(linear, value)
            return Resonance(
                frequency=omega / math.tau,
                gain=linear.answer(1j * omega).response,
                damping_ratio=abs(value.real / value),
                displacement=max(linear.displacements(), key=parts.item, default=None),
            )
    if not modes:
        raise ModelError("the response shows no damped resonance of the model at rest")
    where = f"in limits.frequency = [{low:g}, {high:g}]" if limits else "near forcing.frequency"
    nearest = abs(modes[0][0]) / math.tau
    raise ModelError(f"the model has no resonance {where}, and its nearest is at {nearest:.4g} Hz")


def _phase_resonance(linear: Linearised, value: complex) -> float:
    """Its frequency in rad/s. Near a mode, the phase falls by one rad for each decay rate."""
    omega = abs(value)
    if not linear.campaign.forcing.measured_by:
        return omega
    quarter = 1j ** round(cmath.phase(linear.answer(1j * omega).response) / (math.pi / 2))
    for _ in range(_ITERATIONS):
        miss = cmath.phase(linear.answer(1j * omega).response / quarter)
        if abs(miss) < 1e-6:
            return omega
        omega -= miss * value.real
    raise ModelError(
        f"near the mode at {abs(value) / math.tau:.4g} Hz, the response is never in phase or in "
        "quadrature with the forcing"
    )


def resonant_phase(resonance: Resonance, measured: bool) -> float:
    """In rad, against the forcing."""
    phase = cmath.phase(resonance.gain)
    return phase - math.remainder(phase, math.pi / 2) if measured else phase
