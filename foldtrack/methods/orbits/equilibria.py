"""States of rest. The forcing's frequency only sets the length of a period."""

from foldtrack.methods.orbits.base import OrbitKind


class Equilibria(OrbitKind):
    oscillates = False
    purpose = "equilibrium"
