"""Checks of the kind of orbit, and of a campaign whose results rest on a structure."""

from collections.abc import Iterator

from foldtrack.campaigns.legs import leg_of
from foldtrack.campaigns.values import shown, suggestion
from foldtrack.methods.control.laws import names_of
from foldtrack.methods.identify.modes import FEWEST_SAMPLES
from foldtrack.methods.legs.leg import Leg
from foldtrack.protocols.campaign import Campaign


def orbit_complaints(campaign: Campaign) -> Iterator[str]:
    settings, measured = campaign.continuation, campaign.forcing.measured_by
    leg = leg_of(campaign)
    yield from leg.kind.complaints()
    if measured and measured not in campaign.channels:
        advice = suggestion(measured, campaign.channels) or "add its table under [channels]"
        yield f"forcing.measured_by is {shown(measured)}, which is no channel; {advice}"
    if settings.modal_mass is not None and not measured:
        yield "continuation.modal_mass is of use only with a force; set forcing.measured_by"
    if settings.modal_mass == 0:
        yield "continuation.modal_mass is 0; give it in kg, or leave it to the run"
    if leg.kind.needs_structure or campaign.survey.band:
        key = "forcing.measured_by" if measured else f'continuation.orbits = "{settings.orbits}"'
        key = "survey.band" if campaign.survey.band else key
        if not (leg.forcing.amplitude or campaign.survey.band):
            yield f"{key} needs a forcing.amplitude above 0; start with a small one"
        yield from (f"{key} needs {need}" for need in _needs(leg))


def _needs(leg: Leg) -> Iterator[str]:
    yield from leg.kind.oscillation_needs()
    if leg.law.acts and not leg.law.steerable:
        yield f"the control.law {names_of(lambda law: law.steerable or not law.acts)}"
    if leg.law.selective and leg.control.harmonics > 1:
        yield f'control.harmonics = 1 under control.law = "{leg.control.law}"'
    if leg.setup.samples < FEWEST_SAMPLES:
        yield f"rig.samples_per_period of {FEWEST_SAMPLES} or more"
