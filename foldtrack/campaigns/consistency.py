"""Checks that span several keys. Each yields its complaints, which start with a dotted key."""

import math
import re
from collections.abc import Iterator

from msgspec import inspect as kinds
from msgspec.structs import replace

from foldtrack.campaigns.acquisition import (
    calibration_complaints,
    channel_complaints,
    model_complaints,
    timing_complaints,
)
from foldtrack.campaigns.legs import leg_of
from foldtrack.campaigns.orbits import orbit_complaints
from foldtrack.campaigns.schema import UNSET, dotted_keys, dotted_values
from foldtrack.campaigns.survey import survey_complaints
from foldtrack.campaigns.values import shown, suggestion
from foldtrack.hardware.fixed_rate.grid import on_grid
from foldtrack.methods.control.limits import refusal
from foldtrack.methods.legs.conflicts import conflicts
from foldtrack.protocols.campaign import (
    Campaign,
    continued_names,
    count_size,
    is_hardware,
    parameter_names,
    rough_response_scale,
    start_parameters,
)
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.setup import setup_of
from foldtrack.sim.plant import Plant
from foldtrack.sim.plants import Unmodelled, prepared
from foldtrack.sim.plants.modal import mode_complaints
from foldtrack.user_code import split_reference

# Integration steps in a forcing period. With more, a simulation would seem to hang.
MAX_STEPS = 100_000


def check_parameters(campaign: Campaign) -> None:
    """What must hold before anything can be worked out from a campaign."""
    for check in (
        channel_complaints,
        calibration_complaints,
        _ranges,
        survey_complaints,
        _parameters,
        orbit_complaints,
        mode_complaints,
    ):
        for complaint in check(campaign):
            raise InputError(complaint)


def check_consistency(campaign: Campaign, model: type[Plant]) -> None:
    # Each check may rely on those before it, and on `check_parameters`.
    for check in (_start, timing_complaints, _sampling, _method, _hardware, _faults):
        for complaint in check(campaign):
            raise InputError(complaint)
    for complaint in _plant(campaign, model):
        raise InputError(complaint)


def _ranges(campaign: Campaign) -> Iterator[str]:
    keys = {name.replace(".NAME", ""): key for name, key in dotted_keys()}
    for name, span in dotted_values(campaign).items():
        key = keys.get(re.sub(r"\..*\.", ".", name))
        if key and isinstance(key.kind, kinds.TupleType) and span:
            pinned = name in ("limits.amplitude", "limits.frequency")
            if span[0] > span[1] or (span[0] == span[1] and not pinned):
                yield f"{name} is {shown(span)}; it must be [low, high], with low below high"


def _constants(campaign: Campaign) -> list[str]:
    return [name for name, value in campaign.plant.items() if not isinstance(value, str)]


def _not_among(key: str, name: str, known: list[str]) -> Iterator[str]:
    if name not in known:
        advice = suggestion(name, known) or f"it must be one of {', '.join(known)}"
        yield f"{key} is {shown(name)}; {advice if known else '[plant] has no constant'}"


def _parameters(campaign: Campaign) -> Iterator[str]:
    known = ["amplitude", "frequency", *_constants(campaign)]
    first, folds = campaign.continuation.parameter, campaign.folds
    yield from _not_among("continuation.parameter", first, known)
    if folds.parameter:
        yield from _not_among("folds.parameter", folds.parameter, known)
        if folds.parameter == first:
            yield f'folds.parameter is "{first}", as is continuation.parameter; choose another'
        if folds.range is None:
            yield f"folds.range is missing; set it to [low, high] of the {folds.parameter}"


def _start(campaign: Campaign) -> Iterator[str]:
    start = dict(zip(parameter_names(campaign), start_parameters(campaign), strict=True))
    setup = setup_of(replace(campaign, origin=None))
    if reason := refusal(setup, setup.armed):
        table = "plant" if reason.split()[0] in campaign.plant else "forcing"
        yield f"{table}.{reason}; change one of them"
    spans = {"stop.parameter": campaign.stop.parameter, "folds.range": campaign.folds.range}
    for name, (key, span) in zip(continued_names(campaign), spans.items(), strict=False):
        if span and not span[0] <= start[name] <= span[1]:
            table = "plant" if name in campaign.plant else "forcing"
            yield (
                f"{key} is {shown(span)}, which leaves out the start, "
                f"{table}.{name} = {start[name]:g}; change one of them"
            )


