"""The model's branch, from the campaign's start to its `[stop]`."""

from collections.abc import Callable

import numpy as np

from foldtrack.analysis.bifurcations import Crossing, crossings_between
from foldtrack.analysis.curve import ModelCurve
from foldtrack.analysis.model import ModelError
from foldtrack.analysis.shooting import PARAMETER, ModelOrbit
from foldtrack.analysis.tracer import Tracer
from foldtrack.methods.continuation.bounds import stop_edges
from foldtrack.methods.continuation.corrector import result_of
from foldtrack.methods.continuation.problem import follow
from foldtrack.methods.continuation.stopping import Tally, with_advice
from foldtrack.methods.control.limits import refusal
from foldtrack.protocols.events import Status


class Branch(ModelCurve):
    def __init__(self, tracer: Tracer, progress: Callable[[int], None]) -> None:
        campaign = tracer.campaign
        heading = np.zeros_like(tracer.first.position)
        heading[PARAMETER] = 1 if campaign.continuation.direction == "up" else -1
        super().__init__(tracer, tracer.first, heading, stop_edges(campaign, tracer.shooting.space))
        self.stop, self._progress = campaign.stop, progress
        #: Each with the number of the orbit before it.
        self.crossings: list[tuple[int, Crossing]] = []
        self.status: Status = "finished"
        self.reason = ""

    @property
    def folds(self) -> list[tuple[int, ModelOrbit]]:
        return [(after, found.orbit) for after, found in self.crossings if found.kind == "fold"]

    def tally(self) -> Tally:
        return super().tally()._replace(folds=len(self.folds))

    def ended(self) -> str:
        return self.reason

    def _keep(self, orbit: ModelOrbit) -> None:
        if refused := refusal(self._tracer.campaign, orbit.parameters):
            self.status, self.reason = "stopped", refused
            return
        found = crossings_between(self._tracer, self.orbits[-1], orbit)
        self.crossings += [(len(self.orbits) - 1, crossing) for crossing in found]
        self.orbits.append(orbit)
        self._progress(len(self.orbits))


def trace(tracer: Tracer, progress: Callable[[int], None] = lambda points: None) -> Branch:
    """Whatever goes wrong on the way, the orbits up to there are kept."""
    branch = Branch(tracer, progress)
    try:
        branch.reason = with_advice(result_of(follow(branch)))
    except ModelError as error:
        branch.status, branch.reason = "failed", str(error)
    return branch
