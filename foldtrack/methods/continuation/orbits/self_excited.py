"""Limit cycles of a rig that nothing forces.

Such a cycle is as good a solution at any phase, and has a period of its own. So the run holds the
phase of the fundamental against its own clock, and solves for the clock's frequency. At any other
frequency the feedback would have to keep dragging the phase along, and would not vanish.
"""

from foldtrack.methods.continuation.orbits.base import PhaseHeld


class SelfExcited(PhaseHeld):
    folds = True
