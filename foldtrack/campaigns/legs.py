"""From a campaign to what the method is given of it: a first leg, and a program."""

from collections.abc import Sequence

from msgspec.structs import replace

from foldtrack.hardware.fixed_rate.grid import on_grid
from foldtrack.methods.control.laws import LAWS, names_of
from foldtrack.methods.identify.modes import FEWEST_SAMPLES
from foldtrack.methods.legs import programs
from foldtrack.methods.legs.leg import BenchTest, Leg, Tuning
from foldtrack.methods.legs.programs import Program
from foldtrack.methods.legs.steps.designing import needs_the_rig
from foldtrack.methods.legs.steps.scaling import parameter_scale
from foldtrack.protocols.campaign import Campaign, start_parameters
from foldtrack.protocols.events import Job, Outcome
from foldtrack.protocols.setup import setup_of


def leg_of(campaign: Campaign) -> Leg:
    return Leg(
        setup=setup_of(campaign),
        forcing=campaign.forcing,
        parameters=start_parameters(campaign),
        control=campaign.control,
        start=campaign.start,
        continuation=campaign.continuation,
        stop=campaign.stop,
        stability=campaign.stability,
        folds=campaign.folds,
        seed=campaign.seed,
        origin=campaign.origin,
        automatic=campaign.automatic,
    )


def program_of(campaign: Campaign, job: Job) -> tuple[Leg, Program[Outcome]]:
    """The leg with which the rig is armed, and the program."""
    leg = leg_of(on_grid(campaign))
    if job == "check":
        return leg, programs.alone(leg.on(BenchTest()))
    if job != "tune":
        return leg, programs.whole_branch(leg)
    # `foldtrack tune` designs the settings of the campaign's law, whatever they are now.
    kept = (key for key in leg.automatic if key != "control.law")
    keys = (f"control.{name}" for name in leg.law.settings)
    leg = replace(leg, automatic=tuple(dict.fromkeys((*kept, *keys))))
    return leg, programs.alone(leg.on(Tuning()))


def with_open_keys(campaign: Campaign, unset: Sequence[str]) -> Campaign:
    """The campaign with those of the `unset` keys marked automatic that the run will choose.

    A controller is designed as a whole. So beside a gain, or where none can be designed, the other
    keys of [control] keep their defaults. So do all keys, if the run would choose just those.
    """
    designed = "control.gain" in unset and not cannot_design(campaign)
    keys = tuple(key for key in unset if designed or not key.startswith("control."))
    opened = replace(campaign, automatic=keys)
    leg = leg_of(opened)
    scales = (leg.space.parameter_scales[0], leg.space.response_scale)
    usual = scales == (parameter_scale(leg, whole=False), leg.scale)
    return campaign if usual and not needs_the_rig(leg) else opened


def cannot_design(campaign: Campaign) -> str:
    """Why no controller can be designed for the campaign; empty if one can."""
    law, samples = campaign.control.law, campaign.rig.samples_per_period
    if not LAWS[law].steerable:
        able = names_of(lambda law: law.steerable)
        return f'control.law is "{law}", which no settings take past a fold; use {able}'
    if samples < FEWEST_SAMPLES:
        return f"rig.samples_per_period is {samples}; tuning needs {FEWEST_SAMPLES} or more"
    return ""
