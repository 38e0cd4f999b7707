"""Reaching the first orbit where the forcing is not given: a backbone, or a measured forcing.

The model cannot be left to settle there, as its drive or its frequency is still unknown. But a
small enough orbit is that of the linearised model. From that one the branch in the amplitude is
followed, through any folds, up to the campaign's start.
"""

import math
from dataclasses import replace as replace_fields

from msgspec.structs import replace

from foldtrack.analysis.conditions import Condition, FixedPhase, PureForcing
from foldtrack.analysis.curve import ModelCurve
from foldtrack.analysis.linear import Linearised
from foldtrack.analysis.model import ModelError
from foldtrack.analysis.resonance import Resonance, find_resonance, resonant_phase
from foldtrack.analysis.scales import with_linear_scales
from foldtrack.analysis.shooting import PARAMETER, Start
from foldtrack.analysis.tracer import Tracer, at_the_start
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.corrector import result_of
from foldtrack.methods.continuation.problem import follow
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.channels import HARMONICS
from foldtrack.protocols.campaign import Campaign, start_parameters

# The share of the start's amplitude at which the model counts as linear.
SMALL = 1e-3
# No orbit on the way is reported, so the steps are long and the integration coarse.
STEP, COARSE = 0.4, 1e-5
# The integration error on the branch, in scales. It has no multipliers, which would ask for less.
ACCURACY = 3e-7


def tracer_for(campaign: Campaign) -> Tracer:
    """At the start of any campaign that a model can be solved for."""
    kind = leg_of(campaign).kind
    if not (kind.resonant or (campaign.forcing.measured_by and not kind.frees)):
        return Tracer(campaign)
    with at_the_start():
        campaign = with_linear_scales(campaign, kind.resonant)
        linear = Linearised(campaign)
        start = _approach(linear, find_resonance(linear) if kind.resonant else None)
        return Tracer(campaign, ACCURACY, start)


def _first_amplitude(campaign: Campaign, resonance: Resonance) -> float:
    """That of a backbone's response, as on the rig."""
    linear = abs(resonance.gain) * campaign.forcing.amplitude
    low, top = campaign.stop.response_amplitude or (0.0, math.inf)
    return max(min(linear, top / 10), low)


def _small_orbit(linear: Linearised, resonance: Resonance | None, forcing: float) -> Start:
    campaign, measured = linear.campaign, bool(linear.campaign.forcing.measured_by)
    frequency = resonance.frequency if resonance else linear.frequency
    answer = linear.answer(1j * math.tau * frequency)
    motion = replace_fields(linear.motion, state=linear.rest + forcing * answer.state.real)
    conditions: list[Condition] = []
    drive: list[float] = []
    if measured:
        harmonics = min(HARMONICS, (campaign.rig.samples_per_period - 2) // 2)
        drive = [forcing * answer.drive.real, -forcing * answer.drive.imag]
        drive += [0.0, 0.0] * (harmonics - 1)
        conditions.append(PureForcing(linear.channel_scale))
    if resonance:
        conditions.append(FixedPhase(resonant_phase(resonance, measured)))
    return Start(motion, (forcing, frequency), tuple(drive), tuple(conditions))


def _approach(linear: Linearised, resonance: Resonance | None) -> Start:
    campaign, forcing = linear.campaign, linear.campaign.forcing.amplitude
    settings = replace(campaign.continuation, parameter="amplitude", step=STEP)
    if resonance:
        amplitude = _first_amplitude(campaign, resonance)
        forcing = amplitude / abs(resonance.gain)
        # The response's fundamental follows the two parameters and the mean.
        goal = Edge(3, amplitude / settings.response_scale, 1.0, "there", radial=True)
    else:
        settings = replace(settings, parameter_scale=forcing)
        goal = Edge(PARAMETER, 1.0, 1.0, "there")
    small = _small_orbit(linear, resonance, SMALL * forcing)
    tracer = Tracer(replace(campaign, continuation=settings), COARSE, small)
    curve = ModelCurve(tracer, tracer.first, tracer.upward, [goal])
    if result_of(follow(curve)).rule != "edge":
        raise ModelError("the orbits that grow from rest do not reach it")
    last = curve.orbits[-1]
    parameters = last.parameters if resonance else start_parameters(campaign)
    motion = replace_fields(small.motion, state=tracer.shooting.states(last.position)[0])
    return Start(motion, parameters, vector(last.drive), small.conditions)
