"""Checks of a campaign that measures a structure: a backbone, or a forcing that is measured."""

from collections.abc import Iterator

from foldtrack.campaigns.values import shown, suggestion
from foldtrack.methods.continuation.orbits import ORBITS
from foldtrack.methods.control.laws import LAWS, names_of
from foldtrack.methods.control.modes import FEWEST_SAMPLES
from foldtrack.protocols.campaign import Campaign


def structure_complaints(campaign: Campaign) -> Iterator[str]:
    settings, measured = campaign.continuation, campaign.forcing.measured_by
    resonant = ORBITS[settings.orbits].resonant
    if measured and measured not in campaign.channels:
        advice = suggestion(measured, campaign.channels) or "add its table under [channels]"
        yield f"forcing.measured_by is {shown(measured)}, which is no channel; {advice}"
    if settings.modal_mass is not None and not measured:
        yield "continuation.modal_mass is of use only with a force; set forcing.measured_by"
    if settings.modal_mass == 0:
        yield "continuation.modal_mass is 0; give it in kg, or leave it to the run"
    if measured and campaign.stability.measure:
        yield (
            "stability.measure would give the multipliers of the structure with its shaker, and "
            "forcing.measured_by asks for the structure alone; unset one of them"
        )
    if resonant and settings.parameter != "amplitude":
        yield f'continuation.parameter is "{settings.parameter}"; a backbone needs "amplitude"'
    if measured or resonant:
        key = "forcing.measured_by" if measured else f'continuation.orbits = "{settings.orbits}"'
        yield from (f"{key} needs {need}" for need in _needs(campaign))


def _needs(campaign: Campaign) -> Iterator[str]:
    if not campaign.forcing.amplitude:
        yield "a forcing.amplitude above 0; start with a small one"
    if campaign.rig.winding or campaign.start.spin_up or not campaign.control.harmonics:
        yield "an oscillation: no rig.winding or start.spin_up, and control.harmonics of 1 or more"
    if campaign.continuation.strategy != "adaptive":
        yield 'continuation.strategy = "adaptive"'
    if not LAWS[campaign.control.law].steerable:
        yield f"the control.law {names_of(lambda law: law.steerable)}"
    if LAWS[campaign.control.law].selective and campaign.control.harmonics > 1:
        yield f'control.harmonics = 1 under control.law = "{campaign.control.law}"'
    if campaign.rig.samples_per_period < FEWEST_SAMPLES:
        yield f"rig.samples_per_period of {FEWEST_SAMPLES} or more"
