"""The periodic boundary value problem of the uncontrolled model, by multiple shooting.

A position holds the parameter, the response's mean and fundamental, and then the state at the
start of each segment. The first four are scaled as on the rig, so `continuation.step` means much
the same here. The states weigh little: they steer only where the response says nothing. One that
outgrows its scale, as heat does with the square of the motion, counts by its logarithm.

A problem may have more unknowns, and then has as many conditions. A parameter that the kind of
orbit frees follows the continued one, as on the rig. The coefficients of a drive come last, and
weigh as little as the states. The conditions are the last rows of the residual.

A shift along a self-excited orbit neither grows nor decays, and that multiplier of 1 is left out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from foldtrack.analysis.plant.free_motion import state_scales
from foldtrack.analysis.plant.model import NUDGE, Model, Sensor, differentiate
from foldtrack.analysis.solver.conditions import ShootingConditions
from foldtrack.methods.arrays import Array, complement, length
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.fourier import project, projector
from foldtrack.protocols.messages import Vector

SEGMENTS = 8
STATE_WEIGHT = 0.1
_KNEE = 3 * STATE_WEIGHT  # from where a state's entry grows by its logarithm
PARAMETER, MEAN, STATES = 0, 1, 4  # places in a position that has one parameter
# The integration error aimed at, in scales, and the most steps for each one that the rig takes.
ACCURACY = 3e-8
FINEST = 32
# That for a fitted model. Nearly all of it is in the force's lag, which no orbit shows.
_FITTED_ACCURACY = 1e-4


@dataclass(frozen=True)
class Seed:
    """A guess at the first orbit, in the plant's units, so that any problem can set out from it."""

    state: Array  # at forcing phase 0
    parameters: Vector
    shift: Array | float = 0.0  # what a forcing period adds to the state: a rotation's whole turns
    drive: Vector = ()  # the cosine and sine coefficient of each harmonic
    #: A period of the response whose invariants the branch keeps, if not the guess's own.
    response: Array | None = None
    #: The bifurcation that the guess lies just off, if the branch is to lead away from one.
    behind: "Seed | None" = None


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
    drive: Array  # as in a `Seed`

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
    def __init__(self, model: Model, seed: Seed, accuracy: float = ACCURACY) -> None:
        self.model, self.space, self.kind = model, model.leg.space, model.leg.kind
        self.accuracy = _FITTED_ACCURACY if model.campaign.modes else accuracy
        self._shift = seed.shift
        self._take(seed)
        self.scales, command = state_scales(model, seed.state)
        # Each period of the forcing has the same segments, so a delay by one only reorders them.
        count = self.space.multiple * math.ceil(SEGMENTS / self.space.multiple)
        edges = model.samples * np.arange(count + 1) // count
        #: The first slot of each segment, and that of the next.
        self.segments = list(pairwise(edges.tolist()))
        # A position leaves out the turns that a rotation has made by each edge.
        self._turns = np.outer(edges / model.leg.setup.samples, seed.shift)
        harmonics = max(self.space.harmonics, 1)
        self._projector = projector(model.samples, harmonics) / self.space.response_scale
        self._channel_projector = projector(model.samples, len(seed.drive) // 2)[1:]
        self._unit = self.scales * math.sqrt(count) / STATE_WEIGHT
        self._drive_unit = command / STATE_WEIGHT
        head = self.space.fundamental.stop
        self._states = slice(head, head + count * len(self.scales))
        #: The position of the seed.
        self.start = self.position_of(seed)
        response = self.record(self.start) if seed.response is None else seed.response
        first = self.space.position(seed.parameters, vector(project(response, harmonics)))
        channel_scale = length(model.sensitivities(seed.state, self.scales)[-1]) or 1.0
        self._conditions = ShootingConditions(model.leg, first, channel_scale)

    def _take(self, seed: Seed) -> None:
        self.model.set(seed.parameters)
        self.model.substeps = max(self.model.substeps, self.model.rig_substeps())
        if self.model.drive:
            self.model.drive.set(np.array(seed.drive))

    def position_of(self, seed: Seed) -> Array:
        self._take(seed)
        state, states, responses = seed.state, [], []
        for (first, last), turns in zip(self.segments, self._turns, strict=False):
            states.append(_KNEE * np.arcsinh((state - turns) / self._unit / _KNEE))
            state, response = self.model.coast(state, first, last - first)
            responses.append(response)
        head = self.space.position(seed.parameters, vector(project(np.concatenate(responses), 1)))
        return np.concatenate([head, *states, np.array(seed.drive) / self._drive_unit])

    def seed_at(self, position: Array) -> Seed:
        state, parameters = self.states(position)[0], self.space.parameters(position)
        drive = vector(self._drive(position))
        return Seed(state, parameters, self._shift, drive, self.record(position))

    def delays(self) -> list[Array]:
        """The space's `delays`, for a position with the states."""
        states = np.eye(len(self.segments) * len(self.scales))
        return [
            block_diag(head, np.roll(states, periods * len(states) // self.space.multiple, axis=1))
            for periods, head in enumerate(replace(self.space, harmonics=1).delays(), 1)
        ]

    def set(self, *scaled: float) -> None:
        """Give the model a position's parameters, with every digit."""
        values, space = list(self.space.start), self.space
        for slot, scale, value in zip(space.slots, space.parameter_scales, scaled, strict=True):
            values[slot] = float(value) * scale
        self.model.set(values)

    def _prepare(self, position: Array) -> None:
        if self.model.drive:
            self.model.drive.set(self._drive(position))
        self.set(*position[: self.space.split])

    def _drive(self, position: Array) -> Array:
        return position[self._states.stop :] * self._drive_unit

    def states(self, position: Array) -> Array:
        """The state at the start of each segment, in the plant's units."""
        scaled = _KNEE * np.sinh(position[self._states] / _KNEE)
        return scaled.reshape(len(self.segments), -1) * self._unit + self._turns[:-1]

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

    def _shoot(self, position: Array, sensor: Sensor | None) -> tuple[Array, Array]:
        """The state at the end of each segment, and what the sensor reads at each sample."""
        self._prepare(position)
        shots = [
            self.model.coast(state, first, last - first, sensor)
            for state, (first, last) in zip(self.states(position), self.segments, strict=True)
        ]
        return np.array([end for end, _ in shots]), np.concatenate([part for _, part in shots])

    def record(self, position: Array, sensor: Sensor | None = None) -> Array:
        """A period of the response, or of what another sensor reads."""
        return self._shoot(position, sensor)[1]

    def _evaluate(self, position: Array) -> tuple[Array, Array]:
        """The residual, and the orbit as the conditions see it."""
        ends, signals = self._shoot(position, self.model.signals)
        states, split, head = self.states(position), self.space.split, self._states.start
        gaps = (ends - [*states[1:], states[0] + self._turns[-1]]) / self.scales
        seen = np.append(position[:split], self._observe(signals, 0))
        described = seen[split:head] - position[split:head]
        return np.concatenate([described, gaps.ravel(), self._conditions.misses(seen)]), seen

    def residual(self, position: Array) -> Array:
        return self._evaluate(position)[0]

    def _segment_jacobian(self, state: Array, first: int, last: int) -> Array:
        """How the observed coefficients, and then the end of the segment, depend on its start."""

        def shoot(start: Array) -> Array:
            end, signals = self.model.coast(start, first, last - first, self.model.signals)
            return np.concatenate([self._observe(signals, first), end / self.scales])

        return differentiate(shoot, state, NUDGE * self.scales)

    def linearise(self, position: Array) -> tuple[Array, Array]:
        """The residual's Jacobian, and the monodromy matrix."""
        size, split, count = len(self.scales), self.space.split, len(self.segments)
        head = self._states.start - split
        jacobian = np.zeros((len(position) - 1, len(position)))
        jacobian[:, :split] = differentiate(
            lambda moved: self.residual(np.append(moved, position[split:])), position[:split], NUDGE
        )
        jacobian[:head, split : split + head] = -np.eye(head)
        self._prepare(position)
        maps, sights = [], []
        for index, state in enumerate(self.states(position)):
            sight, onward = np.split(self._segment_jacobian(state, *self.segments[index]), [-size])
            rows = head + index * size + np.arange(size)
            following = self._states.start + (index + 1) % count * size + np.arange(size)
            jacobian[np.ix_(rows, rows + split)] = onward * self._unit
            jacobian[rows, following] = -self._unit / self.scales
            sights.append(sight * self._unit)
            maps.append(onward * self.scales)
        stretches = np.cosh(position[self._states] / _KNEE)
        observed = np.hstack(sights) * stretches
        jacobian[:, self._states] *= stretches
        jacobian[:head, self._states] = observed[:head]
        if self.kind.frees or self.model.drive:
            residual, seen = self._evaluate(position)
            slopes = self._conditions.slopes(seen)
            jacobian[-len(slopes) :, self._states] = slopes @ observed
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
        beside[self._states] += 0.03 * STATE_WEIGHT / math.sqrt(len(self.segments))
        substeps = max(model.substeps, fewest)
        while True:
            model.substeps = 2 * substeps
            fine = self.residual(beside)
            model.substeps = substeps
            error = length(fine - self.residual(beside))
            # The method has order four. Aim at half the error allowed.
            wanted = math.ceil(substeps * (2 * error / self.accuracy) ** 0.25)
            wanted = min(max(wanted, fewest), FINEST * fewest)
            if error < self.accuracy or wanted <= substeps:
                model.substeps = min(substeps, wanted)
                return error
            substeps = wanted

    def orbit(self, position: Array, integration_error: float) -> ModelOrbit:
        if self.kind.needs_structure:
            jacobian, multipliers = self.rough_jacobian(position), np.empty(0, complex)
        else:
            jacobian, monodromy = self.linearise(position)
            if not self.kind.forced:
                along = self.model.rate(self.states(position)[0]) / self.scales
                across = complement(along[None])
                monodromy = across.T @ monodromy @ across
            multipliers = np.linalg.eigvals(monodromy).astype(complex)
        order = np.lexsort((-multipliers.imag, -np.abs(multipliers)))
        return ModelOrbit(
            position=position,
            jacobian=jacobian,
            parameters=self.space.parameters(position),
            response=self.record(position),
            multipliers=multipliers[order],
            residual=length(self.residual(position)),
            integration_error=integration_error,
            drive=self._drive(position),
        )
