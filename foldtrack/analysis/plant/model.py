"""A campaign's plant without noise, sensor or faults, stepped from sample to sample."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from msgspec.structs import replace

from foldtrack.analysis.plant.smooth_drive import SmoothDrive
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import Campaign, Folds, parameter_names, start_parameters
from foldtrack.protocols.errors import FoldtrackError
from foldtrack.protocols.plant import set_parameters
from foldtrack.sim.plants import build_plant

#: What is read from a state at a slot.
Sensor = Callable[[Sequence[float], int], float | list[float]]
# The share of an integration step over which a rate is taken.
_INSTANT = 1e-3
# The step of a central difference, in scales.
NUDGE = 1e-5
_NEWTON_STEPS = 12
#: The move, in scales, at which Newton's method for a state of rest has converged.
CONVERGED = 1e-6


class ModelError(FoldtrackError):
    """The model cannot be integrated or solved here."""


def differentiate(function: Callable[[Array], Array], at: Array, steps: Array | float) -> Array:
    """The Jacobian by central differences."""
    columns = [function(at + move) - function(at - move) for move in steps * np.eye(len(at))]
    return np.array(columns).T / (2 * steps)


@contextmanager
def _running_the_plant() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # it may be a user's code
        raise ModelError(f"the plant's model failed: {type(error).__name__}: {error}") from error


class Model:
    """A slot is a sample's place in the orbit's period. Slot 0 lies at forcing phase 0."""

    def __init__(self, campaign: Campaign) -> None:
        #: The campaign with its one continued parameter.
        self.campaign = replace(campaign, folds=Folds())
        self.leg = leg_of(self.campaign)
        self.plant = build_plant(campaign)
        #: Where the forcing is measured, this acts in place of the plant's own.
        self.drive = SmoothDrive(self.plant) if campaign.forcing.measured_by else None
        self._advance = (self.drive or self.plant).advance
        #: In a period of the orbit, which may be several of the forcing.
        self.samples = self.leg.samples
        self._names = parameter_names(self.campaign)
        self._turn = math.tau / campaign.rig.samples_per_period
        self._winding = campaign.rig.winding
        control = campaign.control
        #: A command that moves the response by something like one scale.
        self.command_scale = campaign.continuation.response_scale * (
            abs(campaign.start.gain or control.gain) or 1.0
        )
        if "control.gain" in campaign.automatic and campaign.limits.command:
            self.command_scale = campaign.limits.command / 10
        self.set(start_parameters(self.campaign))
        #: Integration steps in a sample. It never varies by itself, so that the flow is smooth.
        self.substeps = self.rig_substeps()
        self.initial_state = np.array(self.plant.initial_state(), dtype=float)

    def set(self, parameters: Sequence[float]) -> None:
        """Take parameters, in the order of `parameter_names`."""
        if not parameters[1] > 0:
            raise ModelError(f"frequency {parameters[1]:.6g} is impossible")
        set_parameters(self.plant, dict(zip(self._names, parameters, strict=True)))
        if self.drive:
            self.plant.amplitude = 0.0
        self._interval = 1 / (self.plant.frequency * self.campaign.rig.samples_per_period)

    def rig_substeps(self) -> int:
        """The integration steps that the simulated rig takes in a sample."""
        return max(1, math.ceil(self._interval / self.plant.longest_step() - 1e-9))

    def response(self, state: Sequence[float], slot: int) -> float:
        """φ = output − winding·ωt"""
        return self.plant.output(state) - self._winding * slot * self._turn

    def signals(self, state: Sequence[float], slot: int) -> list[float]:
        """The response, and then the channel that measures the forcing, if one does."""
        if not self.drive:
            return [self.response(state, slot)]
        measured = self.plant.channels(state)[self.campaign.forcing.measured_by]
        return [self.response(state, slot), measured]

    def channels(self, state: Sequence[float], slot: int) -> list[float]:
        """Those of the campaign, in its order."""
        values = {**self.plant.channels(state), self.campaign.rig.loopback: math.nan}
        return [float(values[name]) for name in self.campaign.channels]

    def flow(
        self, start: Array, first: int, commands: Iterable[float], sensor: Sensor | None = None
    ) -> tuple[Array, Array]:
        """From slot `first`, hold each command for a sample: the last state, and the responses.

        Each response is the one before its command acts. A `sensor` reads something else instead.
        """
        advance, substeps, read = self._advance, self.substeps, sensor or self.response
        step, turn = self._interval / substeps, self._turn / substeps
        state: Sequence[float] = start.tolist()
        readings = []
        with _running_the_plant():
            for slot, command in enumerate(commands, first):
                readings.append(read(state, slot))
                for count in range(slot * substeps, (slot + 1) * substeps):
                    state = advance(state, count * turn, step, command, 0.0)
            end, record = np.array(state, dtype=float), np.array(readings, dtype=float)
        # A channel that is only recorded need not be finite.
        if not np.abs(end if read == self.channels else np.append(end, record)).max() < 1e100:
            raise ModelError("the model ran away to infinity")
        return end, record

    def coast(
        self, start: Array, first: int, count: int, sensor: Sensor | None = None
    ) -> tuple[Array, Array]:
        """The `flow` of the uncontrolled plant."""
        return self.flow(start, first, [0.0] * count, sensor)

    def rate(self, state: Array, phase: float = 0.0, command: float = 0.0) -> Array:
        """The state's rate of change. It is read off `advance`, which a plant may replace."""
        step = _INSTANT * self._interval / self.rig_substeps()
        with _running_the_plant():
            near, far = (
                np.array(self._advance(state.tolist(), phase, time, command, 0.0)) - state
                for time in (step, 2 * step)
            )
        return np.asarray((4 * near - far) / (2 * step))

    def rest_near(self, state: Array, scales: Array) -> tuple[Array, Array, bool]:
        """A state of rest, the rate's Jacobian there in scales, and whether it was converged on."""
        for _ in range(_NEWTON_STEPS):
            matrix = differentiate(self.rate, state, NUDGE * scales) * scales / scales[:, None]
            if not np.isfinite(matrix).all():
                raise ModelError("the model has no state of rest")
            move = np.linalg.lstsq(matrix, self.rate(state) / scales, rcond=1e-9)[0]
            state = state - move * scales
            if np.abs(move).max() < CONVERGED:
                return state, matrix, True
        return state, matrix, False

    def sensitivities(self, state: Array, scales: Array) -> Array:
        """[signal, variable]: how far each of the `signals` moves with one scale of the state."""
        return scales * differentiate(
            lambda moved: self.coast(moved, 0, 1, self.signals)[1][0], state, NUDGE * scales
        )
