"""A periodic command that is a smooth function of the forcing phase.

A plant's `advance` holds its command for a step. Such a staircase will not do for a force cell,
which reads the small difference between the shaker's force and its losses. So the plant's
`derivative` is given the command of its own instant. An `advance` that never calls `derivative`
gets the command of the step's middle, and needs shorter steps for the same accuracy.
"""

import cmath
from collections.abc import Sequence
from functools import partial

from foldtrack.methods.arrays import Array
from foldtrack.sim.plant import Plant
from foldtrack.sim.plants.oscillator import Oscillator


class SmoothDrive:
    """It takes the plant over: from then on, only this `advance` may move it."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._derivative = plant, plant.derivative
        inlined = type(plant).advance is Oscillator.advance
        self._advance = partial(Plant.advance, plant) if inlined else plant.advance
        vars(plant)["derivative"] = self._smooth_derivative
        self._phasors: list[complex] = []  # from the highest harmonic down
        self._middle, self._held = 0.0, 0.0

    def set(self, coefficients: Array) -> None:
        """Take the cosine and sine coefficient of each harmonic."""
        self._phasors = (coefficients[::2] - 1j * coefficients[1::2])[::-1].tolist()

    def _at(self, phase: float) -> float:
        turn, total = cmath.rect(1.0, phase), 0j
        for phasor in self._phasors:
            total = (total + phasor) * turn
        return total.real

    def _smooth_derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        if phase != self._middle:
            command += self._at(phase) - self._held
        return self._derivative(state, phase, command, disturbance)

    def advance(
        self, state: Sequence[float], phase: float, step: float, command: float, disturbance: float
    ) -> Sequence[float]:
        """As the plant's, with the drive added to the command."""
        self._middle = phase + self._plant.omega * (step / 2)
        self._held = self._at(self._middle)
        return self._advance(state, phase, step, command + self._held, disturbance)
