"""Holding a kind of orbit's invariants along a branch.

A corrector never moves along the directions that a guess holds fixed. So a guess is first put where
the invariants have their values, and their gradients join those directions. What a correction then
changes in them is of second order in its size, and the next guess takes that back.
"""

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, complement, unit
from foldtrack.methods.continuation.corrector import inverse_across
from foldtrack.methods.continuation.orbits import ORBITS
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.envelope import phasors
from foldtrack.protocols.campaign import Settings, parameter_names
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.messages import Guess

_DIFFERENCE = 1e-5  # in scales
# A guess misses by a share of a step, so Newton's method is at the rounding error after these.
_ITERATIONS = 4


class Conditions:
    def __init__(self, campaign: Settings, start: Array) -> None:
        self._name = campaign.continuation.orbits
        self._kind, self._space = ORBITS[self._name](), Space(campaign)
        self._names = parameter_names(campaign)
        self._wanted = self._invariants(start)

    def _invariants(self, position: Array) -> Array:
        parameters = dict(zip(self._names, self._space.parameters(position), strict=True))
        harmonics = phasors(np.array(self._space.coefficients(position)))
        values = np.array(self._kind.invariants(parameters, harmonics), float, ndmin=1)
        if len(values) != len(self._kind.frees):
            raise InputError(
                f'continuation.orbits = "{self._name}" frees {len(self._kind.frees)} parameters '
                f"and has {len(values)} invariants; it needs one for each"
            )
        return values

    def _gradients(self, position: Array) -> Array:
        steps = _DIFFERENCE * np.eye(len(position))
        changes = [self._invariants(position + s) - self._invariants(position - s) for s in steps]
        return np.array(changes).T / (2 * _DIFFERENCE)

    def imposed_on(self, guess: Guess) -> Guess:
        if not self._kind.frees:
            return guess
        position, free = np.array(guess.position), complement(np.array(guess.fixed))
        for _ in range(_ITERATIONS):
            gradients = self._gradients(position)
            position -= inverse_across(gradients, free) @ (
                self._invariants(position) - self._wanted
            )
        fixed = (*guess.fixed, *(vector(unit(gradient)) for gradient in gradients))
        return replace(guess, position=vector(position), fixed=fixed)
