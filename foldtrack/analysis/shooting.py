"""The periodic boundary value problem of the uncontrolled model, by multiple shooting.

A position holds the parameter, the response's mean and fundamental, and then the state at the
start of each segment. The first four are scaled as on the rig, so `continuation.step` means much
the same here. The states weigh little: they steer only where the response says nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from foldtrack.analysis.model import Model
from foldtrack.analysis.start import Motion
from foldtrack.methods.arrays import Array, complement, length
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.signals.fourier import project, projector
from foldtrack.protocols.campaign import start_parameters
from foldtrack.protocols.messages import Vector

SEGMENTS = 8
STATE_WEIGHT = 0.1
PARAMETER, MEAN, STATES = 0, 1, 4  # places in a position
# The step of a central difference, in scales.
NUDGE = 1e-5
# The integration error aimed at, in scales, and the most steps for each one that the rig takes.
ACCURACY = 3e-8
FINEST = 32


def differentiate(function: Callable[[Array], Array], at: Array, steps: Array) -> Array:
    """The Jacobian by central differences."""
    columns = [function(at + move) - function(at - move) for move in np.diag(steps)]
    return np.array(columns).T / (2 * steps)


@dataclass(frozen=True)
class ModelOrbit:
    """A periodic orbit of the uncontrolled model."""

    position: Array
    jacobian: Array  # of the boundary value problem
    parameters: Vector
    response: Array  # at each sample
    multipliers: NDArray[np.complex128]  # by falling modulus
    residual: float
    integration_error: float

    @property
    def mean(self) -> float:
        return float(np.mean(self.response))

    @property
    def response_amplitude(self) -> float:
        return length(project(self.response, 1)[1:])

    def tangent(self, heading: Array) -> Array:
        """The branch's unit tangent, on the side of `heading`."""
        tangent = complement(self.jacobian)[:, 0]
        return tangent if tangent @ heading >= 0 else -tangent


class Shooting:
    def __init__(self, model: Model, motion: Motion, accuracy: float = ACCURACY) -> None:
        self.model = model
        self._accuracy = accuracy
        self.space = Space(model.campaign)
        self.scales = motion.scales
        self._shift = motion.shift
        edges = [model.samples * index // SEGMENTS for index in range(SEGMENTS + 1)]
        #: The first slot of each segment, and that of the next.
        self.segments = list(pairwise(edges))
        self._projector = projector(model.samples, 1) / self.space.response_scale
        self._unit = motion.scales * math.sqrt(SEGMENTS) / STATE_WEIGHT
        #: The position of the motion that the model settled on.
        self.start = self._position_of(motion.state)

    def _position_of(self, state: Array) -> Array:
        states, responses = [], []
        for first, last in self.segments:
            states.append(state / self._unit)
            state, response = self.model.coast(state, first, last - first)
            responses.append(response)
        parameter = self.space.position(start_parameters(self.model.campaign), ())
        return np.concatenate([parameter, self._projector @ np.concatenate(responses), *states])

    def set(self, parameter: float) -> None:
        """Give the model the scaled parameter, with every digit."""
        values = list(start_parameters(self.model.campaign))
        values[self.space.slots[0]] = float(parameter) * self.space.parameter_scales[0]
        self.model.set(values)

    def states(self, position: Array) -> Array:
        """The state at the start of each segment, in the plant's units."""
        return position[STATES:].reshape(SEGMENTS, -1) * self._unit

    def _shoot(self, position: Array) -> tuple[Array, Array]:
        """The residual, and the response at each sample."""
        self.set(position[PARAMETER])
        states = self.states(position)
        shots = [
            self.model.coast(state, first, last - first)
            for state, (first, last) in zip(states, self.segments, strict=True)
        ]
        ends = np.array([end for end, _ in shots])
        response = np.concatenate([part for _, part in shots])
        gaps = (ends - [*states[1:], states[0] + self._shift]) / self.scales
        described = self._projector @ response - position[MEAN:STATES]
        return np.concatenate([described, gaps.ravel()]), response

    def residual(self, position: Array) -> Array:
        return self._shoot(position)[0]

    def _segment_jacobian(self, state: Array, first: int, last: int) -> Array:
        """How the coefficients, and then the end of the segment, depend on its start."""

        def shoot(start: Array) -> Array:
            end, response = self.model.coast(start, first, last - first)
            return np.concatenate([self._projector[:, first:last] @ response, end / self.scales])

        return differentiate(shoot, state, NUDGE * self.scales)

    def linearise(self, position: Array) -> tuple[Array, Array]:
        """The residual's Jacobian, and the monodromy matrix."""
        size, head = len(self.scales), STATES - MEAN
        jacobian = np.zeros((len(position) - 1, len(position)))
        jacobian[:, :MEAN] = differentiate(
            lambda parameter: self.residual(np.concatenate([parameter, position[MEAN:]])),
            position[:MEAN],
            np.array([NUDGE]),
        )
        jacobian[:head, MEAN:STATES] = -np.eye(head)
        self.set(position[PARAMETER])
        maps = []
        for index, state in enumerate(self.states(position)):
            block = self._segment_jacobian(state, *self.segments[index])
            rows = head + index * size + np.arange(size)
            following = STATES + (index + 1) % SEGMENTS * size + np.arange(size)
            jacobian[np.ix_([*range(head), *rows], rows + 1)] = block * self._unit
            jacobian[rows, following] = -self._unit / self.scales
            maps.append(block[head:] * self.scales)
        return jacobian, reduce(np.matmul, reversed(maps))

    def rough_jacobian(self, position: Array) -> Array:
        """The Jacobian with a longer integration step, which is enough to start a search."""
        fine = self.model.substeps
        self.model.substeps = max(self.model.rig_substeps(), fine // 3)
        try:
            return self.linearise(position)[0]
        finally:
            self.model.substeps = fine

    def sharpen(self, position: Array) -> float:
        """Choose an integration step that is accurate here, and return its error in scales."""
        model = self.model
        self.set(position[PARAMETER])
        fewest = model.rig_substeps()
        # Any step is exact on an equilibrium, but its multipliers come from the motion beside it.
        beside = position.copy()
        beside[STATES:] += 0.03 * STATE_WEIGHT / math.sqrt(SEGMENTS)
        substeps = max(model.substeps, fewest)
        while True:
            model.substeps = 2 * substeps
            fine = self.residual(beside)
            model.substeps = substeps
            error = length(fine - self.residual(beside))
            # The method has order four. Aim at half the error allowed.
            wanted = math.ceil(substeps * (2 * error / self._accuracy) ** 0.25)
            wanted = min(max(wanted, fewest), FINEST * fewest)
            if error < self._accuracy or wanted <= substeps:
                model.substeps = min(substeps, wanted)
                return error
            substeps = wanted

    def orbit(self, position: Array, integration_error: float) -> ModelOrbit:
        residual, response = self._shoot(position)
        jacobian, monodromy = self.linearise(position)
        multipliers = np.linalg.eigvals(monodromy).astype(complex)
        order = np.lexsort((-multipliers.imag, -np.abs(multipliers)))
        return ModelOrbit(
            position=position,
            jacobian=jacobian,
            parameters=self.space.parameters(position),
            response=response,
            multipliers=multipliers[order],
            residual=length(residual),
            integration_error=integration_error,
        )
