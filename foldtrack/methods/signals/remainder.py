"""How much the command's higher harmonics, which nothing solves for, push on the orbit.

A command U_k in harmonic k does work on the orbit's own harmonic X_k. Since X_k turns and grows k
times as fast as the fundamental does, that is as if a force

    W = Σ k·U_k·conj(X_k) / |X_1|

acted on the fundamental. A rotation's harmonics turn with its mean, and half the sum, over one
response scale in place of |X_1|, is a force on that mean. No model of the rig is needed.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Phasors
from foldtrack.methods.evidence import CLEAR
from foldtrack.protocols.messages import Failure

# Harmonics above the solved ones that are looked at. A spring's own fall off long before.
ABOVE = 8


def highest_harmonic(solved: int, samples: int) -> int:
    return min(solved + ABOVE, (samples - 1) // 2)


def remainder(orbit: Phasors, commands: Phasors, solved: int, noise: float) -> Phasors:
    """W in the commands' units. The orbit, and the `noise` in its harmonics, are in scales."""
    orders = np.arange(len(orbit))
    counted = (orders > solved) & (abs(orbit) > CLEAR * noise)
    size = math.sqrt(np.sum(abs(orbit[1:]) ** 2)) if solved else 2.0
    return np.asarray(commands @ (counted * orders * orbit.conj()) / (size or 1.0))


def control_is_left(solved: int, orbit: Phasors) -> Failure:
    """The failure of a point whose command does not vanish, given the orbit's harmonics."""
    largest = solved + 1 + int(np.argmax(abs(orbit[solved + 1 :])))
    return Failure(
        "invasive",
        f"the control does not vanish in harmonic {largest}, which is not solved for, and that "
        f"shifts the orbit; start a new run with control.harmonics = {largest} or more",
    )
