"""The damping ratio at phase resonance.

There the forcing F does nothing but make up for the damping. For the amplitude A of a displacement,
and the modal mass M at the sensor,

    ζ = F/(2·M·ω²·A)

The probe gives M at small amplitudes. So the ratio is that of a mode which keeps its shape.
"""

import math

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.control.structure import Structure
from foldtrack.methods.experiment.first_orbit import SMALL
from foldtrack.methods.packing import vector
from foldtrack.protocols.campaign import Settings
from foldtrack.protocols.messages import Solution

WITH_SHAKER = (
    "no force is measured, so the damping includes the shaker's, and the frequency is that of the "
    "structure with the shaker on it; for the structure alone, set forcing.measured_by"
)
# The relative error of the probe's mass. The probe is sized against the noise, so it varies little.
MASS_ERROR = 0.006
# Where no force is measured, the phase of resonance is the probe's too, with this error in rad.
PHASE_ERROR = 0.01
# A relative error of the damping counts this much against a share of the other diagram. At the
# usual tolerance, that asks for about 0.7% from a record of 30 periods.
_WEIGHT = 0.45
# The longest record for its sake, in periods. After that its error bar says what was reached.
_MOST_PERIODS = 48


def _noise(space: Space, position: Array, spread: Array) -> tuple[float, float]:
    """The relative error of F/A, and the amplitude in scales."""
    fundamental = slice(space.split + 1, space.split + 3)
    size = length(position[fundamental])
    growth = spread[:, fundamental] @ unit(position[fundamental]) / size
    return length(spread[:, 0] / position[0] - growth), size


def damping_noise(space: Space, position: Array, spread: Array, periods: int) -> float:
    """The damping ratio's error on its diagram, which is as high as the ratio is large.

    That of small amplitudes counts for less, as no time would make up for their noise.
    """
    noise, size = _noise(space, position, spread)
    return _WEIGHT * noise * min(1.0, size / SMALL) * (periods < _MOST_PERIODS)


def with_damping(campaign: Settings, structure: Structure, solution: Solution) -> Solution:
    space, given = Space(campaign), campaign.continuation.modal_mass
    position = np.array(solution.position)
    noise, size = _noise(space, position, np.array(solution.spread))
    force, frequency, *_ = space.parameters(position)
    omega = math.tau * frequency
    speed = size * space.response_scale * omega ** (1 - structure.order)
    ratio = force / (2 * abs(given or structure.mass) * omega * speed)
    error = abs(ratio) * math.hypot(noise, 0.0 if given else MASS_ERROR)
    spread = solution.spread
    if not campaign.forcing.measured_by and (index := space.free_frequency):
        spread = (*spread, vector(PHASE_ERROR * ratio * position[index] * space.axis(index)))
    return replace(solution, spread=spread, damping_ratio=float(ratio), damping_error=float(error))
