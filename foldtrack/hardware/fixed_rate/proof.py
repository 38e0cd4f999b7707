"""Proof, at each arming, that a controller's feedback acts.

A device in the wrong mode takes its gains without complaint, and ignores them. So before the rig is
forced, each term is tried alone, with a gain too small to move the rig, and the command must be
what that term makes of the error.
"""

import math
from collections.abc import Callable, Generator, Iterator

import numpy as np
from msgspec.structs import replace

from foldtrack.hardware.driver import BrokenPromise
from foldtrack.hardware.fixed_rate.drivers import Setpoint
from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.control.limits import command_limit
from foldtrack.protocols.campaign import Campaign, idle_amplitude, rough_response_scale

# The command of a trial, as a share of its limit. The second is for a coarse converter.
_SIZES = (1e-3, 3e-2)
# The factor by which a term may be off. The device's own delay and filter take something away.
_OFF = 2.0

#: Holds a setpoint for a share of a period, and gives the phases in rad, responses and commands.
Hold = Callable[[Setpoint, float], Generator[None, None, Array]]


def prove_feedback(campaign: Campaign, hold: Hold, free: Setpoint, waves: bool) -> Iterator[None]:
    """Yields after each read. A reference with no `waves` can show only the proportional term."""
    idle = idle_amplitude(campaign)
    free = replace(free, amplitude=idle, limit=command_limit(campaign.limits, idle))

    def about(mean: float, height: float = 0.0) -> Setpoint:
        leading = (mean, height, 0.0) if waves else (mean + height,)
        return replace(free, reference=(*leading, *free.reference[len(leading) :]))

    # This reference is harmless even if the device takes it for a command.
    small = _SIZES[0] * free.limit
    units = campaign.drive.sensitivity / campaign.response.sensitivity
    _, response, command = yield from hold(about(2 * small * units), 1 / 2)
    if (left := abs(command.mean())) > small:
        raise BrokenPromise(
            f"with no gain and no offset, the device's command is {left:.3g}; it must not hold the "
            "forcing or the reference, so put the device in its mode for PID control"
        )
    # The reference swings far more than a rig that still rings.
    level = float(response.mean())
    height = max(rough_response_scale(campaign) / 10, 4 * float(np.ptp(response)))
    rates = {"gain": 1.0, "derivative_gain": 1j * math.tau * free.frequency}
    for term, rate in list(rates.items())[: 1 + waves]:
        for size in _SIZES:
            gain = size * free.limit / height / abs(rate)
            trial = replace(about(level, height), **{term: gain})
            phase, response, command = yield from hold(trial, 1 / 2)
            error = height * np.exp(1j * phase * waves) - (response - level)
            asked = gain * (rate * error).real
            if 1 / _OFF < (share := float(command @ asked / (asked @ asked))) < _OFF:
                break
        else:
            raise BrokenPromise(
                f"the device's feedback does not act as it is set: a {term} of {gain:.3g} should "
                f"give a command of {rms(asked):.3g} rms, and gave {share:.0%} of that; put the "
                "device in its mode for PID control, and check the units of its gains"
            )
    yield from hold(about(level), 0.0)
