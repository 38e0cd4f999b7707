"""The mode in which a self-excited rig oscillates, from its answer to a probe.

No linear model fits a limit cycle, as its size returns after a push and its phase does not. But in
the frame that turns with the cycle, the envelope X of the response follows the command's U as

    X' = a + b·|X| + w·U/2

where a and b hold the detuning, the return and the shear. That gives the mode's weight w.
"""

import cmath
import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.control.modes import SAME_MODE, SIGNIFICANT, Modes, identify_modes
from foldtrack.methods.signals.envelope import SPAN, basic_envelopes

# A cycle's mode neither grows nor dies. This damping ratio stands for that.
_NEUTRAL = 1e-4
# Other modes count from this multiple of the cycle's frequency.
_HIGHER = 1.5


def modes_of_cycle(response: Array, applied: Array, frequency: float) -> Modes | None:
    """From records with a cycle in each row; None if the command has no clear effect."""
    (size, rate, _), (push, _, _) = (basic_envelopes(r, 1)[..., 1] for r in (response, applied))
    frame = size.conj() / abs(size)
    columns = np.column_stack([push * frame, abs(size) - abs(size).mean(), np.ones(len(size))])
    solver = np.linalg.pinv(columns / (norms := np.linalg.norm(columns, axis=0)))
    fitted = solver @ (rate * frame) / norms
    misfit = length(abs(rate * frame - columns @ fitted)) / math.sqrt(len(size) / SPAN)
    if not abs(fitted[0]) > SIGNIFICANT * misfit * length(abs(solver[0])) / norms[0]:
        return None
    # A command is held for a sample, and so acts half a sample after its time.
    weight = 2 * frequency * complex(fitted[0]) * cmath.exp(1j * math.pi / response.shape[1])
    poles, weights = [math.tau * frequency * (1j - _NEUTRAL)], [weight]
    if linear := identify_modes(response, applied, frequency):
        ratios = linear.poles.imag / (math.tau * frequency)
        # The cycle's own harmonics pass for modes.
        others = (ratios > _HIGHER) & (abs(ratios - ratios.round()) > SAME_MODE)
        poles, weights = [*poles, *linear.poles[others]], [*weights, *linear.weights[others]]
    return Modes(np.array(poles), np.array(weights), 0.0)
