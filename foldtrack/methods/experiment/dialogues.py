"""The two conversations of a run, as generator types.

The method never awaits. It yields a request, and the actor that drives it sends the answer back.
So it reads like the paper's recipe, and runs alike on a rig, in a replay and in a test.

    predictor:  Plan       yields a Task for a Report, or an Event for the journal
    corrector:  Procedure  yields a Setpoint or a Computation, each for a Measurement
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

from foldtrack.protocols.events import AnyEvent
from foldtrack.protocols.messages import Measurement, Report, Setpoint, Task

T = TypeVar("T")


@dataclass
class Computation(Generic[T]):
    """Work too long to do between two samples. It runs in a thread while the rig is held."""

    function: Callable[[], T]
    meanwhile: Setpoint
    result: T = field(init=False)

    def run(self) -> None:
        self.result = self.function()


PlanRequest: TypeAlias = Task | AnyEvent
PlanAnswer: TypeAlias = Report | None
Plan: TypeAlias = Generator[PlanRequest, PlanAnswer, T]
Procedure: TypeAlias = Generator[Setpoint | Computation[Any], Measurement, T]
