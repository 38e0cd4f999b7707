"""The model's branch, from the campaign's start to its `[stop]`."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from foldtrack.analysis.bifurcations import Crossing, crossings_between
from foldtrack.analysis.model import ModelError
from foldtrack.analysis.shooting import PARAMETER, ModelOrbit
from foldtrack.analysis.tracer import Tracer
from foldtrack.methods.continuation.bounds import stop_edges
from foldtrack.methods.control.limits import refusal
from foldtrack.methods.experiment.branch_state import POINTS_IN_A_PASS
from foldtrack.protocols.events import Status

_ROUNDING = 1e-7  # in scales


@dataclass
class Branch:
    orbits: list[ModelOrbit]
    #: Each with the number of the orbit before it.
    crossings: list[tuple[int, Crossing]] = field(default_factory=list)
    status: Status = "finished"
    reason: str = ""

    @property
    def folds(self) -> list[tuple[int, ModelOrbit]]:
        return [(after, found.orbit) for after, found in self.crossings if found.kind == "fold"]


def trace(tracer: Tracer, progress: Callable[[int], None] = lambda points: None) -> Branch:
    """Whatever goes wrong on the way, the orbits up to there are kept."""
    branch = Branch([tracer.first])
    try:
        branch.status, branch.reason = _follow(tracer, branch, progress)
    except ModelError as error:
        branch.status, branch.reason = "failed", str(error)
    return branch


def _follow(tracer: Tracer, branch: Branch, progress: Callable[[int], None]) -> tuple[Status, str]:
    campaign, orbits = tracer.campaign, branch.orbits
    stop = campaign.stop
    heading = np.zeros_like(tracer.first.position)
    heading[PARAMETER] = 1 if campaign.continuation.direction == "up" else -1
    ahead = tracer.onward(tracer.first, heading)
    while len(orbits) < (stop.points or POINTS_IN_A_PASS):
        if not (following := next(ahead, None)):
            return "finished", "the branch closed on itself"
        orbit, end = _within_ranges(tracer, orbits[-1], following)
        if orbit:
            if refused := refusal(campaign, orbit.parameters):
                return "stopped", refused
            found = crossings_between(tracer, orbits[-1], orbit)
            branch.crossings += [(len(orbits) - 1, crossing) for crossing in found]
            orbits.append(orbit)
            progress(len(orbits))
        if end:
            return "finished", end
        if stop.folds and len(branch.folds) >= stop.folds:
            return "finished", f"stop.folds = {stop.folds} was reached"
    if stop.points:
        return "finished", f"stop.points = {stop.points} was reached"
    return "finished", f"the branch has {POINTS_IN_A_PASS} points; set stop.points for more"


def _within_ranges(
    tracer: Tracer, before: ModelOrbit, after: ModelOrbit
) -> tuple[ModelOrbit | None, str]:
    """As much of a step as `[stop]` allows, if any; and what cut it short, if anything did."""
    end = ""
    for edge in stop_edges(tracer.campaign, tracer.shooting.space):
        room = edge.room(before.position)
        used = room - edge.room(after.position)
        if used > _ROUNDING and room <= used:
            if room < _ROUNDING:
                return None, edge.reason
            after, end = tracer.between(before, after, room / used, edge.index), edge.reason
    return after, end
