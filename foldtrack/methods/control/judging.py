"""The settle detector's answer to a period: whether the rig is safe, and then what it does."""

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import clipped_share
from foldtrack.methods.control.safety import SafetyMonitor
from foldtrack.methods.evidence import RINGING
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.envelope import beyond_noise
from foldtrack.methods.signals.measuring import Measurer, verdict_on
from foldtrack.protocols.messages import Measurement, Period, Regime, Settling
from foldtrack.protocols.setup import Setup

# Clipping changes the loop, so a period with a larger share of commands at the limit says nothing
# of how the transient decays.
MOST_CLIPPED = 0.1


class PeriodJudge:
    def __init__(self, setup: Setup, regime: Regime) -> None:
        control = regime.gains.control
        law, self._limits = LAWS[control.law], setup.limits
        self._safety = SafetyMonitor(setup, regime)
        steered = law.steered(control.harmonics)
        self._measurer = Measurer(setup, regime, steered, steerable=law.steerable)

    def observe(self, period: Period) -> Settling | Measurement:
        if period.refusal:
            return verdict_on(period, "refused", detail=period.refusal)
        order, safety, measurer = period.order, self._safety, self._measurer
        if order is None:
            if excess := safety.check_limits(np.array(period.response), period.digest):
                return verdict_on(period, excess[0], detail=excess[1])
            return Settling(period.number, 0.0)
        if period.fresh:
            safety.begin(order)
            measurer.begin(order)
        safety.check_sensor(still=period.still)
        if period.force and not safety.force_is_readable(order, unpack(period.force)):
            period = replace(period, doubtful=True)
        seen = measurer.project(period)
        if unsafe := safety.observe(order, seen, period.digest):
            return verdict_on(period, unsafe[0], detail=unsafe[1])
        if period.paused:
            measurer.restart(order)
            return Settling(period.number, seen.residual)
        if order.periods:
            period = replace(period, doubtful=True) if safety.knocked else period
            return measurer.record(period, order, seen)
        return measurer.settle(
            period,
            seen,
            clipped=clipped_share(self._limits, seen.commands) > MOST_CLIPPED,
            # A motion between the harmonics hardly shows in the coefficients.
            steady=beyond_noise(safety.change) <= RINGING,
        )
