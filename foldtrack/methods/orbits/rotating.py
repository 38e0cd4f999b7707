"""Rotations in step with the forcing, as the paper's pendulum has.

The response is the angle in the frame that turns with the forcing, so it counts modulo 2π.
"""

import math

from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.orbits.base import OrbitKind
from foldtrack.methods.orbits.presentation import Presentation
from foldtrack.methods.packing import pack, unpack
from foldtrack.protocols.events import Orbit
from foldtrack.protocols.messages import Measurement


class Rotating(OrbitKind):
    oscillates = False
    starts_free = True
    presentation = Presentation(ordinate="mean")

    def probe_room(self, orbit: Array) -> tuple[float, float]:
        """The limits of a phase say nothing of how hard the rig may be pushed."""
        return self._room_in_scales()

    def normalised(self, free: Measurement) -> Measurement:
        """With its mean in (−2π, 0]."""
        mean, *harmonics = free.coefficients
        turns = math.tau * math.ceil(mean / math.tau)
        response = pack(unpack(free.response) - turns)
        return replace(free, coefficients=(mean - turns, *harmonics), response=response)

    def place(self, orbit: Orbit) -> str:
        return f"mean {orbit.coefficients[0]:.3g}"
