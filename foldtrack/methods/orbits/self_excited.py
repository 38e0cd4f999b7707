"""Limit cycles of a rig that nothing forces.

Such a cycle is as good a solution at any phase, and has a period of its own. So the run holds the
phase of the fundamental against its own clock, and solves for the clock's frequency. At any other
frequency the feedback would have to keep dragging the phase along, and would not vanish.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation import hopf
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.identify.structure import Structure
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Procedure
from foldtrack.methods.legs.steps.finding_a_cycle import find_cycle
from foldtrack.methods.orbits.base import PhaseHeld
from foldtrack.methods.orbits.presentation import Presentation
from foldtrack.methods.stability.identification import without_trivial
from foldtrack.protocols.events import Bifurcation, Point
from foldtrack.protocols.messages import Multipliers


class SelfExcited(PhaseHeld):
    folds = True
    forced = False
    # A cycle exists in only a part of the range, between its fold and its Hopf point.
    fineness = 0.45
    # Self-excitation couples two modes, as a rule, and the feedback holds only the one that it
    # sees. The other's transient is no part of the model, so a record must outlast it.
    fewest_periods = 24
    presentation = Presentation(
        mixes=True, words={"forcing_frequency": "frequency", "phase": "phase"}
    )

    def complaints(self) -> Iterator[str]:
        yield from super().complaints()
        leg, needs = self.leg, []
        if leg.continuation.parameter == "amplitude":
            needs.append("a constant of [plant] as continuation.parameter")
        if leg.forcing.amplitude or leg.setup.force:
            needs.append("forcing.amplitude = 0, and no forcing.measured_by")
        for need in (*needs, *self.oscillation_needs()):
            yield f'continuation.orbits is "{leg.continuation.orbits}", which needs {need}'

    def watch(self, rig: ControlledRig, position: Array) -> Procedure[tuple[float, Array]]:
        return find_cycle(rig, position)

    def as_found(self, position: Array) -> Leg:
        """Its own frequency takes the place of the guess."""
        return self.leg.adopting({"forcing.frequency": self.leg.space.frequency(position)})

    def probe_room(self, orbit: Array) -> tuple[float, float]:
        """Its drift in phase must not hide the probe."""
        size, room = super().probe_room(orbit)
        return max(size, 2 * float(np.ptp(orbit))), room

    def described(self, pole: complex) -> str:
        if self.leg.origin:
            return super().described(pole)
        return f"it oscillates by itself at {self.leg.forcing.frequency:.4g} Hz"

    def first_guess(
        self, rig: ControlledRig, start: Array, structure: Structure | None
    ) -> Procedure[Array]:
        """Its phase has wandered since."""
        start = rig.as_seen(start, (yield from rig.let_learn(start)))
        return (yield from super().first_guess(rig, start, structure))

    def multipliers(self, found: Multipliers) -> Multipliers:
        return without_trivial(found) if found.real else found

    def shrinks_to(self, harmonics: int) -> str:
        return super().shrinks_to(harmonics) or "an equilibrium"

    def longest_step(self, stepper: Stepper) -> float:
        return hopf.longest_step(self.leg.space, stepper)

    def end_of(self, last: Sequence[Point], largest: float) -> Bifurcation | None:
        return hopf.hopf_point(self.leg.space, last, largest)
