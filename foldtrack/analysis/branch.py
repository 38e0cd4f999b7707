"""The model's branch, from the campaign's start to its `[stop]`."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from foldtrack.analysis.bifurcations import Crossing, crossings_between
from foldtrack.analysis.curve import ModelCurve
from foldtrack.analysis.hopf import Hopf
from foldtrack.analysis.model import ModelError
from foldtrack.analysis.shooting import PARAMETER, ModelOrbit
from foldtrack.analysis.tracer import Tracer
from foldtrack.analysis.vanishing import Floor, can_vanish
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.corrector import result_of
from foldtrack.methods.continuation.problem import follow
from foldtrack.methods.continuation.stopping import Tally, with_advice
from foldtrack.methods.control.limits import refusal
from foldtrack.protocols.events import Status
from foldtrack.protocols.messages import Guess

# A backbone is nearly straight, so it takes this many steps, whatever `continuation.step` allows.
BACKBONE_STEPS = 44
FEWEST_POINTS = 40


class Branch(ModelCurve):
    def __init__(self, tracer: Tracer, progress: Callable[[int], None], longest: float) -> None:
        campaign = tracer.campaign
        edges = tracer.shooting.model.leg.edges()
        super().__init__(tracer, tracer.first, tracer.heading, edges, longest)
        self.stop, self._progress = campaign.stop, progress
        #: Each with the number of the orbit before it.
        self.crossings: list[tuple[int, Crossing]] = []
        self.status: Status = "finished"
        self.reason = ""
        #: Where the orbits shrink to an equilibrium, if the branch ends on the way there.
        self.hopf: Hopf | None = None
        self._floor = Floor(tracer) if can_vanish(campaign) else None
        self._admits(tracer.first)

    @property
    def folds(self) -> list[tuple[int, ModelOrbit]]:
        return [(after, found.orbit) for after, found in self.crossings if found.kind == "fold"]

    def tally(self) -> Tally:
        return super().tally()._replace(folds=len(self.folds))

    def edges(self) -> Sequence[Edge]:
        floor = self._floor.edges(self.orbits) if self._floor else []
        return [*super().edges(), *floor]

    def guess(self) -> Guess:
        if self._floor:
            self._stepper.step = min(self._stepper.step, self._floor.longest_step(self._stepper))
        return super().guess()

    def ended(self) -> str:
        return self.reason or ("the branch closed on itself" if self._meets_a_copy() else "")

    def _meets_a_copy(self) -> bool:
        """Whether the last step passed the first orbit, delayed by whole periods of the forcing."""
        campaign = self._tracer.campaign
        if len(self.orbits) < 3 or (not leg_of(campaign).kind.forced):
            return False
        first, second, before, last = (self.orbits[index] for index in (0, 1, -2, -1))

        def place(orbit: ModelOrbit, periods: int = 0) -> Array:
            delayed = np.roll(orbit.response, periods * campaign.rig.samples_per_period)
            scale = campaign.continuation.response_scale * math.sqrt(len(delayed))
            return np.append(orbit.position[PARAMETER], delayed / scale)

        chord = place(last) - place(before)
        for periods in range(1, campaign.continuation.period_multiple):
            copy = place(first, periods)
            ahead = (copy - place(before)) @ chord / (chord @ chord)
            beside = length(place(before) + ahead * chord - copy) < length(chord) / 4
            if 0 < ahead <= 1 and beside and chord @ (place(second, periods) - copy) > 0:
                return True
        return False

    def conclude(self) -> None:
        """Say what the orbits shrink to, if the branch has ended for that."""
        if self._floor and self._floor.reached(self._stepper, self.edges()):
            self.hopf, remark = self._floor.beyond(self.orbits)
            self.reason += remark

    def _admits(self, orbit: ModelOrbit) -> bool:
        """Whether the limits allow the orbit's drive. If not, the branch stops."""
        given = (orbit.drive_amplitude, *orbit.parameters[1:])
        if refused := refusal(self._tracer.shooting.model.leg.setup, given):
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
        branch.conclude()
    except ModelError as error:
        branch.status, branch.reason = "failed", str(error)
    return branch
