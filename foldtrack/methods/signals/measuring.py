"""From the periods under one setpoint to a measurement, or to the news that control is lost."""

import math
from collections import deque
from typing import Any

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import clipped_share, overreach
from foldtrack.methods.packing import pack, vector
from foldtrack.methods.signals.envelope import beyond_noise
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.signals.loss import LossDetector
from foldtrack.methods.signals.settling import Judgement, SettleDetector, below_the_noise
from foldtrack.protocols.campaign import Campaign, count_size, rough_response_scale
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Measurement, Period, Setpoint, Settling, Verdict

# A period with a larger share of commands at the limit does not count towards settling.
MOST_CLIPPED = 0.1
# Settled periods that are averaged into a point's waveform, at most.
WAVEFORM_PERIODS = 32
# A motion between the harmonics hardly shows in the coefficients. So a settled period may also
# differ from the one before by no more than this, in response scales, apart from white noise.
MOST_CHANGE = 0.03
UNREADABLE = "the sensor's readings keep jumping, or going missing"


class Meter:
    def __init__(self, campaign: Campaign) -> None:
        settings = campaign.continuation
        self._campaign = campaign
        self._scale = rough_response_scale(campaign)
        self._law = LAWS[campaign.control.law]
        self._steered = self._law.steered(campaign.control.harmonics)
        self._detector = SettleDetector(settings.tolerance, settings.patience)
        self._losses = LossDetector(campaign)
        self._periods: deque[tuple[Array, Array]] = deque()
        self._reference = np.zeros(2 * campaign.control.harmonics + 1)
        self._doubtful = 0  # periods under this setpoint that had a gap or a jump
        self._stirred = False  # whether the sensor has been still ever since it had to move

    def observe(self, period: Period) -> Settling | Measurement:
        if period.refusal:
            return self._verdict(period, "refused", detail=period.refusal)
        setpoint = period.setpoint
        if setpoint is None:
            return Settling(period.number, 0.0)
        if period.fresh:
            self._begin(setpoint)
        self._check_sensor(period)
        response, commands = np.array(period.response), np.array(period.commands)
        coefficients = project(response, self._campaign.control.harmonics)
        turns = self._turns(coefficients[0])
        coefficients[0] -= turns
        residual = length((coefficients - self._reference)[self._steered]) / self._scale
        if loss := self._losses.observe(setpoint, response, commands, residual):
            return self._verdict(period, loss[0], detail=loss[1])
        # While a rotating rig spins up, its phase takes every value.
        watched = setpoint.guarded or not self._campaign.rig.winding
        if watched and (excess := overreach(self._campaign, response - turns)):
            return self._verdict(period, "refused", detail=f"the response {excess}")
        if period.paused:
            self._restart(setpoint)
            return Settling(period.number, residual)
        self._periods.append((response, commands))
        if setpoint.periods:
            return self._recorded(period, setpoint, coefficients, turns, residual)
        # The first period is driven by the change of setpoint, and says little of the decay.
        clipped = clipped_share(self._campaign, commands) > MOST_CLIPPED
        if period.fresh or period.doubtful or clipped:
            judgement = self._detector.discard()
        else:
            judgement = self._detector.observe(coefficients / self._scale)
        if judgement.state == "settled" and beyond_noise(self._losses.change) > MOST_CHANGE:
            judgement = self._detector.discard()
        if judgement.state == "decaying":
            return Settling(period.number, residual)
        return self._judged(period, judgement, turns)

    def _begin(self, setpoint: Setpoint) -> None:
        reference = np.array(setpoint.steering.reference)
        motion = length(reference - self._reference) + length(reference[1:])
        mode = setpoint.steering.mode
        steered = mode == "capture" or (mode == "track" and self._law.steerable)
        moving = self._campaign.rig.winding != 0 or motion > 1000 * count_size(self._campaign)
        self._stirred = steered and (moving or self._stirred)
        self._reference, self._doubtful = reference, 0
        self._restart(setpoint)

    def _restart(self, setpoint: Setpoint) -> None:
        self._periods = deque(maxlen=setpoint.periods or WAVEFORM_PERIODS)
        # A baseline law leaves the rig's slow modes slow, so it is waited for as a free rig is.
        controlled = self._law.steerable and setpoint.steering.mode != "free"
        self._detector.begin(setpoint.accuracy, controlled=controlled)

    def _check_sensor(self, period: Period) -> None:
        if period.still and self._stirred:
            raise RigError(
                "the sensor is frozen, or the actuator is dead: the reading did not change in a "
                "whole period while the controller was moving the rig"
            )
        self._stirred = self._stirred and bool(self._campaign.rig.winding)

    def _turns(self, mean: float) -> float:
        """The whole turns by which a rotating rig has slipped past the reference."""
        if not self._campaign.rig.winding:
            return 0.0
        return math.tau * round(float(mean - self._reference[0]) / math.tau)

    def _recorded(
        self, period: Period, setpoint: Setpoint, coefficients: Array, turns: float, residual: float
    ) -> Settling | Measurement:
        """A record that is to be accurate starts anew after a doubtful period."""
        if period.doubtful and setpoint.accuracy:
            self._periods.clear()
            self._doubtful += 1
            if self._doubtful * setpoint.periods > self._campaign.continuation.patience:
                return self._verdict(period, "unreadable", detail=UNREADABLE)
        if len(self._periods) < setpoint.periods:
            return Settling(period.number, residual)
        response, commands = np.concatenate(self._periods, axis=1)
        return self._verdict(
            period,
            "elapsed",
            coefficients=vector(coefficients),
            residual=residual,
            response=pack(response - turns),
            commands=pack(commands),
        )

    def _judged(self, period: Period, judgement: Judgement, turns: float) -> Measurement:
        settings, limit = self._campaign.continuation, judgement.limit
        if limit is None:
            detail = f"the rig did not settle in {settings.patience} periods"
            return self._verdict(period, "restless", detail=detail)
        if judgement.state == "noisy":
            reachable = 6 * limit.error * math.sqrt(len(self._reference))
            return self._verdict(period, "noisy", detail=below_the_noise(settings, reachable))
        response, commands = np.mean(list(self._periods)[-judgement.periods :], axis=0)
        return self._verdict(
            period,
            "settled",
            coefficients=vector(limit.value * self._scale),
            error=limit.error,
            residual=length(limit.value - self._reference / self._scale),
            response=pack(response - turns),
            commands=pack(commands),
        )

    @staticmethod
    def _verdict(period: Period, verdict: Verdict, **fields: Any) -> Measurement:
        return Measurement(period.number, period.rig_seconds, verdict, **fields)
