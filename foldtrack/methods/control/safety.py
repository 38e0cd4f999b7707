"""Whether a period shows the rig safe: its sensor alive, under control, and within its limits."""

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import overreach
from foldtrack.methods.control.loss import Finding, LossDetector
from foldtrack.protocols.campaign import Settings, count_size
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Setpoint

# Counts by which the reference must ask for a motion before a still sensor is called frozen.
SURE_MOTION = 1000


class SafetyMonitor:
    def __init__(self, campaign: Settings) -> None:
        self._campaign = campaign
        self._losses = LossDetector(campaign)
        self._reference = np.zeros(2 * campaign.control.harmonics + 1)
        self._stirred = False  # whether the sensor has been still ever since it had to move

    @property
    def change(self) -> Array:
        """The latest period less the one before, in response scales."""
        return self._losses.change

    def begin(self, setpoint: Setpoint) -> None:
        campaign, reference = self._campaign, np.array(setpoint.steering.reference)
        motion = length(reference - self._reference) + length(reference[1:])
        mode = setpoint.steering.mode
        steered = mode == "capture" or (mode == "track" and LAWS[campaign.control.law].steerable)
        moving = campaign.rig.winding != 0 or motion > SURE_MOTION * count_size(campaign)
        self._stirred = steered and (moving or self._stirred)
        self._reference = reference

    def check_sensor(self, *, still: bool) -> None:
        if still and self._stirred:
            raise RigError(
                "the sensor is frozen, or the actuator is dead: the reading did not change in a "
                "whole period while the controller was moving the rig"
            )
        self._stirred = self._stirred and bool(self._campaign.rig.winding)

    def observe(
        self, setpoint: Setpoint, response: Array, commands: Array, residual: float, turns: float
    ) -> Finding | None:
        """`residual` is in response scales, and `turns` is what a rotation has slipped, in rad."""
        if loss := self._losses.observe(setpoint, response, commands, residual):
            return loss
        # While a rotating rig spins up, its phase takes every value.
        watched = setpoint.guarded or not self._campaign.rig.winding
        if watched and (excess := overreach(self._campaign, response - turns)):
            return "refused", f"the response {excess}"
        return None
