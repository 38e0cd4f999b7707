"""The limits on what may reach the rig."""

import math

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.campaign import LARGEST, Settings, parameter_names
from foldtrack.protocols.rig import Steering

_LEAST = {"amplitude": 0.0, "frequency": math.ulp(0.0)}


def command_limit(campaign: Settings) -> float:
    return campaign.limits.command or LARGEST


def clamp(command: float, limit: float) -> float:
    """The command within ±limit. Not-a-number becomes no command."""
    if -limit <= command <= limit:
        return command
    return 0.0 if math.isnan(command) else math.copysign(limit, command)


def clipped_share(campaign: Settings, commands: Array) -> float:
    """The share of the commands that are at the limit, to within a float32's rounding."""
    return np.count_nonzero(np.abs(commands) >= command_limit(campaign) * 0.999999) / len(commands)


def overreach(campaign: Settings, waveform: Array) -> str:
    """How a response, or a reference for it, passes its limits; empty if it does not."""
    bounds = campaign.limits.response
    if bounds and not bounds[0] <= waveform.min() <= waveform.max() <= bounds[1]:
        return f"reaches beyond limits.response = [{bounds[0]:g}, {bounds[1]:g}]"
    return ""


def refusal(campaign: Settings, parameters: tuple[float, ...]) -> str:
    """Why these parameters must not reach the rig; empty if they may."""
    limits = campaign.limits
    ranges = [
        ("limits.amplitude", "amplitude", limits.amplitude),
        ("limits.frequency", "frequency", limits.frequency),
        ("limits.parameter", campaign.continuation.parameter, limits.parameter),
    ]
    if campaign.folds.parameter in parameter_names(campaign)[2:]:  # a constant has no other limit
        ranges.append(("folds.range", campaign.folds.parameter, campaign.folds.range))
    values = dict(zip(parameter_names(campaign), parameters, strict=True))
    for name, value in values.items():
        if not abs(value) < LARGEST or value < _LEAST.get(name, -math.inf):
            return f"{name} {value:.6g} is impossible"
    for key, name, bounds in ranges:
        if bounds and not bounds[0] <= values[name] <= bounds[1]:
            low, high = bounds
            return f"{name} {values[name]:.6g} is outside {key} = [{low:g}, {high:g}]"
    return ""


def objection(campaign: Settings, parameters: tuple[float, ...], steering: Steering) -> str:
    """Why these parameters must not reach the rig with this steering; empty if they may."""
    reason = refusal(campaign, parameters)
    if not reason and steering.mode == "track" and campaign.limits.response:
        excess = overreach(
            campaign, synthesise(steering.reference, campaign.rig.samples_per_period)
        )
        return excess and f"the next orbit {excess}"
    return reason
