"""Scales for a campaign that leaves them to the run."""

import math
from contextlib import suppress

import numpy as np

from foldtrack.analysis.plant.linearised import Linearised
from foldtrack.analysis.plant.model import Model, ModelError
from foldtrack.analysis.plant.resonance import structure_of
from foldtrack.protocols.campaign import (
    Campaign,
    rough_response_scale,
    with_keys,
)

# A response whose peak-to-peak size lies in this range keeps a scale of 1.
ORDINARY = (0.02, 10.0)
TRIALS, TRIAL_PERIODS = 17, 20


def lacks_scales(campaign: Campaign) -> bool:
    """A rotation always has them, as its response is an angle."""
    return "continuation.response_scale" in campaign.automatic and not campaign.rig.winding


def with_scales(campaign: Campaign, peak_to_peak: float = 0.0) -> Campaign:
    """The campaign with scales in which its diagram is about one unit wide and one high.

    Without the response's `peak_to_peak` range, the model is switched on to see it.
    """
    if not lacks_scales(campaign):
        return campaign
    response_scale = rough_response_scale(campaign)
    if campaign.origin and not campaign.limits.response:
        response_scale = float(campaign.origin.routes[-1].settings["continuation.response_scale"])
    elif not campaign.limits.response:
        peak_to_peak = peak_to_peak or _peak_to_peak(campaign)
        if peak_to_peak and not ORDINARY[0] <= peak_to_peak <= ORDINARY[1]:
            response_scale = float(f"{4 * peak_to_peak:.2g}")
    choices = {"continuation.response_scale": response_scale}
    if campaign.continuation.parameter_scale is None and (span := campaign.stop.parameter):
        choices["continuation.parameter_scale"] = span[1] - span[0]
    return with_keys(campaign, choices)


def with_linear_scales(campaign: Campaign) -> Campaign:
    """The same where the forcing is not given, so that the model cannot just be switched on."""
    stop, settings = campaign.stop, campaign.continuation
    sizes = [stop.response_amplitude[1]] if stop.response_amplitude else []
    if campaign.limits.response or not lacks_scales(campaign):
        sizes.append(rough_response_scale(campaign))
    scale = min(sizes, default=1.0) if lacks_scales(campaign) else settings.response_scale
    linear = Linearised(with_keys(campaign, {"continuation.response_scale": scale}))
    span, strongest = stop.parameter, campaign.forcing.amplitude
    if span and settings.parameter == "amplitude":
        strongest = span[1]
    width = span and span[1] - span[0]
    if linear.leg.kind.resonant:
        structure = structure_of(linear)
        gain = float(structure.response(structure.natural))
        scale = scale if sizes else gain * strongest * (1 if span else 10)
        width = linear.leg.kind.parameter_scale(scale, structure)
    elif not sizes:
        swept = np.linspace(*span, TRIALS).tolist() if span else []
        frequencies = swept if swept and settings.parameter == "frequency" else [linear.frequency]
        gains = [linear.answer(1j * math.tau * each).response for each in frequencies if each]
        scale = 4 * strongest * max(map(abs, gains)) or 1.0
    choices = {"continuation.response_scale": scale}
    if settings.parameter_scale is None and width:
        choices["continuation.parameter_scale"] = width
    return with_keys(campaign, choices)


def _peak_to_peak(campaign: Campaign) -> float:
    """The range of the response after switching on, at its largest across the sweep."""
    model = Model(campaign)
    parameters = list(model.leg.parameters)
    slot = model.leg.space.slots[0]
    peak_to_peak = 0.0
    span = campaign.stop.parameter
    for value in np.linspace(*span, TRIALS).tolist() if span else [parameters[slot]]:
        parameters[slot] = value
        with suppress(ModelError):
            model.set(parameters)
            responses = model.coast(model.initial_state, 0, TRIAL_PERIODS * model.samples)[1]
            peak_to_peak = max(peak_to_peak, float(np.ptp(responses)))
    return peak_to_peak
