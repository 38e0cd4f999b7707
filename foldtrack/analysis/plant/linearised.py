"""The model linearised about its state of rest.

    x' = A·x + b·drive,   response = c·x,   measured = m·x

The forcing is the drive, unless a channel measures it. Then the drive is whatever gives m·x its
value, and the modes that are left are the structure's own: the zeros of m·(s − A)⁻¹·b. The states
count in their scales.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from foldtrack.analysis.plant.free_motion import settle, state_scales
from foldtrack.analysis.plant.model import NUDGE, Model, ModelError
from foldtrack.methods.arrays import Array, Phasors, unit
from foldtrack.protocols.campaign import Campaign

# A share of a sum below which a term is only an error of the differences.
_NOTHING = 1e-6


class Answer(NamedTuple):
    """The complex amplitudes under a forcing exp(s·t), in the plant's units."""

    state: Phasors
    response: complex
    drive: complex


class Linearised:
    def __init__(self, campaign: Campaign) -> None:
        self._model = model = Model(campaign)
        self.campaign, self.leg = model.campaign, model.leg
        _, self.frequency, *self._constants = self.leg.parameters
        model.set((0.0, self.frequency, *self._constants))
        state = settle(model)[0]
        self._scales, self._command = state_scales(model, state)
        self.rest, self._matrix, _ = model.rest_near(state, self._scales)
        self._sensors = model.sensitivities(self.rest, self._scales)

    def _input(self, frequency: float) -> Phasors:
        """b. The plant's own forcing may have any phase, and grow with the frequency."""
        model = self._model

        def rate(size: float) -> Phasors:
            model.set((size, frequency, *self._constants))
            if model.drive:
                return model.rate(self.rest, command=size)
            return model.rate(self.rest) - 1j * model.rate(self.rest, math.pi / 2)

        step = NUDGE * (self._command if model.drive else self.campaign.forcing.amplitude)
        return np.asarray((rate(step) - rate(-step)) / (2 * step * self._scales))

    def answer(self, s: complex) -> Answer:
        """For s in rad/s."""
        stiffness = s * np.eye(len(self.rest)) - self._matrix
        state = np.linalg.lstsq(stiffness, self._input(abs(s) / math.tau), rcond=0.0)[0]
        drive = 1 + 0j
        if name := self.campaign.forcing.measured_by:
            if not (measured := complex(self._sensors[-1] @ state)):
                raise ModelError(
                    f"the channel {name} does not answer the command, so it cannot be "
                    "forcing.measured_by"
                )
            drive = 1 / measured
        response = complex(self._sensors[0] @ state)
        return Answer(drive * state * self._scales, drive * response, drive)

    def modes(self) -> dict[complex, Array]:
        """Each oscillating mode's eigenvalue, and the part that each state takes in it."""
        size = len(self.rest)
        matrix, mass = self._matrix, np.eye(size)
        if self._model.drive:
            self.answer(1j * math.tau * self.frequency)  # refuses a channel that gives no zeros
            matrix, mass = np.pad(matrix, (0, 1)), np.pad(mass, (0, 1))
            matrix[:size, size] = self._input(self.frequency).real * self._command
            matrix[size, :size] = unit(self._sensors[-1]) * self.frequency
        values, left, right = eig(matrix, mass, left=True)
        parts = np.abs(left * right)[:size].T
        ringing = np.isfinite(values) & (values.imag > 0)
        return dict(zip(values[ringing].tolist(), parts[ringing], strict=True))

    def displacement(self, pole: complex) -> int | None:
        """Of the states whose rate is just another state, that which takes most part in a mode."""
        sizes = np.abs(self._matrix)
        terms = sizes > _NOTHING * sizes.max(axis=1, keepdims=True)
        states = [index for index, row in enumerate(terms) if row.sum() == 1 and not row[index]]
        return max(states, key=self.modes()[pole].item, default=None)
