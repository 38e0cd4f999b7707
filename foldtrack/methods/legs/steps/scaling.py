"""How large a branch's diagram will be, as far as the free rig shows that."""

import math

import numpy as np

from foldtrack.methods.arrays import length
from foldtrack.methods.identify.findings import Findings
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.signals.fourier import project

#: A lab sets its limits about this many times beyond what it expects.
HEADROOM = 2.5


def parameter_scale(leg: Leg, *, whole: bool) -> float:
    """No more than the range; and all of it, if the response's scale is the `whole` height."""
    usual, span = leg.space.parameter_scales[0], leg.stop.parameter
    if not span or span[1] <= span[0] or "continuation.parameter_scale" not in leg.automatic:
        return usual
    width = float(f"{span[1] - span[0]:.12g}")
    return width if whole else min(usual, width)


def extent(leg: Leg, findings: Findings) -> tuple[float, float, float]:
    """The amplitude at the start, the most that the limits allow, and the most that [stop] does."""
    mean, *fundamental = project(findings.orbit, 1)
    bounds = leg.limits.response
    room = min(mean - bounds[0], bounds[1] - mean) if bounds else math.inf
    return length(np.array(fundamental)), room, (leg.stop.response_amplitude or (0.0, math.inf))[1]


def own_peak(leg: Leg, findings: Findings) -> float:
    """Of orbits whose size no linear model predicts."""
    start, room, top = extent(leg, findings)
    if leg.switches:  # they grow from nothing
        return min(top, leg.scale)
    return float(max(min(2 * start, room / HEADROOM, top), start, findings.noise))


def linear_peak(leg: Leg, findings: Findings) -> float:
    """Of the answer to the forcing."""
    start, room, top = extent(leg, findings)
    rough, bounds, forcing = leg.scale, leg.limits.response, leg.forcing
    name, span = leg.continuation.parameter, leg.stop.parameter
    modes = findings.sharpest or findings.modes
    start = max(start, findings.heading_for)  # a sharp resonance builds up slowly
    if findings.structure:  # the rig has not been forced yet
        modes = findings.structure.modes
        linear = findings.structure.response(math.tau * forcing.frequency)
        start = max(float(linear) * forcing.amplitude, findings.noise)
    if not forcing.amplitude and span and findings.modes and not bounds:
        # No orbit shows what the forcing does, so it is taken to act as the command does.
        linear = abs(findings.modes.response(math.tau * forcing.frequency)) * span[1]
        return min(float(linear), rough)
    if start < findings.noise or not forcing.amplitude:
        return rough
    peak = rough if bounds else min(10 * start, max(rough, start))
    if name == "amplitude" and span:
        peak = start * span[1] / forcing.amplitude
    elif name == "frequency" and modes:
        low, high = leg.kind.band()
        omegas = np.append(np.linspace(low, high, 50), np.clip(modes.poles.imag, low, high))
        here = abs(modes.response(math.tau * forcing.frequency))
        peak = float(start * abs(modes.response(omegas)).max() / here)
    if bounds:
        peak = min(max(peak, min(room / 5, 2 * peak), room / 20), room / HEADROOM)
    return float(max(min(peak, top), start))
