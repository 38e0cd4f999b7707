"""The first orbit of a campaign. Where the forcing is given, the model is left to settle on it."""

import numpy as np

from foldtrack.analysis.plant.free_motion import settle
from foldtrack.analysis.plant.limit_cycle import find_cycle
from foldtrack.analysis.plant.model import Model, ModelError
from foldtrack.analysis.plant.scales import lacks_scales, with_scales
from foldtrack.analysis.solver.shooting import ACCURACY, Seed
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.analysis.starts.from_rest import grown_from_rest
from foldtrack.campaigns.legs import leg_of
from foldtrack.protocols.campaign import MOST_PERIODS, Campaign, with_keys


def tracer_for(campaign: Campaign, accuracy: float = ACCURACY) -> Tracer:
    """Its campaign has scales, and the period multiple of what the model settles on."""
    kind = leg_of(campaign).kind
    if kind.frees and kind.forced and not kind.resonant:
        # As on the rig, the invariants are those of the response to the forcing at the start.
        given = tracer_for(with_keys(campaign, {"continuation.orbits": "forced"}), accuracy)
        own = with_keys(given.campaign, {"continuation.orbits": campaign.continuation.orbits})
        return Tracer(own, given.shooting.seed_at(given.first.position), accuracy)
    try:
        if kind.needs_structure:
            return grown_from_rest(campaign)
        single = with_keys(campaign, {"continuation.period_multiple": 1})
        scaled, seed, periods = (_forced if kind.forced else _self_excited)(single)
        scaled = _with_periods(scaled, periods, campaign.continuation.period_multiple)
        # The scales of a forced response do not suit a subharmonic.
        wary = lacks_scales(campaign) or scaled.continuation.period_multiple > 1
        return Tracer(scaled, seed, accuracy, wary=wary)
    except ModelError as error:
        raise ModelError(
            f"no orbit was found at the start: {error}; check [plant], [forcing] and [start]"
        ) from error


def _with_periods(campaign: Campaign, seen: int, asked: int) -> Campaign:
    periods = seen or asked
    if asked not in (1, periods):
        raise ModelError(
            f"the model's motion repeats after {periods} period{'s' * (periods > 1)}, and "
            f"continuation.period_multiple is {asked}"
        )
    choices = {"continuation.period_multiple": periods}
    if periods > 1 and not campaign.control.harmonics:
        choices["control.harmonics"] = 1
    return with_keys(campaign, choices)


def _forced(campaign: Campaign) -> tuple[Campaign, Seed, int]:
    model = Model(with_scales(campaign))
    state, shift, periods = settle(model)
    return model.campaign, Seed(state, model.leg.parameters, shift), periods


def _self_excited(campaign: Campaign) -> tuple[Campaign, Seed, int]:
    leg = leg_of(campaign)
    cycle = find_cycle(with_keys(campaign, {"continuation.response_scale": leg.scale}))
    # A cycle whose period has doubled still swings mainly at the frequency that was guessed.
    strongest = 1 + int(np.argmax(np.abs(np.fft.rfft(cycle.response))[1 : MOST_PERIODS + 1]))
    amplitude, guess, *constants = leg.parameters
    periods = strongest if (guess * cycle.period) ** 2 > strongest else 1
    seed = Seed(cycle.state, (amplitude, periods / cycle.period, *constants))
    return with_scales(campaign, float(np.ptp(cycle.response))), seed, periods
