"""The periodic boundary value problem of the uncontrolled model, by multiple shooting.

A position holds the parameter, the response's mean and fundamental, and then the state at the
start of each segment. The first four are scaled as on the rig, so `continuation.step` means much
the same here. The states weigh little: they steer only where the response says nothing.

A problem may have more unknowns, and then has as many `conditions`. A parameter that the kind of
orbit frees follows the continued one, as on the rig. The coefficients of a drive come last, and
weigh as little as the states. The conditions are the last rows of the residual.

A self-excited orbit is as good at any phase, so it keeps that of its start. A shift along it
neither grows nor decays, and that multiplier of 1 is left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from foldtrack.analysis.conditions import Condition, FixedPhase
from foldtrack.analysis.model import Model
from foldtrack.analysis.start import Motion
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.arrays import Array, complement, length
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.fourier import project, projector
from foldtrack.protocols.campaign import start_parameters
from foldtrack.protocols.messages import Vector

SEGMENTS = 8
STATE_WEIGHT = 0.1
PARAMETER, MEAN, STATES = 0, 1, 4  # places in a position that has one parameter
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
class Start:
    """A guess at the first orbit, and the conditions that every orbit is to meet."""

    motion: Motion
    parameters: Vector
    drive: Vector = ()  # the cosine and sine coefficient of each harmonic
    conditions: tuple[Condition, ...] = ()
    #: The bifurcation that the guess lies just off, if the branch is to lead away from one.
    behind: "Start | None" = None


@dataclass(frozen=True)
class ModelOrbit:
    """A periodic orbit of the uncontrolled model."""

    position: Array
    jacobian: Array  # of the boundary value problem
    parameters: Vector
    response: Array  # at each sample
    multipliers: NDArray[np.complex128]  # by falling modulus; none unless the plant moves freely
    residual: float
    integration_error: float
    drive: Array  # as in a `Start`

    @property
    def mean(self) -> float:
        return float(np.mean(self.response))

    @property
    def response_amplitude(self) -> float:
        return length(project(self.response, 1)[1:])

    @property
    def drive_amplitude(self) -> float:
        """Of the fundamental that the rig is given, whether or not the forcing is measured."""
        return length(self.drive[:2]) if self.drive.size else self.parameters[0]

    @cached_property
    def _direction(self) -> Array:
        return complement(self.jacobian)[:, 0]

    def tangent(self, heading: Array) -> Array:
        """The branch's unit tangent, on the side of `heading`."""
        return self._direction if self._direction @ heading >= 0 else -self._direction


