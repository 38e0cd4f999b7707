"""A campaign's plant without noise, sensor or faults, stepped from sample to sample."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.orbits import ORBITS
from foldtrack.protocols.campaign import Campaign, Folds, parameter_names, start_parameters
from foldtrack.protocols.errors import FoldtrackError, InputError
from foldtrack.protocols.plant import set_parameters
from foldtrack.sim.plants import build_plant


class ModelError(FoldtrackError):
    """The model cannot be integrated or solved here."""


class Model:
    """A slot is a sample's place in the period: slot k lies at forcing phase 2π·k/samples."""

    def __init__(self, campaign: Campaign) -> None:
        if ORBITS[kind := campaign.continuation.orbits].frees:
            raise InputError(
                f'continuation.orbits is "{kind}", and a model is solved only for a given forcing'
            )
        #: The campaign with its one continued parameter.
        self.campaign = replace(campaign, folds=Folds())
        self.plant = build_plant(campaign)
        self.samples = campaign.rig.samples_per_period
        self._names = parameter_names(self.campaign)
        self._turn = math.tau / self.samples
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
        self._interval = 1 / (self.plant.frequency * self.samples)

    def rig_substeps(self) -> int:
        """The integration steps that the simulated rig takes in a sample."""
        return max(1, math.ceil(self._interval / self.plant.longest_step() - 1e-9))

    def response(self, state: Sequence[float], slot: int) -> float:
        """φ = output − winding·ωt"""
        return self.plant.output(state) - self._winding * slot * self._turn

    def flow(self, start: Array, first: int, commands: Iterable[float]) -> tuple[Array, Array]:
        """From slot `first`, hold each command for a sample: the last state, and the responses.

        Each response is the one before its command acts.
        """
        advance, substeps = self.plant.advance, self.substeps
        step, turn = self._interval / substeps, self._turn / substeps
        state: Sequence[float] = start.tolist()
        responses = []
        try:
            for slot, command in enumerate(commands, first):
                responses.append(self.response(state, slot))
                for count in range(slot * substeps, (slot + 1) * substeps):
                    state = advance(state, count * turn, step, command, 0.0)
            bounded = all(abs(value) < 1e100 for value in (*state, *responses))
        except Exception as error:  # it may be a user's code
            raise ModelError(
                f"the plant's model failed: {type(error).__name__}: {error}"
            ) from error
        if not bounded:
            raise ModelError("the model ran away to infinity")
        return np.array(state, dtype=float), np.array(responses, dtype=float)

    def coast(self, start: Array, first: int, count: int) -> tuple[Array, Array]:
        """The `flow` of the uncontrolled plant."""
        return self.flow(start, first, [0.0] * count)
