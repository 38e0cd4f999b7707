"""The model's branch, from the campaign's start to its `[stop]`."""

import math
from collections.abc import Callable

from foldtrack.analysis.bifurcations import Crossing, crossings_between
from foldtrack.analysis.curve import ModelCurve
from foldtrack.analysis.model import ModelError
from foldtrack.analysis.shooting import ModelOrbit
from foldtrack.analysis.tracer import Tracer
from foldtrack.methods.continuation.bounds import stop_edges
from foldtrack.methods.continuation.corrector import result_of
from foldtrack.methods.continuation.problem import follow
from foldtrack.methods.continuation.stopping import Tally, with_advice
from foldtrack.methods.control.limits import refusal
from foldtrack.protocols.events import Status

# A backbone is nearly straight, so it takes this many steps, whatever `continuation.step` allows.
BACKBONE_STEPS = 44
FEWEST_POINTS = 40


class Branch(ModelCurve):
    def __init__(self, tracer: Tracer, progress: Callable[[int], None], longest: float) -> None:
        campaign = tracer.campaign
        rising = tracer.resonant or campaign.continuation.direction == "up"
        heading = tracer.upward if rising else -tracer.upward
        edges = stop_edges(campaign, tracer.shooting.space)
        super().__init__(tracer, tracer.first, heading, edges, longest)
        self.stop, self._progress = campaign.stop, progress
        #: Each with the number of the orbit before it.
        self.crossings: list[tuple[int, Crossing]] = []
        self.status: Status = "finished"
        self.reason = ""
        self._admits(tracer.first)

    @property
    def folds(self) -> list[tuple[int, ModelOrbit]]:
        return [(after, found.orbit) for after, found in self.crossings if found.kind == "fold"]

    def tally(self) -> Tally:
        return super().tally()._replace(folds=len(self.folds))

    def ended(self) -> str:
        return self.reason

    def _admits(self, orbit: ModelOrbit) -> bool:
        """Whether the limits allow the orbit's drive. If not, the branch stops."""
        given = (orbit.drive_amplitude, *orbit.parameters[1:])
        if refused := refusal(self._tracer.campaign, given):
            whose = "the drive's " if orbit.drive.size and refused.startswith("amplitude") else ""
            self.status, self.reason = "stopped", whose + refused
        return not refused

    def _keep(self, orbit: ModelOrbit) -> None:
        if not self._admits(orbit):
            return
        if self._tracer.shooting.space.turns_are_folds:
            found = crossings_between(self._tracer, self.orbits[-1], orbit)
            self.crossings += [(len(self.orbits) - 1, crossing) for crossing in found]
        self.orbits.append(orbit)
        self._progress(len(self.orbits))


def trace(tracer: Tracer, progress: Callable[[int], None] = lambda points: None) -> Branch:
    """Whatever goes wrong on the way, the orbits up to there are kept."""
    stop, longest = tracer.campaign.stop, math.inf
    if tracer.resonant and stop.response_amplitude:
        rise = stop.response_amplitude[1] - tracer.first.response_amplitude
        longest = rise / tracer.shooting.space.response_scale / BACKBONE_STEPS
    branch = _followed(Branch(tracer, progress, longest))
    points = len(branch.orbits)
    if tracer.resonant and 1 < points < FEWEST_POINTS and points != stop.points:
        return _followed(Branch(tracer, progress, branch.stepper.travelled / BACKBONE_STEPS))
    return branch


def _followed(branch: Branch) -> Branch:
    try:
        branch.reason = with_advice(result_of(follow(branch)))
    except ModelError as error:
        branch.status, branch.reason = "failed", str(error)
    return branch
