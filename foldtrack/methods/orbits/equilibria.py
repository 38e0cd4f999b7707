"""States of rest. The forcing's frequency only sets the length of a period."""

from foldtrack.methods.orbits.base import OrbitKind
from foldtrack.methods.orbits.presentation import Presentation


class Equilibria(OrbitKind):
    oscillates = False
    purpose = "equilibrium"
    # Where a pair of an equilibrium's multipliers crosses the circle, a cycle is born.
    presentation = Presentation(
        ordinate="mean", mixes=True, channels="mean", bifurcations={"torus": "hopf"}
    )