class Shooting:
    def __init__(self, model: Model, start: Start, accuracy: float = ACCURACY) -> None:
        self.model = model
        self._accuracy = accuracy
        self.space = model.leg.space
        motion, self.conditions = start.motion, start.conditions
        self.scales = motion.scales
        self._shift = motion.shift * model.campaign.continuation.period_multiple
        self._given = start
        edges = [model.samples * index // SEGMENTS for index in range(SEGMENTS + 1)]
        #: The first slot of each segment, and that of the next.
        self.segments = list(pairwise(edges))
        self._projector = projector(model.samples, 1) / self.space.response_scale
        self._channel_projector = projector(model.samples, len(start.drive) // 2)[1:]
        self._unit = motion.scales * math.sqrt(SEGMENTS) / STATE_WEIGHT
        self._drive_unit = motion.command / STATE_WEIGHT
        first = self.space.split + len(self._projector)
        self._states = slice(first, first + SEGMENTS * len(self.scales))
        #: The position of the start.
        self.start = self.position_of(start)
        if not leg_of(model.campaign).kind.forced:
            self.conditions = (FixedPhase.of(self.response(self.start)),)

    def position_of(self, start: Start) -> Array:
        self.model.set(start.parameters)
        self.model.substeps = max(self.model.substeps, self.model.rig_substeps())
        if self.model.drive:
            self.model.drive.set(np.array(start.drive))
        state, states, responses = start.motion.state, [], []
        for first, last in self.segments:
            states.append(state / self._unit)
            state, response = self.model.coast(state, first, last - first)
            responses.append(response)
        parameters = self.space.position(start.parameters, ())
        coefficients = self._projector @ np.concatenate(responses)
        drive = np.array(start.drive) / self._drive_unit
        return np.concatenate([parameters, coefficients, *states, drive])

    def start_at(self, position: Array) -> Start:
        """The orbit in the plant's units, so that another problem can set out from it."""
        motion = replace(self._given.motion, state=self.states(position)[0])
        drive = vector(self._drive(position))
        return Start(motion, self.space.parameters(position), drive, self._given.conditions)

    def set(self, *scaled: float) -> list[float]:
        """Give the model a position's parameters, with every digit. Returns all of its own."""
        values, space = list(start_parameters(self.model.campaign)), self.space
        for slot, scale, value in zip(space.slots, space.parameter_scales, scaled, strict=True):
            values[slot] = float(value) * scale
        self.model.set(values)
        return values

    def _prepare(self, position: Array) -> list[float]:
        if self.model.drive:
            self.model.drive.set(self._drive(position))
        return self.set(*position[: self.space.split])

    def _drive(self, position: Array) -> Array:
        return position[self._states.stop :] * self._drive_unit

    def states(self, position: Array) -> Array:
        """The state at the start of each segment, in the plant's units."""
        return position[self._states].reshape(SEGMENTS, -1) * self._unit

    def growth(self, position: Array) -> Array:
        """The unit direction in which the amplitude of the response's fundamental grows."""
        return Edge(self.space.split + 1, 0.0, 1.0, "", radial=True).outward(position)

    def _observe(self, signals: Array, first: int) -> Array:
        """What the samples from slot `first` add to the coefficients that a condition sees."""
        slots = slice(first, first + len(signals))
        response, measured = np.ascontiguousarray(signals.T[[0, -1]])
        return np.append(
            self._projector[:, slots] @ response, self._channel_projector[:, slots] @ measured
        )

    def _unmet(self, parameters: list[float], observed: Array) -> Array:
        response, measured = np.split(observed, [len(self._projector)])
        misses = (condition(parameters, response, measured) for condition in self.conditions)
        return np.concatenate([np.empty(0), *misses])

    def _shoot(self, position: Array) -> tuple[Array, Array]:
        """The residual, and the model's signals at each sample."""
        parameters, states = self._prepare(position), self.states(position)
        shots = [
            self.model.coast(state, first, last - first, self.model.signals)
            for state, (first, last) in zip(states, self.segments, strict=True)
        ]
        ends = np.array([end for end, _ in shots])
        signals = np.concatenate([part for _, part in shots])
        gaps = (ends - [*states[1:], states[0] + self._shift]) / self.scales
        observed = self._observe(signals, 0)
        stated = position[self.space.split : self._states.start]
        described = observed[: len(stated)] - stated
        return np.concatenate([described, gaps.ravel(), self._unmet(parameters, observed)]), signals

    def residual(self, position: Array) -> Array:
        return self._shoot(position)[0]

    def response(self, position: Array) -> Array:
        return self._shoot(position)[1][:, 0]

    def _segment_jacobian(self, state: Array, first: int, last: int) -> Array:
        """How the observed coefficients, and then the end of the segment, depend on its start."""

        def shoot(start: Array) -> Array:
            end, signals = self.model.coast(start, first, last - first, self.model.signals)
            return np.concatenate([self._observe(signals, first), end / self.scales])

        return differentiate(shoot, state, NUDGE * self.scales)

    def linearise(self, position: Array) -> tuple[Array, Array]:
        """The residual's Jacobian, and the monodromy matrix."""
        size, head, split = len(self.scales), len(self._projector), self.space.split
        jacobian = np.zeros((len(position) - 1, len(position)))
        jacobian[:, :split] = differentiate(
            lambda parameters: self.residual(np.concatenate([parameters, position[split:]])),
            position[:split],
            np.full(split, NUDGE),
        )
        jacobian[:head, split : split + head] = -np.eye(head)
        parameters = self._prepare(position)
        maps, sights = [], []
        for index, state in enumerate(self.states(position)):
            sight, onward = np.split(self._segment_jacobian(state, *self.segments[index]), [-size])
            rows = head + index * size + np.arange(size)
            following = self._states.start + (index + 1) % SEGMENTS * size + np.arange(size)
            jacobian[np.ix_(rows, rows + split)] = onward * self._unit
            jacobian[rows, following] = -self._unit / self.scales
            sights.append(sight * self._unit)
            maps.append(onward * self.scales)
        seen = np.hstack(sights)
        jacobian[:head, self._states] = seen[:head]
        if self.conditions:
            residual, signals = self._shoot(position)
            unmet, observed = partial(self._unmet, parameters), self._observe(signals, 0)
            slopes = differentiate(unmet, observed, np.full(len(observed), NUDGE))
            jacobian[-len(slopes) :, self._states] = slopes @ seen
            # A drive has many coefficients and acts almost linearly, so one side is enough.
            for column in range(self._states.stop, len(position)):
                moved = position.copy()
                moved[column] += (step := NUDGE * STATE_WEIGHT)
                jacobian[:, column] = (self.residual(moved) - residual) / step
        return jacobian, reduce(np.matmul, reversed(maps))

    def rough_jacobian(self, position: Array) -> Array:
        """The Jacobian with a longer integration step, which is enough for all but multipliers."""
        fine = self.model.substeps
        self.model.substeps = max(self.model.rig_substeps(), fine // 3)
        try:
            return self.linearise(position)[0]
        finally:
            self.model.substeps = fine

    def sharpen(self, position: Array) -> float:
        """Choose an integration step that is accurate here, and return its error in scales."""
        model = self.model
        self._prepare(position)
        fewest = model.rig_substeps()
        # Any step is exact on an equilibrium, but its multipliers come from the motion beside it.
        beside = position.copy()
        beside[self._states] += 0.03 * STATE_WEIGHT / math.sqrt(SEGMENTS)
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
        residual, signals = self._shoot(position)
        if self._given.conditions:
            jacobian, multipliers = self.rough_jacobian(position), np.empty(0, complex)
        else:
            jacobian, monodromy = self.linearise(position)
            if not leg_of(self.model.campaign).kind.forced:
                along = self.model.rate(self.states(position)[0]) / self.scales
                across = complement(along[None])
                monodromy = across.T @ monodromy @ across
            multipliers = np.linalg.eigvals(monodromy).astype(complex)
        order = np.lexsort((-multipliers.imag, -np.abs(multipliers)))
        return ModelOrbit(
            position=position,
            jacobian=jacobian,
            parameters=self.space.parameters(position),
            response=signals[:, 0].copy(),
            multipliers=multipliers[order],
            residual=length(residual),
            integration_error=integration_error,
            drive=self._drive(position),
        )

    def channels(self, orbit: ModelOrbit) -> Array:
        """[channel, sample] over one period."""
        self._prepare(orbit.position)
        parts = [
            self.model.channel_samples(state, first, last - first)
            for state, (first, last) in zip(self.states(orbit.position), self.segments, strict=True)
        ]
        return np.concatenate(parts).T
