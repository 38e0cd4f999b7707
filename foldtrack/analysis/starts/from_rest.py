"""Reaching the first orbit where the forcing is not given: a backbone, or a measured forcing.

The model cannot be left to settle there, as its drive or its frequency is still unknown. But a
small enough orbit is that of the linearised model. From that one the branch in the amplitude is
followed, through any folds, up to the campaign's start.
"""

import math
from dataclasses import replace

import numpy as np

from foldtrack.analysis.plant.linearised import Linearised
from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.plant.resonance import structure_of
from foldtrack.analysis.plant.scales import with_linear_scales
from foldtrack.analysis.solver.curve import ModelCurve
from foldtrack.analysis.solver.shooting import PARAMETER, Seed
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.signals.channels import HARMONICS
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.campaign import Campaign, start_parameters, with_keys
from foldtrack.protocols.origin import Setting

# The share of the start's amplitude at which the model counts as linear.
SMALL = 1e-3
# No orbit on the way is reported, so the steps are long and the integration coarse.
STEP, COARSE = 0.4, 1e-5
# The integration error on the branch, in scales. It has no multipliers, which would ask for less.
ACCURACY = 3e-7


def grown_from_rest(campaign: Campaign) -> Tracer:
    linear = Linearised(with_linear_scales(campaign))
    leg, space = linear.leg, linear.leg.space
    forcing, frequency, *constants = leg.parameters
    keys: dict[str, Setting] = {"parameter": "amplitude", "direction": "up", "step": STEP}
    if leg.kind.resonant:
        start = space.position(leg.parameters, ())
        forcing, frequency, first = leg.kind.linear_orbit(structure_of(linear), start)
        response = synthesise(np.array([0.0, first.real, -first.imag]), leg.samples)
        size = abs(first) / space.response_scale
        goal = Edge(space.fundamental.start, size, 1.0, "there", radial=True)
    else:
        keys["parameter_scale"] = forcing
        response, goal = None, Edge(PARAMETER, 1.0, 1.0, "there")
    rising = with_keys(linear.campaign, {f"continuation.{k}": v for k, v in keys.items()})
    small = _linear_orbit(linear, SMALL * forcing, frequency, *start_parameters(rising)[2:])
    tracer = Tracer(rising, replace(small, response=response), COARSE)
    curve = ModelCurve(tracer, tracer.first, tracer.heading, [goal])
    if curve.followed().rule != "edge":
        raise ModelError("the orbits that grow from rest do not reach it")
    last = tracer.shooting.seed_at(curve.orbits[-1].position)
    seed = replace(last, parameters=(*last.parameters[:2], *constants), response=response)
    return Tracer(linear.campaign, seed, ACCURACY)


def _linear_orbit(linear: Linearised, forcing: float, frequency: float, *constants: float) -> Seed:
    answer, drive = linear.answer(1j * math.tau * frequency), []
    if linear.leg.setup.force:
        harmonics = min(HARMONICS, (linear.leg.samples - 2) // 2)
        drive = [forcing * answer.drive.real, -forcing * answer.drive.imag]
        drive += [0.0, 0.0] * (harmonics - 1)
    state = linear.rest + forcing * answer.state.real
    return Seed(state, (forcing, frequency, *constants), drive=tuple(drive))
