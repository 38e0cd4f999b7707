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

from foldtrack.analysis.model import Model, ModelError
from foldtrack.analysis.shooting import NUDGE, differentiate
from foldtrack.analysis.start import find_start
from foldtrack.methods.arrays import Array, Phasors, length
from foldtrack.protocols.campaign import Campaign, start_parameters

_NEWTON_STEPS = 4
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
        self.campaign = model.campaign
        _, self.frequency, *self._constants = start_parameters(self.campaign)
        model.set((0.0, self.frequency, *self._constants))
        #: The unforced model after a wait, and its exact state of rest.
        self.motion = find_start(model)
        self.rest, scales = self.motion.state, self.motion.scales
        for _ in range(_NEWTON_STEPS):
            slopes = differentiate(model.rate, self.rest, NUDGE * scales)
            self._matrix = slopes * scales / scales[:, None]
            move = np.linalg.lstsq(self._matrix, model.rate(self.rest) / scales, rcond=1e-9)[0]
            self.rest = self.rest - move * scales
        self._sensors = scales * differentiate(
            lambda state: model.coast(state, 0, 1, model.signals)[1][0], self.rest, NUDGE * scales
        )
        #: How far the channel that measures the forcing moves with one scale of the states.
        self.channel_scale = length(self._sensors[-1])

    def _input(self, frequency: float) -> Phasors:
        """b. The plant's own forcing may have any phase, and grow with the frequency."""
        model = self._model

        def rate(size: float) -> Phasors:
            model.set((size, frequency, *self._constants))
            if model.drive:
                return model.rate(self.rest, command=size)
            return model.rate(self.rest) - 1j * model.rate(self.rest, math.pi / 2)

        step = NUDGE * (self.motion.command if model.drive else self.campaign.forcing.amplitude)
        return np.asarray((rate(step) - rate(-step)) / (2 * step * self.motion.scales))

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
        return Answer(drive * state * self.motion.scales, drive * response, drive)

    def modes(self) -> list[tuple[complex, Array]]:
        """Each oscillating mode's eigenvalue, and the part that each state takes in it."""
        size = len(self.rest)
        matrix, mass = self._matrix, np.eye(size)
        if self._model.drive:
            self.answer(1j * math.tau * self.frequency)  # refuses a channel that gives no zeros
            matrix, mass = np.pad(matrix, (0, 1)), np.pad(mass, (0, 1))
            matrix[:size, size] = self._input(self.frequency).real * self.motion.command
            matrix[size, :size] = self._sensors[-1] / self.channel_scale * self.frequency
        values, left, right = eig(matrix, mass, left=True)
        parts = np.abs(left * right)[:size].T
        return [
            (complex(value), part)
            for value, part in zip(values, parts, strict=True)
            if np.isfinite(value) and value.imag > 0
        ]

    def displacements(self) -> list[int]:
        """The states whose rate is just another state."""
        sizes = np.abs(self._matrix)
        terms = sizes > _NOTHING * sizes.max(axis=1, keepdims=True)
        return [index for index, row in enumerate(terms) if row.sum() == 1 and not row[index]]
