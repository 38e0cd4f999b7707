"""The model's branch, from the campaign's start to its `[stop]`."""

import math
from collections.abc import Callable, Sequence

from foldtrack.analysis.branch.bifurcations import Crossing, crossings_between
from foldtrack.analysis.branch.vanishing import beyond
from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.solver.curve import Circle, ModelCurve
from foldtrack.analysis.solver.shooting import ModelOrbit
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.methods.arrays import length
from foldtrack.methods.continuation import hopf
from foldtrack.methods.continuation.bounds import Edge, has_shrunk
from foldtrack.methods.continuation.stopping import Tally, with_advice
from foldtrack.methods.control.limits import refusal
from foldtrack.protocols.events import Bifurcation, Status
from foldtrack.protocols.messages import Guess

# A backbone is nearly straight, so it takes this many steps, whatever `continuation.step` allows.
BACKBONE_STEPS = 44
FEWEST_POINTS = 40
# The share of its largest amplitude at which a branch ends, unless `[stop]` gives an amplitude.
LEAST = 0.02
# The share of the amplitude that one step may take away, so that none jumps over that end.
MOST_SHRINKING = 0.6
_SAME = 1e-4  # the distance, in scales, within which two bifurcations are one


class ModelBranch(ModelCurve):
    def __init__(self, tracer: Tracer, progress: Callable[[int], None], longest: float) -> None:
        super().__init__(tracer, tracer.first, tracer.heading, tracer.leg.edges(), longest)
        self._leg, self.stop, self._progress = tracer.leg, tracer.leg.stop, progress
        #: Each with the number of the orbit before it.
        self.crossings: list[tuple[int, Crossing]] = []
        self.status: Status = "finished"
        self.reason = ""
        #: Where the orbits shrink to an equilibrium, if the branch ends on the way there.
        self.hopf: Bifurcation | None = None
        self._shrinks_to = self._leg.kind.shrinks_to(harmonics=1)
        # A backbone that leads down meets no bifurcation, but loses its phase at rest.
        self._can_vanish = bool(self._shrinks_to) or self._leg.kind.resonant
        self._admits(tracer.first)

    @property
    def folds(self) -> list[tuple[int, ModelOrbit]]:
        return [(after, found.orbit) for after, found in self.crossings if found.kind == "fold"]

    def tally(self) -> Tally:
        return super().tally()._replace(folds=len(self.folds))

    def edges(self) -> Sequence[Edge]:
        if not self._can_vanish or (self.stop.response_amplitude or (0.0,))[0] > 0:
            return super().edges()
        fundamental = self._leg.space.fundamental
        least = LEAST * max(length(orbit.position[fundamental]) for orbit in self.orbits)
        reason = f"the response amplitude fell to {LEAST:.0%} of its largest"
        return [*super().edges(), Circle(fundamental.start, least, -1.0, reason, radial=True)]

    def guess(self) -> Guess:
        if self._can_vanish:
            longest = hopf.longest_step(self._leg.space, self._stepper, MOST_SHRINKING)
            self._stepper.step = min(self._stepper.step, longest)
        return super().guess()

    def ended(self) -> str:
        return self.reason

    def trace(self) -> "ModelBranch":
        """Whatever goes wrong on the way, the orbits up to there are kept."""
        try:
            self.reason = with_advice(self.followed())
            if self._shrinks_to and has_shrunk(self._stepper, self.edges()):
                self.hopf, remark = beyond(self._tracer, self.orbits)
                self.reason += remark
        except ModelError as error:
            self.status, self.reason = "failed", str(error)
        return self

    def _admits(self, orbit: ModelOrbit) -> bool:
        """Whether the limits allow the orbit's drive. If not, the branch stops."""
        given = (orbit.drive_amplitude, *orbit.parameters[1:])
        if refused := refusal(self._leg.setup, given):
            whose = "the drive's " if orbit.drive.size and refused.startswith("amplitude") else ""
            self.status, self.reason = "stopped", whose + refused
        return not refused

    def _keep(self, orbit: ModelOrbit) -> None:
        if not self._admits(orbit):
            return
        if self._leg.space.turns_are_folds:
            found = crossings_between(self._tracer, self.orbits[-1], orbit)
            # A branch that closes on itself passes its start, and may meet a crossing again.
            known = [crossing.orbit.position for _, crossing in self.crossings]
            self.crossings += [
                (len(self.orbits) - 1, crossing)
                for crossing in found
                if all(length(crossing.orbit.position - old) > _SAME for old in known)
                or not self._stepper.closed
            ]
        self.orbits.append(orbit)
        self._progress(len(self.orbits))


def trace(tracer: Tracer, progress: Callable[[int], None] = lambda points: None) -> ModelBranch:
    leg, longest = tracer.leg, math.inf
    if not leg.kind.resonant:
        return ModelBranch(tracer, progress, longest).trace()
    if sizes := leg.stop.response_amplitude:
        rise = abs(sizes[leg.way > 0] - tracer.first.response_amplitude)
        longest = rise / leg.space.response_scale / BACKBONE_STEPS
    branch = ModelBranch(tracer, progress, longest).trace()
    if 1 < len(branch.orbits) < FEWEST_POINTS and len(branch.orbits) != leg.stop.points:
        return ModelBranch(tracer, progress, branch.stepper.travelled / BACKBONE_STEPS).trace()
    return branch
