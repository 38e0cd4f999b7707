"""The damping ratio at phase resonance.

There the forcing F does nothing but make up for the damping. For the amplitude A of a displacement,
and the modal mass M at the sensor,

    ζ = F/(2·M·ω²·A)

The probe gives M at small amplitudes. At large ones the mode may change its shape. So M is checked
against the inertia that the rig's model learns from the transients of the run's own steps, and
gives way to that where the two clearly differ.
"""

import math

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.control.structure import Structure
from foldtrack.methods.experiment.first_orbit import SMALL
from foldtrack.protocols.campaign import Settings
from foldtrack.protocols.messages import Solution

WITH_SHAKER = (
    "no force is measured, so the damping includes the shaker's, and the frequency is that of the "
    "structure with the shaker on it; for the structure alone, set forcing.measured_by"
)
# The relative error of the probe's mass. The probe is sized against the noise, so it varies little.
MASS_ERROR = 0.006
# Standard errors from which the model's inertia counts against that mass.
_CLEAR = 3.0
# A relative error of the damping counts this much against a share of the other diagram. At the usual
# tolerance, that asks for about 0.7% from a record of 30 periods.
_WEIGHT = 0.45


def _noise(space: Space, position: Array, spread: Array) -> tuple[float, float]:
    """The relative error of F/A, and the amplitude in scales."""
    fundamental = slice(space.split + 1, space.split + 3)
    size = length(position[fundamental])
    growth = spread[:, fundamental] @ unit(position[fundamental]) / size
    return length(spread[:, 0] / position[0] - growth), size


def damping_noise(space: Space, position: Array, spread: Array) -> float:
    """The damping ratio's error on its diagram, which is as high as the ratio is large.

    That of small amplitudes counts for less, as no time would make up for their noise.
    """
    noise, size = _noise(space, position, spread)
    return _WEIGHT * noise * min(1.0, size / SMALL)


def with_damping(
    campaign: Settings, structure: Structure, solution: Solution, local: float, scatter: float
) -> Solution:
    """`local` is the ratio by the model's own inertia, and `scatter` its relative error."""
    space, given = Space(campaign), campaign.continuation.modal_mass
    position = np.array(solution.position)
    noise, size = _noise(space, position, np.array(solution.spread))
    force, frequency, *_ = space.parameters(position)
    omega = math.tau * frequency
    speed = size * space.response_scale * omega ** (1 - structure.order)
    ratio, doubt = force / (2 * abs(given or structure.mass) * omega * speed), 0.0
    if not given:
        change = local / ratio - 1
        share = max(0.0, 1 - (_CLEAR * scatter * max(1 + change, 1.0) / change) ** 2)
        ratio *= 1 + share * change
        doubt = math.sqrt(MASS_ERROR**2 + share * scatter**2)
    error = abs(ratio) * math.hypot(noise, doubt)
    return replace(solution, damping_ratio=float(ratio), damping_error=float(error))
