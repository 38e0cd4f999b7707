"""The limits on what may reach the rig."""

import math

from foldtrack.methods.fourier import Array
from foldtrack.protocols.campaign import Campaign, parameter_names

# The largest size that every rig can carry as a float32.
_LARGEST = 1e30


def command_limit(campaign: Campaign) -> float:
    return campaign.limits.command or _LARGEST


def clamp(command: float, limit: float) -> float:
    """The command within ±limit. Not-a-number becomes no command."""
    if -limit <= command <= limit:
        return command
    return 0.0 if math.isnan(command) else math.copysign(limit, command)


def overreach(campaign: Campaign, waveform: Array) -> str:
    """How a response, or a reference for it, passes its limits; empty if it does not."""
    bounds = campaign.limits.response
    if bounds and not bounds[0] <= waveform.min() <= waveform.max() <= bounds[1]:
        return f"reaches beyond limits.response = [{bounds[0]:g}, {bounds[1]:g}]"
    return ""


def refusal(campaign: Campaign, parameters: tuple[float, ...]) -> str:
    """Why these parameters must not reach the rig; empty if they may."""
    limits = {"amplitude": campaign.limits.amplitude, "frequency": campaign.limits.frequency}
    for name, value in zip(parameter_names(campaign), parameters, strict=True):
        if not abs(value) < _LARGEST or (name == "frequency" and value <= 0):
            return f"{name} {value:.6g} is impossible"
        bounds = limits.get(name)
        if bounds and not bounds[0] <= value <= bounds[1]:
            return f"{name} {value:.6g} is outside limits.{name} = [{bounds[0]:g}, {bounds[1]:g}]"
    return ""
