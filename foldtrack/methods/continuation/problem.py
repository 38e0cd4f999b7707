"""A curve to be followed, and the one loop that follows it.

A problem has unknowns, laid out by its `Space`, and one equation fewer than those. Who evaluates
the equations is its own business: `solve` may ask a rig, and so `follow` is a generator that passes
on whatever the problem yields. The loop is that of pseudo-arclength continuation: predict along the
tangent, correct across it, and halve the step if that fails or lands on another branch.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from typing import Generic

import numpy as np

from foldtrack.methods.continuation.bounds import Edge, bounded_guess, edge_reached
from foldtrack.methods.continuation.corrector import Answer, Request
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.protocols.messages import Failure, Guess, Solution

_ELSEWHERE = Failure("diverged", "the only orbit found lies on another branch")


class Problem(ABC, Generic[Request, Answer]):
    @property
    @abstractmethod
    def stepper(self) -> Stepper:
        """The predictor, which knows the start and the points so far."""

    @abstractmethod
    def edges(self) -> Sequence[Edge]:
        """The window in which the curve is followed."""

    @abstractmethod
    def ended(self) -> Generator[Request, Answer, str]:
        """Why the curve ends here, other than on an edge or at its start; empty if it does not."""

    @abstractmethod
    def prepare(self) -> Generator[Request, Answer, None]:
        """Get ready for a step from the last point."""

    @abstractmethod
    def solve(self, guess: Guess) -> Generator[Request, Answer, Solution | Failure]: ...

    @abstractmethod
    def accept(
        self, guess: Guess, solution: Solution
    ) -> Generator[Request, Answer, Failure | None]:
        """Make the solution the next point, and give it to the stepper."""

    @abstractmethod
    def setback(self, failure: Failure) -> Generator[Request, Answer, None]:
        """Prepare for a shorter step, or give up by raising."""

    def guess(self) -> Guess:
        return bounded_guess(self.stepper, self.edges())

    def strayed(self, guess: Guess, solution: Solution) -> bool:
        """Whether the solution is too far off to be the next point."""
        return self.stepper.refuses(guess, np.array(solution.position), distance_error(solution))


def follow(problem: Problem[Request, Answer]) -> Generator[Request, Answer, str]:
    """Step along the curve, and say why it ended."""
    while True:
        stepper = problem.stepper
        closed = "the branch closed on itself" if stepper.closed else ""
        if (
            reason := (yield from problem.ended())
            or closed
            or edge_reached(stepper, problem.edges())
        ):
            return reason
        yield from problem.prepare()
        guess = problem.guess()
        found: Solution | Failure | None = yield from problem.solve(guess)
        if isinstance(found, Solution):
            if not problem.strayed(guess, found):
                found = yield from problem.accept(guess, found)
            else:
                found = _ELSEWHERE if stepper.stalled else None
        if isinstance(found, Failure):
            yield from problem.setback(found)
