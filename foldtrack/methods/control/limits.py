"""The limits on what may reach the rig."""

import math

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.campaign import LARGEST, Limits
from foldtrack.protocols.rig import Steering
from foldtrack.protocols.setup import Setup

_LEAST = {"amplitude": 0.0, "frequency": math.ulp(0.0)}


def command_limit(limits: Limits, amplitude: float = 0.0) -> float:
    """Beside a forcing of this amplitude."""
    return min(
        limits.command or LARGEST, max(limits.drive - amplitude, 0.0) if limits.drive else LARGEST
    )


def clamp(command: float, limit: float) -> float:
    """The command within ±limit. Not-a-number becomes no command."""
    if -limit <= command <= limit:
        return command
    return 0.0 if math.isnan(command) else math.copysign(limit, command)


def clipped_share(limits: Limits, commands: Array, amplitude: float = 0.0) -> float:
    """The share of the commands that are at the limit, to within a float32's rounding."""
    limit = command_limit(limits, amplitude) * 0.999999
    return np.count_nonzero(np.abs(commands) >= limit) / len(commands)


def overreach(limits: Limits, waveform: Array) -> str:
    """How a response, or a reference for it, passes its limits; empty if it does not."""
    bounds = limits.response
    if bounds and not bounds[0] <= waveform.min() <= waveform.max() <= bounds[1]:
        return f"reaches beyond limits.response = [{bounds[0]:g}, {bounds[1]:g}]"
    return ""


def refusal(setup: Setup, parameters: tuple[float, ...]) -> str:
    """Why these parameters must not reach the rig; empty if they may."""
    values = dict(zip(setup.names, parameters, strict=True))
    for name, value in values.items():
        if not abs(value) < LARGEST or value < _LEAST.get(name, -math.inf):
            return f"{name} {value:.6g} is impossible"
    for key, name, (low, high) in setup.ranges:
        if not low <= values[name] <= high:
            return f"{name} {values[name]:.6g} is outside {key} = [{low:g}, {high:g}]"
    return ""


def is_overdriven(setup: Setup, amplitude: float) -> bool:
    """Whether this is the drive for a measured forcing, and outside its limits."""
    spans = (span for _, name, span in setup.ranges if name == "amplitude")
    return bool(setup.force) and any(not low <= amplitude <= high for low, high in spans)


def objection(setup: Setup, parameters: tuple[float, ...], steering: Steering) -> str:
    """Why these parameters must not reach the rig with this steering; empty if they may."""
    reason = refusal(setup, parameters)
    if not reason and steering.mode == "track" and setup.limits.response:
        excess = overreach(setup.limits, synthesise(steering.reference, setup.samples))
        return excess and f"the next orbit {excess}"
    return reason
