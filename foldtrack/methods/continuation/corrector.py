"""What all correctors share.

A corrector solves a problem's equations in the plane through a guess, at right angles to the
directions that the guess holds fixed. With the tangent among those, that is the pseudo-arclength
condition. It is a generator of whatever its source of measurements yields, and so never learns
whether a rig, a model or a formula is answering.
"""

from collections.abc import Generator
from typing import Never, Protocol, TypeAlias, TypeVar

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.protocols.messages import Failure, Guess, Solution

T = TypeVar("T")
Request = TypeVar("Request", covariant=True)
Answer = TypeVar("Answer", contravariant=True)
#: The work of a model or a formula, which has nothing to ask.
Immediate: TypeAlias = Generator[Never, object, T]


class OrbitSource(Protocol[Request, Answer]):
    """Whatever answers a guess with an orbit: a corrector, a wait, or shooting on a plant."""

    def solve(self, guess: Guess) -> Generator[Request, Answer, Solution | Failure]: ...


def answered(value: T) -> Immediate[T]:
    yield from ()
    return value


def result_of(work: Immediate[T]) -> T:
    try:
        next(work)
    except StopIteration as done:
        result: T = done.value
        return result


def inverse_across(jacobian: Array, free: Array) -> Array:
    """The matrix that takes a residual to the displacement, along `free`, that causes it."""
    return free @ np.linalg.pinv(jacobian @ free, rcond=1e-12)


def within_reach(position: Array, guess: Guess) -> Array:
    offset = position - guess.position
    return guess.position + offset * min(1.0, guess.reach / (length(offset) or 1.0))
