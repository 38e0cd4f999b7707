"""Where the search for a branch's first orbit begins, and what it holds fixed."""

import math

import numpy as np

from foldtrack.methods.arrays import Array, unit
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.control.structure import Structure
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.campaign import (
    Settings,
    is_self_excited,
    seeks_resonance,
    start_parameters,
    switches,
)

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


def origin_position(campaign: Settings) -> Array:
    """The point or bifurcation of the earlier run, at the campaign's own start."""
    assert campaign.origin
    reference = project(np.array(campaign.origin.response), campaign.control.harmonics)
    return Space(campaign).position(start_parameters(campaign), reference.tolist())


def held_parameters(campaign: Settings, position: Array) -> list[Array]:
    """The directions that are held in a search at given parameters.

    A frequency that is solved for gives way to the response's phase. On a backbone, the forcing
    gives way to the response's amplitude too.
    """
    space = Space(campaign)
    held = [space.axis(index) for index in range(space.split)]
    if seeks_resonance(campaign) or is_self_excited(campaign):
        axes = np.array([space.axis(space.split + 1), space.axis(space.split + 2)])
        cosine, sine = unit(axes @ position)
        size, phase = np.array([[cosine, sine], [-sine, cosine]]) @ axes
        held = [size if seeks_resonance(campaign) else held[0], phase]
    return held


def held_at_start(campaign: Settings, position: Array) -> list[Array]:
    """Those for the first orbit. The first of them is the branch's way on."""
    held = held_parameters(campaign, position)
    if switches(campaign):
        return [unit(position - origin_position(campaign)), *held[1:]]
    return [held[0] * (1 if campaign.continuation.direction == "up" else -1), *held[1:]]
