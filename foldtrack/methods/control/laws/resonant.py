"""Damping for one mode of a structure, which leaves the mean and all other harmonics alone.

    e(t) = φ(t) − r(t)
    v(t) = Q P e(t) + (e(t) − e(t − T))/2
    u = F v,   F(s) = (cos θ + sin θ·s/c)/(1 + √2·s/c + (s/c)²)

P projects the last period onto harmonic N, the one that resonates. On its own that would lag by
half a period, and the difference takes just that lag away. Both terms are blind to anything else
that has the forcing's period, so once the rig has settled the command holds no other harmonic.

The filter F turns the error by the angle θ, into a force that opposes the mode's velocity whatever
the sensor measures, and falls off above the corner c, so that higher modes are spared.
"""

import math
from operator import mul

import numpy as np

from foldtrack.methods.control.laws.base import Law
from foldtrack.methods.signals.fourier import basis, projector
from foldtrack.protocols.campaign import Control


def filter_response(ratio: float, phase: float) -> complex:
    """F at a frequency of `ratio` times the corner."""
    rate = 1j * ratio
    return (math.cos(phase) + math.sin(phase) * rate) / (1 + math.sqrt(2) * rate + rate * rate)


class Resonant(Law):
    steerable = True
    proportional_derivative = False
    selective = True
    settings = ("gain", "cutoff", "phase")
    on_devices = False

    def __init__(self, control: Control, samples: int) -> None:
        super().__init__(control, samples)
        self._analysis: list[list[float]] = projector(samples, control.harmonics)[-2:].T.tolist()
        self._synthesis: list[list[float]] = basis(samples, control.harmonics)[:, -2:].tolist()
        self._coefficients = (0.0, 0.0)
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
        self._coefficients = (cosine + change * along, sine + change * across)
        selected = sum(map(mul, self._coefficients, self._synthesis[slot])) + change / 2
        filtered: float = sum(map(mul, self._weights, (selected, *self._memory)))
        self._memory = (selected, self._memory[0], filtered, self._memory[2])
        return filtered
