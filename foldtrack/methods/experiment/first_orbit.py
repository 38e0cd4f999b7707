"""Where the search for a branch's first orbit begins, and what it holds fixed."""

import math

import numpy as np

from foldtrack.methods.arrays import Array, unit
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.control.structure import Structure
from foldtrack.protocols.campaign import Settings, seeks_resonance

# The largest start of a backbone, in response scales. The probe's linear mode holds up to there.
SMALL = 0.1


def linear_orbit(campaign: Settings, structure: Structure, start: Array) -> Array:
    """The position that the structure's modes predict, with the mean of `start`."""
    space = Space(campaign)
    amplitude, frequency, *constants = space.parameters(start)
    response = structure.path * complex(structure.modes.response(math.tau * frequency)) * amplitude
    if seeks_resonance(campaign):
        gain = float(structure.response(structure.natural))
        least = (campaign.stop.response_amplitude or (0.0,))[0]
        size = max(min(gain * amplitude, SMALL * space.response_scale), least)
        amplitude, frequency = size / gain, structure.natural / math.tau
        response = size * structure.phase
    coefficients = np.zeros(space.size - space.split)
    coefficients[:3] = space.coefficients(start)[0], response.real, -response.imag
    return space.position((amplitude, frequency, *constants), coefficients.tolist())


def held_at_start(campaign: Settings, position: Array) -> list[Array]:
    """The directions along which that search does not move. The first is the branch's way on.

    They are the parameters; but on a backbone, the response's amplitude and its phase.
    """
    space = Space(campaign)
    held = [space.axis(index) for index in range(space.split)]
    if seeks_resonance(campaign):
        axes = np.array([space.axis(space.split + 1), space.axis(space.split + 2)])
        cosine, sine = unit(axes @ position)
        held = [*np.array([[cosine, sine], [-sine, cosine]]) @ axes]
    held[0] = held[0] * (1 if campaign.continuation.direction == "up" else -1)
    return held
