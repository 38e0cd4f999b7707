"""Holding the rig at a position: the one step of which every procedure is made."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from foldtrack.methods.continuation.newton import Reading, Steps
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.signals.fourier import Array
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.messages import Failure, Measurement, Setpoint
from foldtrack.protocols.rig import Mode, Steering


class Setback(Exception):
    """Ends a procedure from any depth."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure.detail)
        self.failure = failure


@dataclass(frozen=True)
class Computation:
    """Work too long to do between two samples. It runs in a thread while the rig is held."""

    function: Callable[[], Any]
    meanwhile: Setpoint


class Holder:
    def __init__(self, campaign: Campaign) -> None:
        self.space = Space(campaign)

    def setpoint(
        self,
        position: Array,
        mode: Mode = "track",
        *,
        periods: int = 0,
        accuracy: float = 0.0,
        guarded: bool = True,
        probe: float = 0.0,
        probe_seed: int = 1,
    ) -> Setpoint:
        steering = Steering(mode, self.space.coefficients(position), probe, probe_seed)
        return Setpoint(self.space.parameters(position), steering, periods, accuracy, guarded)

    def hold(self, position: Array, mode: Mode = "track", **options: Any) -> Steps[Measurement]:
        """Hold a `setpoint` until it settles or its periods are over, or raise a `Setback`."""
        measurement: Measurement = yield self.setpoint(position, mode, **options)
        if measurement.verdict == "settled" or measurement.verdict == "elapsed":
            return measurement
        raise Setback(Failure(measurement.verdict, measurement.detail))

    def read(self, position: Array, accuracy: float) -> Steps[Reading]:
        """The paper's residual M(p, r) − r."""
        found = yield from self.hold(position, accuracy=accuracy)
        settled = np.array(found.coefficients) / self.space.response_scale
        residual = settled - position[self.space.split :]
        return Reading(position, residual, found.error, found.residual, found)