def _sampling(campaign: Campaign) -> Iterator[str]:
    rig, counts = on_grid(campaign).rig, campaign.noise.encoder_counts
    samples = rig.samples_per_period
    if 2 * campaign.control.harmonics >= samples:
        yield (
            f"control.harmonics is {campaign.control.harmonics}; "
            f"it must be below half of rig.samples_per_period, which is {samples}"
        )
    if rig.winding and not counts:
        yield f"noise.encoder_counts is 0, but rig.winding is {rig.winding}; give a turn's counts"
    if rig.resolution and counts:
        yield (
            "rig.resolution is for an analogue sensor; "
            f'make it "{UNSET}", or set noise.encoder_counts = 0'
        )
    # The mean speed of a rotation, or the top speed of an oscillation of one response scale.
    swing = abs(rig.winding) or rough_response_scale(campaign)
    motion = math.tau * swing / samples
    if motion >= count_size(campaign) * 2 ** (rig.counter_bits - 1):
        yield (
            f"rig.counter_bits is {rig.counter_bits}, so the counter can run half way round "
            "between two samples; use a wider counter, a higher rig.samples_per_period, "
            f"or a coarser {'noise.encoder_counts' if counts else 'rig.resolution'}"
        )


def _method(campaign: Campaign) -> Iterator[str]:
    return conflicts(leg_of(campaign))


def _hardware(campaign: Campaign) -> Iterator[str]:
    rig = campaign.rig
    if rig.port and rig.driver:
        yield "rig.port and rig.driver are both set; keep one"
    if rig.driver:
        path, name = split_reference(rig.driver)
        if path.suffix != ".py" or not name.isidentifier():
            yield f'rig.driver is {shown(rig.driver)}; write it as "file.py:Class"'
        if not path.is_file():
            yield f"rig.driver: there is no file {path}"
    if is_hardware(campaign) and campaign.limits.command is None:
        yield "limits.command is missing; hardware needs it, as the largest command that is safe"


def _faults(campaign: Campaign) -> Iterator[str]:
    if campaign.faults and is_hardware(campaign):
        yield "faults[1] is for a simulated rig, and this is hardware; remove the faults"
    for number, fault in enumerate(campaign.faults, 1):
        key = f"faults[{number}].constant"
        if fault.kind == "drift":
            yield from _not_among(key, fault.constant, _constants(campaign))
            if fault.constant in continued_names(campaign):
                yield f'{key} is "{fault.constant}", which the campaign continues; choose another'
        elif fault.constant:
            yield f'{key} is for a drift, and this fault is a "{fault.kind}"; remove it'


def _plant(campaign: Campaign, model: type[Plant]) -> Iterator[str]:
    if model is Unmodelled:
        if not is_hardware(campaign):
            yield 'plant.model is "none"; name a model to simulate, or set rig.port or rig.driver'
        return
    forcing = campaign.forcing
    try:
        plant = prepared(model, campaign)
        plant.check()
        step = plant.longest_step()
    except Exception as error:
        named = isinstance(error, ValueError) and str(error).partition(" ")[0] in campaign.plant
        yield f"plant.{error}" if named else f"plant.model: {type(error).__name__}: {error}"
        return
    try:
        float(plant.output(plant.advance(plant.initial_state(), 0.0, step, 0.0, 0.0)))
    except Exception as error:
        yield (
            f"plant.model cannot take its first step ({error!r}); initial_state() and "
            "derivative() must give as many numbers as each other, and output() one"
        )
    if not is_hardware(campaign):
        yield from model_complaints(campaign, plant)
    if not is_hardware(campaign) and not step * forcing.frequency * MAX_STEPS >= 1:
        yield (
            f"plant.model needs integration steps of {step:.3g} s, over {MAX_STEPS:,} in a period; "
            "check the constants of [plant], or raise forcing.frequency"
        )
