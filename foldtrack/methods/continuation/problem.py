"""A curve to be followed, and the one loop that follows it.

A problem has one equation fewer than it has unknowns. Who evaluates the equations is its own
business: `solve` may ask a rig, and so `follow` is a generator that passes on whatever the problem
yields. The loop is that of pseudo-arclength continuation. From a point x with the tangent t, it
predicts x + h·t, and solves the equations together with

    t·(y − x) = h

That has a unique solution y even at a fold. If none is found, or it lies on another branch, the
step h is halved.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Sequence
from typing import Generic

import numpy as np

from foldtrack.methods.continuation.bounds import Edge, back_to_edge, bounded_guess, edge_reached
from foldtrack.methods.continuation.corrector import Answer, Request, answered
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.continuation.stopping import End, Tally, enough, out_of_time
from foldtrack.protocols.campaign import Stop
from foldtrack.protocols.messages import Failure, Guess, Solution

ELSEWHERE = Failure("diverged", "the only orbit found lies on another branch")


class Problem(ABC, Generic[Request, Answer]):
    #: What a reason for its end calls the curve.
    noun = "the branch"
    #: The counts at which it ends.
    stop = Stop()

    @property
    @abstractmethod
    def stepper(self) -> Stepper:
        """The predictor, which knows the start and the points so far."""

    @abstractmethod
    def edges(self) -> Sequence[Edge]:
        """The window in which the curve is followed."""

    @abstractmethod
    def tally(self) -> Tally: ...

    @abstractmethod
    def solve(self, guess: Guess) -> Generator[Request, Answer, Solution | Failure]: ...

    @abstractmethod
    def accept(self, solution: Solution) -> Generator[Request, Answer, Failure | None]:
        """Make the solution the next point, and give it to the stepper."""

    @abstractmethod
    def setback(self, failure: Failure) -> Generator[Request, Answer, None]:
        """Prepare for a shorter step, or give up by raising."""

    def ended(self) -> str:
        """Why the curve ends here for a reason of its own; empty if it does not."""
        return ""

    def prepare(self) -> Generator[Request, Answer, None]:
        """Get ready for a step from the last point."""
        return answered(None)

    def guess(self) -> Guess:
        return bounded_guess(self.stepper, self.edges())

    def strayed(self, guess: Guess, solution: Solution) -> bool:
        """Whether the solution is too far off to be the next point. If so, the step shrinks."""
        return self.stepper.refuses(guess, np.array(solution.position), distance_error(solution))

    def landing(self, guess: Guess, solution: Solution) -> Guess | None:
        """The guess on an edge that the solution has overshot, if it has."""
        return back_to_edge(self.stepper.position, self.edges(), guess, solution)


def follow(problem: Problem[Request, Answer]) -> Generator[Request, Answer, End]:
    """Step along the curve, and say why it ended."""
    while not (end := _end(problem)):
        yield from problem.prepare()
        if failure := (yield from _step(problem)):
            yield from problem.setback(failure)
    return end


def _end(problem: Problem[Request, Answer]) -> End | None:
    stepper, tally = problem.stepper, problem.tally()
    if counted := enough(problem.stop, tally, problem.noun):
        return counted
    if own := problem.ended():
        return End("own", own)
    if stepper.closed:
        return End("closed", f"{problem.noun} closed on itself")
    if edge := edge_reached(stepper, problem.edges()):
        return End("edge", edge)
    return out_of_time(problem.stop, tally)


def _step(problem: Problem[Request, Answer]) -> Generator[Request, Answer, Failure | None]:
    guess: Guess | None = problem.guess()
    while guess:
        found = yield from problem.solve(guess)
        if isinstance(found, Failure):
            return found
        if problem.strayed(guess, found):
            return ELSEWHERE if problem.stepper.stalled else None
        solution, guess = found, problem.landing(guess, found)
    return (yield from problem.accept(solution))
