"""The mode of a limit cycle or a subharmonic orbit, from its answer to a probe.

No linear model fits such an orbit, as its size and its phase answer a push in different ways. But
in the frame that turns with it, the envelope X of the response follows the command's U as

    X' = a + b·|X| + c·arg X + w·U/2

That gives the mode's weight w. A limit cycle has no c. For a subharmonic orbit, the imaginary part
of b says how far the spring has moved the mode from where it is at small amplitudes.
"""

import cmath
import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.evidence import CERTAIN
from foldtrack.methods.identify.modes import SAME_MODE, Modes, identify_modes
from foldtrack.methods.signals.envelope import SPAN, basic_envelopes

# A cycle's mode neither grows nor dies. This damping ratio stands for that.
_NEUTRAL = 1e-4
# Other modes count from this multiple of the cycle's frequency.
_HIGHER = 1.5
# The share of its frequency by which the mode is believed to have moved, at most.
_MOST_BENT = 0.3


def modes_of_cycle(
    response: Array, applied: Array, frequency: float, *, locked: bool
) -> Modes | None:
    """From records with a cycle in each row; None if the command has no clear effect.

    A forcing keeps the phase of a `locked` orbit.
    """
    (size, rate, _), (push, _, _) = (basic_envelopes(r, 1)[..., 1] for r in (response, applied))
    frame = size.conj() / abs(size)
    terms = [push * frame, abs(size) / abs(size).mean() - 1, np.ones(len(size))]
    columns = np.column_stack([*terms, np.angle(size / size.mean())] if locked else terms)
    solver = np.linalg.pinv(columns / (norms := np.linalg.norm(columns, axis=0)))
    fitted = solver @ (rate * frame) / norms
    misfit = length(abs(rate * frame - columns @ fitted)) / math.sqrt(len(size) / SPAN)
    if not abs(fitted[0]) > CERTAIN * misfit * length(abs(solver[0])) / norms[0]:
        return None
    # A command is held for a sample, and so acts half a sample after its time.
    weight = 2 * frequency * complex(fitted[0]) * cmath.exp(1j * math.pi / response.shape[1])
    # A cubic spring moves the frequency with the square of the amplitude.
    bent = locked * fitted[1].imag / abs(size).mean() / (2 * math.tau)
    natural = math.tau * frequency * (1 - np.clip(bent, -_MOST_BENT, _MOST_BENT))
    poles, weights = [natural * (1j - _NEUTRAL)], [weight]
    if linear := identify_modes(response, applied, frequency):
        ratios = linear.poles.imag / (math.tau * frequency)
        # The cycle's own harmonics pass for modes.
        others = (ratios > _HIGHER) & (abs(ratios - ratios.round()) > SAME_MODE)
        poles, weights = [*poles, *linear.poles[others]], [*weights, *linear.weights[others]]
    return Modes(np.array(poles), np.array(weights), 0.0)
