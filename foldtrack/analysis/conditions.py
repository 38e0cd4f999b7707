"""What an orbit must meet besides being periodic, to make up for further unknowns.

A condition sees the parameters, the response's mean and fundamental in scales, and the cosine and
sine coefficients of the channel that measures the forcing. It returns its misses, each in a unit
that is worth about one response scale.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.signals.fourier import project

Condition = Callable[[Sequence[float], Array, Array], Array]


@dataclass(frozen=True)
class PureForcing:
    """The channel is amplitude·cos ωt, up to the drive's highest harmonic. This fixes the drive."""

    scale: float  # of the channel

    def __call__(self, parameters: Sequence[float], response: Array, measured: Array) -> Array:
        return np.append(measured[0] - parameters[0], measured[1:]) / self.scale


@dataclass(frozen=True)
class FixedPhase:
    """The response's fundamental is A·cos(ωt + phase). This fixes the frequency.

    The miss is A times the sine of the phase's error.
    """

    phase: float

    @classmethod
    def of(cls, response: Array) -> "FixedPhase":
        """At the phase that this period of the response has."""
        _, cosine, sine = project(response, 1)
        return cls(math.atan2(-sine, cosine))

    def __call__(self, parameters: Sequence[float], response: Array, measured: Array) -> Array:
        return np.array([response[1:] @ (math.sin(self.phase), math.cos(self.phase))])
