"""The space in which branches live: parameters and reference, each divided by its scale.

    x = (p / parameter_scale, r / response_scale)

An arclength adds metres to hertz, so it means something only once each has its unit. Steps,
tolerances and errors are all lengths in this space.
"""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.orbits import ORBITS
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.envelope import turned
from foldtrack.protocols.campaign import (
    Settings,
    continued_names,
    parameter_names,
    parameter_scales,
    start_parameters,
    usual_scale,
)
from foldtrack.protocols.events import Orbit
from foldtrack.protocols.messages import Vector


class Space:
    """Converts between positions and the rig's own units.

    The parameters that a position lacks are those of `others`, or else of the campaign's start.
    """

    def __init__(self, campaign: Settings, others: Vector = ()) -> None:
        names = parameter_names(campaign)
        self._start = others or start_parameters(campaign)
        kind, self._multiple = (
            ORBITS[campaign.continuation.orbits],
            campaign.continuation.period_multiple,
        )
        continued, frees = continued_names(campaign), kind.frees
        #: Where each parameter of a position stands in a tuple of parameters. The continued one is
        #: first. Any other is that of [folds], or one that the kind of orbit frees.
        self.slots = [names.index(name) for name in (*continued, *frees)]
        self.parameter_scales = parameter_scales(campaign) + [
            usual_scale(self._start[slot], None) for slot in self.slots[len(continued) :]
        ]
        #: The entries of a position that keep their value along a branch.
        self.pinned = range(1, len(continued))
        #: Whether a turn of the continued parameter is a fold, at which the stability changes.
        self.turns_are_folds = kind.folds or not frees
        #: The entry of a position that holds the frequency, if that is solved for.
        self.free_frequency = self.slots.index(1) if "frequency" in frees else None
        self.response_scale = campaign.continuation.response_scale
        #: How many of a position's entries are parameters.
        self.split = len(self.slots)
        self.size = self.split + 2 * campaign.control.harmonics + 1

    def position(self, parameters: Sequence[float], coefficients: Sequence[float]) -> Array:
        head = np.array([parameters[slot] for slot in self.slots]) / self.parameter_scales
        return np.concatenate([head, np.asarray(coefficients) / self.response_scale])

    def locate(self, orbit: Orbit) -> Array:
        return self.position(orbit.parameters, orbit.coefficients)

    def parameters(self, position: Array) -> Vector:
        values = list(self._start)
        for slot, scale, value in zip(self.slots, self.parameter_scales, position, strict=False):
            # Twelve digits undo the rounding of scaling, so a start on a limit stays on it.
            values[slot] = float(f"{value * scale:.12g}") if abs(value) > 1e-12 else 0.0
        return tuple(values)

    def frequency(self, position: Array) -> float:
        """That of the orbit's own fundamental."""
        return self.parameters(position)[1] / self._multiple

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
                    turned(axes[:, self.split :], math.tau * k / self._multiple),
                ]
            ).T
            for k in range(1, self._multiple)
        ]

    def axis(self, index: int) -> Array:
        return np.eye(self.size)[index]  # type: ignore[no-any-return]
