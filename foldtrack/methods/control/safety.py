"""Whether a period shows the rig safe: its sensor alive, under control, and within its limits."""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import overreach
from foldtrack.methods.control.loss import Finding, LossDetector
from foldtrack.methods.evidence import LASTING
from foldtrack.methods.signals.channels import GREATEST, LEAST, digests_in
from foldtrack.methods.signals.clipping import ClipDetector
from foldtrack.methods.signals.measuring import Projected
from foldtrack.methods.signals.stillness import least_move
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Order, Regime
from foldtrack.protocols.setup import Setup

# A still sensor is frozen if the reference has moved by this many counts and this many of the
# sensor's own steps. Weak feedback moves a rig by only a small share of what it asks.
SURE_COUNTS, SURE_STEPS = 1000, 16


class SafetyMonitor:
    def __init__(self, setup: Setup, regime: Regime) -> None:
        control = regime.gains.control
        self._setup, self._law = setup, LAWS[control.law]
        # A rotation never stands still, falls if it strays, and takes every phase as it spins up.
        self._rotating = bool(setup.winding)
        may_ring = not (self._law.acts or self._rotating)
        self._losses = LossDetector(setup.limits, regime, setup.samples, may_ring=may_ring)
        self._reference = np.zeros(2 * control.harmonics + 1)
        self._stirred = False  # whether the sensor has been still ever since it had to move
        self._still_periods = 0
        self._step = math.inf  # the least move of the sensor so far
        self._blind: dict[str, int] = {}  # periods in a row without a reading, by channel
        self._force_clipping, self._force_step = ClipDetector(), math.inf

    @property
    def change(self) -> Array:
        """The latest period less the one before, in response scales."""
        return self._losses.change

    @property
    def knocked(self) -> bool:
        return self._losses.knocked

    def begin(self, order: Order) -> None:
        reference = np.array(order.steering.reference)
        motion = length(reference - self._reference) + length(reference[1:])
        mode = order.steering.mode
        steered = mode == "capture" or (mode == "track" and self._law.steerable)
        step = self._step if math.isfinite(self._step) else 0.0
        sure = max(SURE_COUNTS * self._setup.count_size, SURE_STEPS * step)
        moving = self._rotating or motion > sure
        self._stirred = steered and (moving or self._stirred)
        self._reference = reference

    def check_sensor(self, *, still: bool) -> None:
        rotating = self._rotating
        self._stirred = self._stirred and (still or rotating)
        self._still_periods = self._still_periods + 1 if still and self._stirred else 0
        if self._still_periods >= (1 if rotating else LASTING):
            raise RigError(
                "the sensor is frozen, or the actuator is dead: the reading did not change while "
                "the controller was moving the rig"
                + ("" if rotating else ". If the sensor is only coarse, set rig.resolution")
            )

    def force_is_readable(self, order: Order, force: Array) -> bool:
        """Of the channel that measures the forcing. A probe's own tops are flat."""
        if not np.isfinite(force).all():
            return False
        self._force_step = min(self._force_step, least_move(force))
        probing = order.steering.probe
        if not probing and (rail := self._force_clipping.rail(force, self._force_step)) is not None:
            raise RigError(
                f"the channel {self._setup.force} clips at {rail:.3g}, and the "
                "results rest on it; widen its range, or force the rig less"
            )
        return True

    def check_limits(
        self, response: Array, digest: bytes, *, guarded: bool = False
    ) -> Finding | None:
        """Of the response and of the channels."""
        if self._is_watched(guarded) and (excess := overreach(self._setup.limits, response)):
            return "refused", f"the response {excess}"
        if not digest:
            return None
        (extremes,) = digests_in(digest, self._setup)[..., [LEAST, GREATEST]].tolist()
        for (name, channel), (least, greatest) in zip(
            self._setup.channels.items(), extremes, strict=True
        ):
            if not channel.range:
                continue
            self._blind[name] = self._blind.get(name, 0) + 1 if math.isnan(least) else 0
            if self._blind[name] > LASTING:
                raise RigError(
                    f"the channel {name} reads NaN or nothing, so its range cannot be watched; "
                    "check its sensor"
                )
            low, high = channel.range
            if least < low or greatest > high:
                return (
                    "refused",
                    f"{name} reaches beyond channels.{name}.range = [{low:g}, {high:g}]",
                )
        return None

    def observe(self, order: Order, seen: Projected, digest: bytes) -> Finding | None:
        self._step = min(self._step, least_move(seen.response))
        watched = self._is_watched(order.guarded)
        return self._losses.observe(order, seen, self._step, watched=watched) or self.check_limits(
            seen.response - seen.turns, digest, guarded=order.guarded
        )

    def _is_watched(self, guarded: bool) -> bool:
        return guarded or not self._rotating
