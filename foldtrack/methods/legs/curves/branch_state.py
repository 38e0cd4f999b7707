"""What is known of the branch: a function of the events so far, live or on resuming.

A live run feeds its own events back in, just as a resumed one feeds the journal's. So there is no
checkpoint that could go stale, and a crash at any record loses nothing that was written.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation import hopf
from foldtrack.methods.continuation.bounds import Edge, has_shrunk
from foldtrack.methods.continuation.folds import FoldFinder
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.continuation.stopping import Tally
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.packing import vector
from foldtrack.methods.stability.crossings import CrossingFinder
from foldtrack.protocols.events import (
    AnyEvent,
    Bifurcation,
    Chosen,
    Delay,
    LegEnd,
    Point,
    Withdrawal,
    ZeroShift,
)
from foldtrack.protocols.messages import Guess, Vector

# A step goes half way to a period doubling, but no less than this share of the longest.
CLOSEST = 0.15


def still_relevant(events: Sequence[AnyEvent]) -> list[AnyEvent]:
    """The events less those of passes long over, so that a long run resumes as fast as a short."""
    ends = [i for i, e in enumerate(events) if isinstance(e, LegEnd) and e.curve is None]
    ends = [i for i in ends if events[i].branch == events[ends[-1]].branch]
    # The first pass gives the route from the start. The last two settle the predictor's state.
    if len(ends) <= 3:
        return list(events)
    lasting = [e for e in events[ends[0] : ends[-3]] if isinstance(e, Chosen | ZeroShift | Delay)]
    return [*events[: ends[0]], *lasting, *events[ends[-3] :]]


def _same(one: Bifurcation, other: Bifurcation) -> bool:
    """Two folds may lie as close as that, but then they turn opposite ways."""
    if one.kind == other.kind == "hopf":  # a pass has one end
        return True
    opposite = one.kind == other.kind == "fold" and one.bend[0] * other.bend[0] < 0
    return one.kind == other.kind and abs(one.after - other.after) <= 1 and not opposite


class BranchState:
    """The branch from its first point on."""

    def __init__(self, leg: Leg, first: Point) -> None:
        self._leg, self._kind, self._space, self._outward = leg, leg.kind, leg.space, leg.way
        self._begin(first)

    def _begin(self, first: Point) -> None:
        leg = self._leg
        self._first_pass: list[AnyEvent] = [first]  # which a withdrawal goes over again
        self._edges = leg.edges() + leg.kind.vanishing_edges()
        self._origin = leg.space.locate(first)
        self.conditions = leg.kind.conditions(self._origin)
        self._way_out = 0.0  # the length of the pass before
        self.first = self.last = first
        self.lap = first.lap
        #: Positions that lead from the first point to the last.
        self.route: list[Vector] = [vector(self._origin)]
        #: Bifurcations that are located but not yet reported.
        self.due: list[Bifurcation] = []
        self._set_out(leg.kind.held_at_start(self._origin)[0])

    @classmethod
    def recalled(cls, leg: Leg, events: Sequence[AnyEvent]) -> Self | None:
        """None if there is no point among the events."""
        state = None
        for event in events:
            if state:
                state.absorb(event)
            elif isinstance(event, Point):
                state = cls(leg, event)
        return state

    def _set_out(self, tangent: Array) -> None:
        settings, space = self._leg.continuation, self._space
        self.stepper = Stepper(
            space.locate(self.last),
            tangent,
            settings.step,
            curved=settings.strategy == "adaptive",
            pinned=[space.axis(index) for index in space.pinned],
            symmetries=space.delays(),
            split=space.split * (self._leg.law.steerable and self._kind.has_zero),
            loose=self._leg.law.selective,
        )
        #: Those reported in this pass.
        self.bifurcations: list[Bifurcation] = []
        # Of this pass: the last points, their number, and their largest amplitude.
        self._latest: deque[Point] = deque(maxlen=hopf.MOST)
        self._count, self._largest = 0, 0.0
        sideways = self._leg.switches and not self.lap
        self._turns = FoldFinder(
            space, 0.0 if sideways else tangent[0] or 1.0, loose=self._leg.law.selective
        )
        self._crossings = CrossingFinder(space)
        self._finders: list[FoldFinder | CrossingFinder] = [
            *([self._turns] if space.turns_are_folds else []),
            self._crossings,
        ]
        for finder in self._finders:
            finder.add(self.last)

    def absorb(self, event: AnyEvent) -> None:
        if not self.lap:
            self._first_pass.append(event)
        match event:
            case Point():
                self._add(event)
            case Withdrawal():
                first, *kept = event.leaves(self._first_pass[:-1])
                assert isinstance(first, Point)
                self._begin(first)
                for old in kept:
                    self.absorb(old)
            case Bifurcation():
                self.bifurcations.append(event)
                self._queue([])
            case ZeroShift():
                self._shift(event.size)
            case LegEnd(curve=None):
                self.lap += 1
                self._way_out = self.stepper.travelled
                self.due = []
                self._set_out(-self.stepper.tangent)

    def _shift(self, size: float) -> None:
        """Put what is known of the branch in terms of the sensor's new zero."""
        offset = size / self._space.response_scale * self._space.axis(self._space.split)
        self.first, self.last = (
            replace(point, coefficients=(point.coefficients[0] + size, *point.coefficients[1:]))
            for point in (self.first, self.last)
        )
        self._origin = self._origin + offset
        self.conditions = self._kind.conditions(self._origin)
        self.route = [vector(offset + position) for position in self.route]
        self.stepper.shift(offset)
        self._turns.shift(size)

    def _add(self, point: Point) -> None:
        position = self._space.locate(point)
        self.last, self.lap = point, point.lap
        self._latest.append(point)
        self._count, self._largest = self._count + 1, max(self._largest, point.response_amplitude)
        self.stepper.add(position, point.distance_error, coupled=point.coupled > 1)
        # On the way back the route is used up, so that it always leads straight here.
        if self.lap % 2 or (self.lap and self._count == 1):
            behind = np.array(self.route[:-1] or self.route)
            del self.route[int(np.argmin(np.linalg.norm(behind - position, axis=1))) + 1 :]
        self.route.append(vector(position))
        self._queue([found for finder in self._finders for found in finder.add(point)])

    def flush(self) -> None:
        """Locate what can be located with no further points."""
        self._queue([found for finder in self._finders for found in finder.finish()])
        shrunk = has_shrunk(self.stepper, self._edges)
        if shrunk and self._latest and (end := self._kind.end_of([*self._latest], self._largest)):
            self._queue([end])

    def _queue(self, found: list[Bifurcation]) -> None:
        if not self._space.turns_are_folds:  # a multiplier of +1 may then be either kind
            found = [new for new in found if new.kind != "branch-point"]
        # One that was flushed at the end of a session turns up again after resuming.
        self.due = [
            new for new in self.due + found if not any(_same(old, new) for old in self.bifurcations)
        ]

    @property
    def folds(self) -> list[Bifurcation]:
        return [found for found in self.bifurcations if found.kind == "fold"]

    def edges(self) -> list[Edge]:
        """The edges; on the way back these include the start, once it is near."""
        near = length(self.stepper.position - self._origin) < 5 * self._leg.continuation.step
        if self.lap % 2 and near and self.stepper.travelled > self._way_out / 2:
            home = Edge(0, self._origin[0], -self._outward, "the branch is back at its start")
            return [home, *self._edges]
        return self._edges

    def tally(self, rig_seconds: float) -> Tally:
        """Folds count on the way out only, as the way back must lead to the start."""
        folds = 0 if self.lap % 2 else len(self.folds)
        return Tally(self.last.number + 1, self._count, folds, rig_seconds)

    def slow_down(self) -> None:
        """Shorten the step towards a bifurcation that is located best from close by."""
        longest = max(self._crossings.to_doubling() / 2, CLOSEST * self._leg.continuation.step)
        self.stepper.step = min(self.stepper.step, longest, self._kind.longest_step(self.stepper))

    def sweep_guess(self) -> Guess:
        """One step of the parameter alone, for a law with no reference to solve for."""
        step = self._leg.continuation.step
        room = min(
            (
                e.room(self.stepper.position)
                for e in self._edges
                if (e.index, e.side) == (0, self._outward)
            ),
            default=math.inf,
        )
        along = self._outward * self._space.axis(0)
        position = self.stepper.position + min(step, room) * along
        return Guess(vector(position), (vector(along),), step)

    def fixed(self) -> tuple[Vector, ...]:
        """The directions along which a search for the last point does not move."""
        return self.conditions.imposed_on(self.stepper.guess(0.0)).fixed
