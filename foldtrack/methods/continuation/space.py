"""The space in which branches live: parameters and reference, each divided by its scale.

    x = (p / parameter_scale, r / response_scale)

An arclength adds metres to hertz, so it means something only once each has its unit. Steps,
tolerances and errors are all lengths in this space.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.envelope import turned
from foldtrack.protocols.campaign import Range
from foldtrack.protocols.events import Orbit
from foldtrack.protocols.messages import Vector


def usual_scale(start: float, span: Range | None) -> float:
    """A tenth of the range, within a half and twice the start value unless that is nearly 0."""
    tenth = (span[1] - span[0]) / 10 if span else 0.0
    if abs(start) <= tenth / 10:
        return tenth or 1.0
    return min(max(tenth, abs(start) / 2), 2 * abs(start))


@dataclass(frozen=True, kw_only=True)
class Space:
    """Converts between positions and the rig's own units."""

    start: Vector  # gives the parameters that a position lacks
    #: Where each parameter of a position stands in a tuple of parameters. The continued one is
    #: first. Any other is that of [folds], or one that the kind of orbit frees.
    slots: list[int]
    parameter_scales: list[float]
    response_scale: float
    harmonics: int
    multiple: int  # periods of the forcing in one of the orbit
    pinned: range  # the entries of a position that keep their value along a branch
    #: Whether a turn of the continued parameter is a fold, at which the stability changes.
    turns_are_folds: bool
    free_frequency: int | None  # the entry that holds the frequency, if that is solved for

    @property
    def split(self) -> int:
        """How many of a position's entries are parameters."""
        return len(self.slots)

    @property
    def size(self) -> int:
        return self.split + 2 * self.harmonics + 1

    @property
    def fundamental(self) -> slice:
        return slice(self.split + 1, self.split + 3)

    def position(self, parameters: Sequence[float], coefficients: Sequence[float]) -> Array:
        head = np.array([parameters[slot] for slot in self.slots]) / self.parameter_scales
        return np.concatenate([head, np.asarray(coefficients) / self.response_scale])

    def locate(self, orbit: Orbit) -> Array:
        return self.position(orbit.parameters, orbit.coefficients)

    def parameters(self, position: Array) -> Vector:
        values = list(self.start)
        for slot, scale, value in zip(self.slots, self.parameter_scales, position, strict=False):
            # Twelve digits undo the rounding of scaling, so a start on a limit stays on it.
            values[slot] = float(f"{value * scale:.12g}") if abs(value) > 1e-12 else 0.0
        return tuple(values)

    def frequency(self, position: Array) -> float:
        """That of the orbit's own fundamental."""
        return self.parameters(position)[1] / self.multiple

    def retimed(self, position: Array, frequency: float) -> Array:
        """At another value of a frequency that is solved for."""
        amplitude, _, *constants = self.parameters(position)
        return self.position((amplitude, frequency, *constants), self.coefficients(position))

    def coefficients(self, position: Array) -> Vector:
        return vector(position[self.split :] * self.response_scale)

    def delays(self) -> list[Array]:
        """The matrices that delay an orbit of several forcing periods by each number of those."""
        axes = np.eye(self.size)
        return [
            np.hstack(
                [
                    axes[:, : self.split],
                    turned(axes[:, self.split :], math.tau * k / self.multiple),
                ]
            ).T
            for k in range(1, self.multiple)
        ]

    def axis(self, index: int) -> Array:
        return np.eye(self.size)[index]  # type: ignore[no-any-return]
