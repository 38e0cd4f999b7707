"""Phase resonance: the orbits on which the forcing only makes up for the damping.

The force is then in phase with the mode's velocity, and the structure moves as its undamped mode
would at that amplitude. The run starts on such an orbit. From there it keeps the response's phase,
and solves for the frequency.
"""

import cmath
from collections.abc import Mapping, Sequence

from foldtrack.methods.arrays import Phasors
from foldtrack.methods.continuation.orbits.base import OrbitKind


class Backbone(OrbitKind):
    frees = ("frequency",)
    resonant = True

    def __init__(self) -> None:
        self._start: complex = 0.0

    def invariants(self, parameters: Mapping[str, float], harmonics: Phasors) -> Sequence[float]:
        # Against the first orbit that it is shown, so that the angle never comes near ±π.
        self._start = self._start or complex(harmonics[1])
        return [cmath.phase(harmonics[1] / self._start)]
