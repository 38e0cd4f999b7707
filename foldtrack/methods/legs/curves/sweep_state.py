"""What is known of a stepped sine, as a function of the events so far."""

import math
from collections import deque

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.stopping import MOST_POINTS
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.legs.curves.branch_state import CLOSEST, BranchState
from foldtrack.methods.legs.curves.jumping import to_fold
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.packing import vector
from foldtrack.protocols.events import AnyEvent, Jump, LegEnd, Point

# The first step from a start or a jump, as a share of the longest. No slope is known there.
FIRST_STEP = 1 / 8


class SweepState(BranchState):
    """It has stretches between jumps, and no bifurcations."""

    def __init__(self, leg: Leg, first: Point) -> None:
        self.first, self.jumps, self.points = first, list[Jump](), deque([first], MOST_POINTS)
        super().__init__(leg, first)

    @property
    def way(self) -> float:
        return -self._outward if (self.lap - self.first.lap) % 2 else self._outward

    @property
    def leap(self) -> Jump | None:
        """The jump from the last point, while it has no landing."""
        latest = self.jumps[-1] if self.jumps else None
        return (
            latest
            if latest and (latest.after, latest.lap) == (self.last.number, self.lap)
            else None
        )

    def absorb(self, event: AnyEvent) -> None:
        leap = self.leap
        super().absorb(event)
        if isinstance(event, Jump):
            self.jumps.append(event)
        elif leap and isinstance(event, LegEnd):  # so near a fold, any long step throws the rig
            self.stepper.step = abs(leap.to / self._space.parameter_scales[0] - self.route[-1][0])

    @property
    def latest(self) -> Array:
        """Up to three positions of this stretch, in rows."""
        return np.array(self.route[-1 - min(self._count, 2) :])

    def slow_down(self) -> None:
        """Half way to a fold. The last steps suit an orbit far below its scale too."""
        (left, slope), least = to_fold(self.latest), CLOSEST * self._leg.continuation.step
        if self._kind.has_zero:
            size = length(self.stepper.position[self._space.split + 1 :])
            least = min(least, max(size * CLOSEST / 4, LIKELY * self.last.distance_error))
        self.stepper.step = min(self.stepper.step, max(left / 2, least) * math.hypot(1, slope))

    def _set_out(self, tangent: Array) -> None:
        super()._set_out(self.way * self._space.axis(0))
        self.stepper.step *= FIRST_STEP
        self._finders = []

    def _add(self, point: Point) -> None:
        position = vector(self._space.locate(point))
        self.points.append(point)
        if self.leap:
            self.last, self.route = point, [position]
            self._set_out(self.stepper.tangent)
        else:
            route = [*self.route, position]
            super()._add(point)
            self.route = route
