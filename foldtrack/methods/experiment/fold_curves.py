"""Following a fold in two parameters, with no model.

The same `Stepper` that predicts a branch predicts the curve in the plane of the two parameters,
and a slice corrects each point.
"""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np
from msgspec.structs import replace
from numpy.polynomial import polynomial

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.bounds import bounded_guess, edge_reached, edges_of, stop_edges
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.experiment.branch_state import POINTS_IN_A_PASS, BranchState
from foldtrack.methods.experiment.confirmation import LastGood
from foldtrack.methods.experiment.dialogues import Plan
from foldtrack.methods.experiment.recovery import Recovery
from foldtrack.methods.experiment.session import Halt, Session
from foldtrack.methods.experiment.slices import (
    FLAT,
    FLATTENED,
    SHALLOW,
    Fold,
    half_width,
    slice_across,
)
from foldtrack.methods.packing import vector
from foldtrack.protocols.events import AnyEvent, Bifurcation, FoldPoint, LegEnd
from foldtrack.protocols.messages import Failure, Vector

# The second parameter is pinned, unless it has less than this share of the curve's direction.
PINNED_SHARE = 0.3
# Slices in a row that may miss the fold. Each is nearer than the last, and averages longer.
MOST_MISSES = 6
# Slices widen by this factor whenever one is too shallow for the noise, and narrow again slowly.
WIDEN, NARROW = 1.3, 0.95
# Points from which the response at the next fold is predicted.
TRAIL = 3


def follow_folds(
    session: Session, recovery: Recovery, state: BranchState, past: Sequence[AnyEvent]
) -> Plan[str]:
    """Follow each fold of the branch, both ways, and say how each curve ended."""
    if not state.folds:
        raise Halt("failed", "the branch has no fold to follow; widen [stop]")
    ended = {(e.curve, e.heading): e.reason for e in past if isinstance(e, LegEnd)}
    reasons = []
    for curve, fold in enumerate(state.folds):
        known = [e for e in past if isinstance(e, FoldPoint) and e.curve == curve]
        ends = []
        for heading in (-1, 1):
            leg = _Leg(
                session, recovery, (curve, heading), fold, state.route[: fold.after + 1], known
            )
            if leg.has_room:
                ends.append(ended.get((curve, heading)) or (yield from leg.follow()))
        reasons.append(f"fold curve {curve}: {', and '.join(ends)}")
    return "; ".join(reasons)


