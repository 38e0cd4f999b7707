"""From the periods under one setpoint to a measurement, or to the news that control is lost."""

import math
from collections import deque
from typing import Any

import numpy as np

from foldtrack.methods.continuation.space import length, vector
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import clipped_share, overreach
from foldtrack.methods.signals.fourier import Array, pack, project, rms
from foldtrack.methods.signals.settling import Judgement, SettleDetector
from foldtrack.protocols.campaign import Campaign, count_size
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Measurement, Period, Setpoint, Settling, Verdict

# Periods in a row with the command mostly at its limit that count as a loss of control.
SATURATED_PERIODS = 3
# A period with a larger share of commands at the limit does not count towards settling.
MOST_CLIPPED = 0.1
# Settled periods that are averaged into a point's waveform, at most.
WAVEFORM_PERIODS = 32
# A motion between the harmonics hardly shows in the coefficients. So a settled period may also
# differ from the one before by no more than this, in response scales, apart from white noise.
MOST_CHANGE = 0.03


def _beyond_noise(signal: Array) -> float:
    """The rms of what neighbouring samples have in common."""
    return math.sqrt(abs(signal[1:] @ signal[:-1]) / len(signal))


class Meter:
    def __init__(self, campaign: Campaign) -> None:
        settings = campaign.continuation
        self._campaign = campaign
        self._scale = settings.response_scale
        self._steerable = LAWS[campaign.control.law].steerable
        self._detector = SettleDetector(
            settings.tolerance,
            settings.patience,
            extrapolate=settings.strategy == "adaptive",
            memory=1 - campaign.control.relaxation if campaign.control.law == "ptdf" else 0.0,
        )
        self._periods: deque[tuple[Array, Array]] = deque()
        self._reference = np.zeros(2 * campaign.control.harmonics + 1)
        self._previous: Array | None = None
        self._saturated = 0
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
        residual = length(coefficients - self._reference) / self._scale
        clipped = clipped_share(self._campaign, commands)
        self._saturated = self._saturated + 1 if clipped > 0.5 else 0
        change = (response - (response if self._previous is None else self._previous)) / self._scale
        self._previous = response
        if loss := self._loss(setpoint, max(residual, rms(change))):
            return self._verdict(period, "lost", detail=loss)
        # While a rotating rig spins up, its phase takes every value.
        watched = setpoint.guarded or not self._campaign.rig.winding
        if watched and (excess := overreach(self._campaign, response - turns)):
            return self._verdict(period, "refused", detail=f"the response {excess}")
        if period.paused:
            self._restart(setpoint)
            return Settling(period.number, residual)
        self._periods.append((response, commands))
        if setpoint.periods:
            if len(self._periods) < setpoint.periods:
                return Settling(period.number, residual)
            return self._elapsed(period, coefficients, turns, residual)
        # The first period is driven by the change of setpoint, and says little of the decay.
        if period.fresh or period.doubtful or clipped > MOST_CLIPPED:
            judgement = self._detector.discard()
        else:
            judgement = self._detector.observe(coefficients / self._scale)
        if judgement.state == "settled" and _beyond_noise(change) > MOST_CHANGE:
            judgement = self._detector.discard()
        if judgement.state == "decaying":
            return Settling(period.number, residual)
        return self._judged(period, judgement, turns)

    def _begin(self, setpoint: Setpoint) -> None:
        reference = np.array(setpoint.steering.reference)
        motion = length(reference - self._reference) + length(reference[1:])
        mode = setpoint.steering.mode
        steered = mode == "capture" or (mode == "track" and self._steerable)
        moving = self._campaign.rig.winding != 0 or motion > 1000 * count_size(self._campaign)
        self._stirred = steered and (moving or self._stirred)
        self._reference = reference
        self._restart(setpoint)

    def _restart(self, setpoint: Setpoint) -> None:
        self._periods = deque(maxlen=setpoint.periods or WAVEFORM_PERIODS)
        # A baseline law leaves the rig's slow modes slow, so it is waited for as a free rig is.
        controlled = self._steerable and setpoint.steering.mode != "free"
        reference = self._reference / self._scale
        self._detector.begin(reference, setpoint.accuracy, controlled=controlled)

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

    def _loss(self, setpoint: Setpoint, deviation: float) -> str:
        if not setpoint.guarded:
            return ""
        # With no control a step rings for long. That is no loss, unless a rotation falls.
        ringing = self._campaign.control.law == "none" and not self._campaign.rig.winding
        if deviation > self._campaign.limits.deviation and not ringing:
            return "the rig left the orbit by more than limits.deviation"
        if self._saturated >= SATURATED_PERIODS:
            return "the command stayed at limits.command"
        return ""

    def _elapsed(
        self, period: Period, coefficients: Array, turns: float, residual: float
    ) -> Measurement:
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
        if judgement.limit is None:
            detail = f"the rig did not settle in {self._campaign.continuation.patience} periods"
            if clipped_share(self._campaign, np.array(period.commands)) > MOST_CLIPPED:
                detail += ", as motion or sensor noise drives the command to limits.command"
            return self._verdict(period, "restless", detail=detail)
        if judgement.held is None:
            return self._verdict(period, "noisy", detail=self._reachable(judgement.limit.error))
        response, commands = np.mean(list(self._periods)[-judgement.periods :], axis=0)
        return self._verdict(
            period,
            "settled",
            coefficients=vector(judgement.limit.value * self._scale),
            error=judgement.limit.error,
            residual=length(judgement.held - self._reference / self._scale),
            response=pack(response - turns),
            commands=pack(commands),
        )

    def _reachable(self, error: float) -> str:
        settings = self._campaign.continuation
        reachable = 6 * error * math.sqrt(len(self._reference))
        return (
            f"continuation.tolerance is {settings.tolerance:g}, which is below the noise: "
            f"{settings.patience} periods of averaging make about {reachable:.1g} reachable. "
            "Raise the tolerance, or continuation.patience. If earlier points were quieter, the "
            "control is near its limit and amplifies the noise: try a higher control.gain"
        )

    @staticmethod
    def _verdict(period: Period, verdict: Verdict, **fields: Any) -> Measurement:
        return Measurement(period.number, period.rig_seconds, verdict, **fields)
