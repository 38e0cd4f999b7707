"""Damping for one mode of a structure, which leaves the mean and all other harmonics alone.

    e(t) = φ(t) − r(t)
    v(t) = Q P e(t) + blend·(e(t) − e(t − T))
    u = F v,   F(s) = (cos θ + sin θ·s/c)/(1 + √2·s/c + (s/c)²)

P projects the last period onto harmonic N, the one that resonates. On its own that would lag by
half a period, and a blend of 1/2 takes just that lag away. A smaller one is slower, and does less
to other modes. Both terms are blind to anything else that has the forcing's period, so once the rig
has settled the command holds no other harmonic.

The filter F turns the error by the angle θ, into a force that opposes the mode's velocity whatever
the sensor measures, and falls off above the corner c, so that higher modes are spared.
"""

import cmath
import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.control.laws.base import Law, MainMode, Options
from foldtrack.methods.signals.fourier import basis, projector
from foldtrack.protocols.campaign import Control

# The corners that a design tries, in the main mode's frequency. A low one spares higher modes, and
# a high one is quick.
CUTOFFS = (0.5, 0.8, 1.2, 1.8, 2.7)
# The leads over pure damping that it tries, in rad. A lead softens the mode, and a lag stiffens it.
ADVANCES = (-0.3, 0.0, 0.3, 0.6)
# A wide search adds a corner for a mode that bends far, a further lag, and smaller blends.
_WIDER = (5.0,), (-0.6,), (0.25, 0.0)


def filter_response(ratio: float, phase: float) -> complex:
    """F at a frequency of `ratio` times the corner."""
    rate = 1j * ratio
    return (math.cos(phase) + math.sin(phase) * rate) / (1 + math.sqrt(2) * rate + rate * rate)


class Resonant(Law):
    steerable = True
    proportional_derivative = False
    selective = True
    settings = ("gain", "cutoff", "phase", "blend")
    chosen_for = "resonance"

    @classmethod
    def transfer(cls, control: Control, omega: Array | float, sample_rate: float) -> Phasors:
        ratio: Any = omega / (math.tau * control.cutoff)
        return np.asarray(control.gain * filter_response(ratio, control.phase))

    @classmethod
    def shapes(
        cls, control: Control, mode: MainMode, options: Options
    ) -> Iterator[tuple[float, Control]]:
        cutoffs, advances, blends = (
            usual + wider * mode.wide
            for usual, wider in zip((CUTOFFS, ADVANCES, (0.5,)), _WIDER, strict=True)
        )
        for cutoff in options("cutoff", np.multiply(cutoffs, mode.natural / math.tau)):
            ratio = mode.natural / (math.tau * cutoff)
            damping = cmath.phase(mode.damper / filter_response(ratio, 0.0))
            angles = damping + mode.late * control.harmonics + np.array(advances)
            phases = options("phase", np.arctan2(np.sin(angles), ratio * np.cos(angles)))
            for phase, blend in product(phases, options("blend", blends)):
                unit = abs(mode.damper / filter_response(ratio, phase))
                yield unit, replace(control, cutoff=cutoff, phase=phase, blend=blend)

    def __init__(self, control: Control, samples: int, latency: int = 0) -> None:
        super().__init__(control, samples)
        self._analysis: list[list[float]] = projector(samples, control.harmonics)[-2:].T.tolist()
        self._synthesis: list[list[float]] = basis(samples, control.harmonics)[:, -2:].tolist()
        self._coefficients, self._blend = (0.0, 0.0), control.blend
        self._window = [0.0] * samples
        self._weights = [0.0] * 5
        self._memory = (0.0, 0.0, 0.0, 0.0)

    def retime(self, frequency: float) -> None:
        """F by the bilinear transform."""
        control = self._control
        rate = frequency * self._samples / (math.pi * control.cutoff)
        level, lead = np.cos(control.phase), np.sin(control.phase) * rate
        damping, inertia = math.sqrt(2) * rate, rate * rate
        terms = [level + lead, 2 * level, level - lead, 2 * inertia - 2, damping - inertia - 1]
        weights = [term / (1 + damping + inertia) for term in terms]
        self._weights = [weight if np.ndim(weight) else float(weight) for weight in weights]

    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        offset = response - reference
        change = offset - self._window[slot]
        self._window[slot] = offset
        (cosine, sine), (along, across) = self._coefficients, self._analysis[slot]
        cosine, sine = self._coefficients = (cosine + change * along, sine + change * across)
        along, across = self._synthesis[slot]
        selected = cosine * along + sine * across + change * self._blend
        (b0, b1, b2, a1, a2), (v1, v2, u1, u2) = self._weights, self._memory
        filtered = b0 * selected + b1 * v1 + b2 * v2 + a1 * u1 + a2 * u2
        self._memory = (selected, v1, filtered, u1)
        return filtered