class _Leg:
    """One fold curve, from the branch outwards in one direction of the second parameter."""

    def __init__(
        self,
        session: Session,
        recovery: Recovery,
        name: tuple[int, int],
        fold: Bifurcation,
        route: list[Vector],
        known: list[FoldPoint],
    ) -> None:
        campaign, space = session.campaign, session.space
        folds = campaign.folds
        self._recovery = recovery
        self._session, self._known = session, known
        self._curve, self._heading = name
        span = edges_of(1, folds.range, space.parameter_scales[1], folds.parameter, "folds.range")
        self._edges = span + [edge for edge in stop_edges(campaign, space) if edge.index == 0]
        # A curve's first point is the branch's own fold, measured again as a slice.
        self._last: Fold = known[0] if known else fold
        self._trail = [space.locate(self._last)]
        self._route = [*route, vector(self._trail[0])]
        self._stepper = Stepper(space.locate(fold)[:2], np.array([0.0, self._heading]), folds.step)
        self._stepper.step /= 3  # the first tangent ignores how the fold itself moves
        self._sense, self._stretch = 1, 1.0
        # What the other heading found says nothing of how this one ends.
        self._own = known[:1]
        self.has_room = not edge_reached(self._stepper, span)
        for point in known[1:]:
            if point.heading == self._heading:
                self._advance(point)

    def _advance(self, point: FoldPoint) -> None:
        space = self._session.space
        position = space.locate(point)
        errors = np.array([point.parameter_error or 0.0, point.second_error])
        self._stepper.add(position[:2], length(errors / space.parameter_scales))
        self._trail = [*self._trail[1 - TRAIL :], position]
        self._route = [*self._route, vector(position)]
        self._own.append(point)
        self._last = point

    def _centre(self, parameters: Array) -> Array:
        """The expected fold. Its response is known only roughly, so a line predicts that."""
        trail = np.array(self._trail)
        if len(trail) == 1:
            return np.append(parameters, trail[0, 2:])
        arcs = (trail[:, :2] - parameters) @ self._stepper.tangent
        return np.append(parameters, polynomial.polyfit(arcs, trail[:, 2:], 1)[0])

    def follow(self) -> Plan[str]:
        session, stepper = self._session, self._stepper
        spent = session.periods
        misses: list[Failure] = []
        while not (reason := self._ended()):
            found = yield from self._slice(averaging_factor=1.0 + len(misses))
            if isinstance(found, FoldPoint):
                yield from self._accept(replace(found, periods=session.periods - spent))
                spent, misses = session.periods, []
                self._stretch = max(1.0, NARROW * self._stretch)
            elif found.cause != "diverged":
                yield from self._recovery.setback(found, self._last, stepper)
            elif self._at_cusp(misses := [*misses, found]):
                reason = f"it ends in a cusp, just beyond {self._place()}"
                break
            elif len(misses) < MOST_MISSES:
                stepper.step = max(stepper.step / 2, session.campaign.folds.step / 6)
                self._stretch = max(1.0, self._stretch * (WIDEN if found is SHALLOW else 1 / WIDEN))
            else:
                raise Halt(
                    "failed",
                    f"the fold was lost near {self._place()}: {found.detail}. If no cusp is near, "
                    "resume with a lower continuation.tolerance",
                )
        if not edge_reached(stepper, self._edges):  # a wider range may reopen one that met its edge
            yield from session.tell(LegEnd(reason=reason, curve=self._curve, heading=self._heading))
        return reason

    def _slice(self, averaging_factor: float) -> Plan[FoldPoint | Failure]:
        session, stepper = self._session, self._stepper
        if late := session.out_of_time():
            raise Halt("finished", late)
        fixed = (self._last.direction, vector(session.space.axis(_pinned(stepper.tangent))))
        # A fold point is interpolated, so it is confirmed less strictly than one that was held.
        error = session.campaign.continuation.tolerance / 2
        yield from self._recovery.reach(LastGood(self._last, self._route, fixed, error))
        guess = bounded_guess(stepper, self._edges) if self._known else stepper.guess(0.0)
        self._sense = -self._sense  # start where the last slice ended
        centre, pinned = self._centre(np.array(guess.position)), _pinned(np.array(guess.fixed[0]))
        usual = _curvature(self._own or [self._last])
        width = self._sense * half_width(session, self._last, self._stretch)
        return (
            yield from slice_across(
                session, centre, self._last, usual, pinned, width, averaging_factor
            )
        )

    def _accept(self, found: FoldPoint) -> Plan[None]:
        point = yield from self._session.tell(
            replace(found, curve=self._curve, heading=self._heading)
        )
        if self._known:
            self._advance(point)
        else:
            self._own.append(point)
        self._known.append(point)
        self._last = point
        self._recovery.advanced(self._route, self._stepper.step)

    def _ended(self) -> str:
        if self._stepper.closed:
            return "it closed on itself"
        if len(self._known) >= POINTS_IN_A_PASS:
            return f"it has {POINTS_IN_A_PASS} points"
        return edge_reached(self._stepper, self._edges)

    def _at_cusp(self, misses: list[Failure]) -> bool:
        """Whether the slices that missed since the last point show that the fold has vanished."""
        if len(misses) < MOST_MISSES:
            return len(misses) > 2 and misses[-1] is FLAT  # by now it lies just beyond that point
        own = self._own
        flattened = len(own) > TRAIL and _curvature(own[-TRAIL:]) < FLATTENED * _curvature(own)
        return FLAT in misses or (flattened and misses[-1] is not SHALLOW)

    def _place(self) -> str:
        value = self._last.parameters[self._session.space.slots[1]]
        return f"{self._session.campaign.folds.parameter} {value:.4g}, {self._session.where(self._last)}"


def _curvature(folds: Sequence[Fold]) -> float:
    """The median, as each is noisy."""
    return median(math.hypot(*fold.bend[:2]) for fold in folds)


def _pinned(tangent: Array) -> int:
    return int(abs(tangent[1]) >= PINNED_SHARE * length(tangent))
