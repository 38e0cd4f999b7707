"""Taking a held orbit to another value of one parameter, along its branch."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.corrector import answered
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.continuation.problem import Problem, follow
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.continuation.stopping import Tally
from foldtrack.methods.evidence import CERTAIN
from foldtrack.methods.legs.requests import Plan, PlanRequest, Setback
from foldtrack.methods.legs.session import Session
from foldtrack.methods.packing import vector
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Failure, Guess, Solution


class ParameterMove(Problem[PlanRequest, Any]):
    """The branch from a position to a value of its parameter, with no fold on the way."""

    def __init__(self, session: Session, start: Array, goal: float) -> None:
        self._session, self._leg, self._goal = session, session.rig.leg, goal
        self._edge, self._step = (
            goal / self._leg.space.parameter_scales[0],
            self._leg.continuation.step,
        )
        self._way = math.copysign(1.0, self._edge - start[0])
        self._stepper = Stepper(start, self._way * self._leg.space.axis(0), self._step)
        self._conditions = self._leg.kind.conditions(start)
        self._last: Solution | None = None
        self._furthest, self._points = start[0], 0

    def carry_out(self, place: str) -> Plan[Solution]:
        start, space = self._stepper.position.copy(), self._leg.space
        near = abs(self._edge - start[0]) < self._step / 4
        start[0] = self._edge if near else start[0]
        fixed = self._way * np.array(self._leg.kind.held(start))
        found = yield from self.solve(
            Guess(vector(start), tuple(map(vector, fixed)), 2 * self._step)
        )
        if isinstance(found, Solution) and not near:
            self._stepper.foresee(found.forecast)
            end = yield from follow(self)
            found = self._last if end.rule == "edge" and self._last else Failure("diverged", "")
        if isinstance(found, Solution):
            return found
        if found.cause != "diverged":
            raise Setback(found)
        cause = "ends in a fold" if self._turned() else "cannot be followed"
        raise RigError(
            f"{place}, {self._leg.continuation.parameter} cannot be moved to {self._goal:.5g}: "
            f"the orbit {cause} near {self._furthest * space.parameter_scales[0]:.5g}. "
            "Start from another point"
        )

    @property
    def stepper(self) -> Stepper:
        return self._stepper

    def edges(self) -> Sequence[Edge]:
        return [Edge(0, self._edge, self._way, "arrived")]

    def tally(self) -> Tally:
        return Tally(self._points, self._points)

    def guess(self) -> Guess:
        return self._conditions.imposed_on(super().guess())

    def solve(self, guess: Guess) -> Plan[Solution | Failure]:
        return self._session.correct(replace(guess, horizon=self._step))

    def accept(self, solution: Solution) -> Plan[None]:
        self._last, self._points = solution, self._points + 1
        self._stepper.add(np.array(solution.position), distance_error(solution))
        self._stepper.foresee(solution.forecast)
        self._furthest = self._way * max(
            self._way * self._furthest, self._way * solution.position[0]
        )
        return answered(None)

    def _turned(self) -> bool:
        back = self._way * (self._furthest - self._stepper.position[0])
        return self._last is not None and back > CERTAIN * distance_error(self._last)

    def ended(self) -> str:
        return "no way on" if self._turned() or self._stepper.stalled else ""

    def setback(self, failure: Failure) -> Plan[None]:
        if failure.cause != "diverged":
            raise Setback(failure)
        self._stepper.shrink()
        return answered(None)
