"""From a campaign to what the method is given of it: a first leg, and a program."""

from collections.abc import Sequence
from functools import partial

from msgspec.structs import replace

from foldtrack.hardware.fixed_rate.grid import on_grid
from foldtrack.methods.control.laws import LAWS, names_of
from foldtrack.methods.identify.modes import FEWEST_SAMPLES
from foldtrack.methods.legs import programs
from foldtrack.methods.legs.leg import BenchTest, Leg, Tuning
from foldtrack.methods.legs.programs import Program
from foldtrack.methods.legs.steps.designing import needs_the_rig
from foldtrack.methods.legs.steps.scaling import parameter_scale
from foldtrack.methods.legs.survey import Surveyor
from foldtrack.protocols.campaign import Campaign, Survey, count_size, start_parameters, with_keys
from foldtrack.protocols.events import Job, Outcome, Stage
from foldtrack.protocols.setup import setup_of

# The derivative of the displacement that a sensor reads, by its unit.
_ORDERS = {
    length + per: order
    for length in ("m", "mm", "µm", "um", "in")
    for per, order in (("", 0), ("/s", 1), ("/s²", 2), ("/s^2", 2), ("/s2", 2))
} | {"g": 2}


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


def survey_program(survey: Campaign, unit: str) -> Program[Outcome]:
    """`unit` is that of the response."""
    return Surveyor(survey.survey, partial(_leg_for, survey), _ORDERS.get(unit.strip())).run()


def _leg_for(survey: Campaign, stage: Stage) -> Leg:
    return replace(leg_of(on_grid(stage_campaign(survey, stage))), branch=stage.branch)


def stage_campaign(survey: Campaign, stage: Stage) -> Campaign:
    """The plain campaign of a survey's leg. A broadband test has the survey's own."""
    if not stage.mode:
        return survey
    name = ": ".join(filter(None, (survey.name[:150], stage.name)))
    plain = replace(survey, survey=Survey(), stage=stage.name, name=name)
    # The sensor's step would otherwise follow the leg's scale.
    step = {} if survey.noise.encoder_counts else {"rig.resolution": count_size(survey)}
    return with_keys(plain, stage.values | step)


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
