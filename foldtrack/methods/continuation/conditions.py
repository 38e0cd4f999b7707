"""Holding a kind of orbit's invariants along a branch.

A corrector never moves along the directions that a guess holds fixed. So a guess is first put where
the invariants have their values, and their gradients join those directions. What a correction then
changes in them is of second order in its size, and the next guess takes that back.
"""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, complement, unit
from foldtrack.methods.continuation.corrector import inverse_across
from foldtrack.methods.packing import vector
from foldtrack.protocols.messages import Guess

_DIFFERENCE = 1e-5  # in scales
# A guess misses by a share of a step, so Newton's method is at the rounding error after these.
_ITERATIONS = 4


class Conditions:
    """`invariants` takes a position. They keep the values that they have at the `start`."""

    def __init__(self, invariants: Callable[[Array], Array], start: Array) -> None:
        self._invariants, self._wanted = invariants, invariants(start)

    def _gradients(self, position: Array) -> Array:
        steps = _DIFFERENCE * np.eye(len(position))
        changes = [self._invariants(position + s) - self._invariants(position - s) for s in steps]
        return np.array(changes).T / (2 * _DIFFERENCE)

    def imposed_on(self, guess: Guess) -> Guess:
        if not self._wanted.size:
            return guess
        position, free = np.array(guess.position), complement(np.array(guess.fixed))
        for _ in range(_ITERATIONS):
            gradients = self._gradients(position)
            position -= inverse_across(gradients, free) @ (
                self._invariants(position) - self._wanted
            )
        fixed = (*guess.fixed, *(vector(unit(gradient)) for gradient in gradients))
        return replace(guess, position=vector(position), fixed=fixed)
