"""Whether a period shows the rig under control, and its sensors alive."""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import overreach
from foldtrack.methods.control.loss import LossDetector
from foldtrack.methods.evidence import LASTING
from foldtrack.methods.signals.channels import LEAST
from foldtrack.methods.signals.clipping import ClipDetector
from foldtrack.methods.signals.measuring import Projector
from foldtrack.methods.signals.stillness import least_move
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Finding, Order, Period, Regime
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
        self._projector = Projector(setup, regime, self._law.steered(control.harmonics))
        self._reference = np.zeros(2 * control.harmonics + 1)
        self._stirred = False  # whether the sensor has been still ever since it had to move
        self._still_periods = 0
        self._step = math.inf  # the least move of the sensor so far
        self._blind: dict[str, int] = {}  # periods in a row without a reading, by channel
        self._force_clipping, self._force_step = ClipDetector(), math.inf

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
                "results rest on it. Its range may be too narrow, or the amplifier may clip; find "
                "out which, or force the rig less"
            )
        return True

    def check_channels(self, digests: Array) -> None:
        """That each one with a range can be read."""
        for (name, channel), least in zip(
            self._setup.channels.items(), digests[:, LEAST].tolist(), strict=True
        ):
            self._blind[name] = self._blind.get(name, 0) + 1 if math.isnan(least) else 0
            if channel.range and self._blind[name] > LASTING:
                raise RigError(
                    f"the channel {name} reads NaN or nothing, so its range cannot be watched; "
                    "check its sensor"
                )

    def observe(self, order: Order, period: Period) -> Finding | None:
        seen = self._projector.project(period, self._reference)
        self._step = min(self._step, least_move(seen.response))
        watched = order.guarded or not self._rotating
        if loss := self._losses.observe(order, seen, self._step, watched=watched):
            return loss
        # The limits of a phase are no danger, so the rig stays under control beyond them.
        phase = self._rotating and watched
        excess = phase and overreach(self._setup.limits, seen.response - seen.turns)
        return ("refused", f"the response {excess}") if excess else None
