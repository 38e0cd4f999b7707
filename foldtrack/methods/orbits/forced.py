"""The response to a given forcing, with its period or a multiple of that."""

from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.orbits.base import OrbitKind
from foldtrack.methods.orbits.equilibria import Equilibria
from foldtrack.methods.orbits.rotating import Rotating


class Forced(OrbitKind):
    @classmethod
    def of(cls, leg: Leg) -> OrbitKind:
        """The same name stands for a rotation, and for the equilibria of a forcing of 0."""
        if leg.setup.winding:
            return Rotating(leg)
        driven = leg.forcing.amplitude > 0 or leg.continuation.parameter == "amplitude"
        return cls(leg) if driven else Equilibria(leg)
