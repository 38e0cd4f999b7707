"""Phase resonance: the orbits on which the forcing only makes up for the damping.

The force is then in phase with the mode's velocity, and the structure moves as its undamped mode
would at that amplitude. The run starts on such an orbit. From there it keeps the response's phase,
and solves for the frequency.
"""

from foldtrack.methods.continuation.orbits.base import PhaseHeld


class Backbone(PhaseHeld):
    resonant = True
