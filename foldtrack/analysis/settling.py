"""The start of a campaign whose model is left to settle, on an orbit of whatever period."""

import numpy as np

from foldtrack.analysis.cycle import find_cycle
from foldtrack.analysis.model import Model, ModelError
from foldtrack.analysis.scales import with_scales
from foldtrack.analysis.shooting import Start
from foldtrack.analysis.start import Motion, find_start, state_scales
from foldtrack.campaigns.legs import leg_of
from foldtrack.protocols.campaign import (
    MOST_PERIODS,
    Campaign,
    rough_response_scale,
    start_parameters,
    with_keys,
)


def settled(campaign: Campaign) -> tuple[Campaign, Start]:
    """The campaign with its scales and the orbit's period multiple, and the orbit."""
    single = with_keys(campaign, {"continuation.period_multiple": 1})
    single, start = _self_excited(single) if (not leg_of(campaign).kind.forced) else _forced(single)
    asked = campaign.continuation.period_multiple
    periods = start.motion.periods or asked
    if asked not in (1, periods):
        raise ModelError(
            f"the model's motion repeats after {periods} period{'s' * (periods > 1)}, and "
            f"continuation.period_multiple is {asked}"
        )
    choices = {"continuation.period_multiple": periods}
    if periods > 1 and not campaign.control.harmonics:
        choices["control.harmonics"] = 1
    return with_keys(single, choices), start


def _forced(campaign: Campaign) -> tuple[Campaign, Start]:
    model = Model(with_scales(campaign))
    return model.campaign, Start(find_start(model), start_parameters(model.campaign))


def _self_excited(campaign: Campaign) -> tuple[Campaign, Start]:
    rough = {"continuation.response_scale": rough_response_scale(campaign)}
    cycle = find_cycle(with_keys(campaign, rough))
    # A cycle whose period has doubled still swings mainly at the frequency that was guessed.
    strongest = 1 + int(np.argmax(np.abs(np.fft.rfft(cycle.response))[1 : MOST_PERIODS + 1]))
    guessed = campaign.forcing.frequency * cycle.period
    periods = strongest if guessed**2 > strongest else 1
    model = Model(with_scales(campaign, float(np.ptp(cycle.response))))
    amplitude, _, *constants = start_parameters(model.campaign)
    parameters = (amplitude, periods / cycle.period, *constants)
    model.set(parameters)
    model.substeps = model.rig_substeps()
    scales = state_scales(model, cycle.state)
    motion = Motion(cycle.state, np.zeros_like(cycle.state), *scales, periods)
    return model.campaign, Start(motion, parameters)
