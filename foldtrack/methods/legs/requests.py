"""How the method talks to the actors.

The method never awaits. It yields a request, and the actor that drives it sends the answer back.
So it reads like the paper's recipe, and runs alike on a rig, in a replay and in a test.

    Procedure  yields an Order or a Computation, each for a Measurement
    Plan       may also yield a Correction, for its result, and an Event for the journal

The predictor drives the plan. The corrector drives the procedure of each correction.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

from foldtrack.methods.continuation.corrector import OrbitSource
from foldtrack.protocols.events import AnyEvent, Outcome, Status
from foldtrack.protocols.messages import Failure, Guess, Measurement, Order, Solution

T = TypeVar("T")


@dataclass
class Computation(Generic[T]):
    """Long work. The rig stays under the order `meanwhile`, however long that takes."""

    function: Callable[[], T]
    meanwhile: Order
    result: T = field(init=False)

    def run(self) -> None:
        self.result = self.function()


Hold: TypeAlias = Order | Computation[Any]
Procedure: TypeAlias = Generator[Hold, Measurement, T]


class Setback(Exception):
    """Ends a procedure from any depth."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.detail)
        self.failure = failure


class Halt(Exception):
    """Ends a leg from any depth."""

    def __init__(
        self, status: Status, reason: str, *, advice: str = "", rearm: bool = False
    ) -> None:
        super().__init__(reason)
        self.finding = reason
        self.outcome = Outcome(status, f"{reason}. {advice}" if advice else reason, rearm=rearm)


class Unheld(Halt):
    """The feedback has failed to find or to hold an orbit."""


class OutOfTime(Halt):
    """`stop.hours` ends any wait, wherever it is."""


@dataclass(frozen=True)
class Correction:
    """predictor → corrector: find an orbit near the guess."""

    source: OrbitSource[Hold, Measurement]
    guess: Guess

    def solve(self) -> Procedure[Solution | Failure]:
        try:
            return (yield from self.source.solve(self.guess))
        except Setback as setback:
            return setback.failure
        except OutOfTime as over:  # the predictor finds that out for itself
            return Failure("restless", over.finding)


PlanRequest: TypeAlias = Hold | Correction | AnyEvent
Plan: TypeAlias = Generator[PlanRequest, Any, T]


def checked(measurement: Measurement) -> Measurement:
    if measurement.verdict == "settled" or measurement.verdict == "elapsed":
        return measurement
    if measurement.verdict == "overreach":
        raise Setback(Failure("refused", measurement.detail, let_go=True))
    if measurement.verdict == "overdriven":
        raise Setback(Failure("refused", measurement.detail, overdriven=True))
    if measurement.verdict == "shaken":
        raise Setback(Failure("too strong", measurement.detail, shakes=True))
    raise Setback(Failure(measurement.verdict, measurement.detail))
