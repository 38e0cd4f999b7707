"""The settle detector's answer to each period under an order."""

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import clipped_share
from foldtrack.methods.evidence import RINGING
from foldtrack.methods.signals.envelope import beyond_noise
from foldtrack.methods.signals.measuring import Measurer, Projector
from foldtrack.protocols.messages import Measurement, Order, Period, Regime, Settling
from foldtrack.protocols.setup import Setup

# Clipping changes the loop, so a period with a larger share of commands at the limit says nothing
# of how the transient decays.
MOST_CLIPPED = 0.1


class PeriodJudge:
    def __init__(self, setup: Setup, regime: Regime) -> None:
        control = regime.gains.control
        law, self._limits, self._scale = LAWS[control.law], setup.limits, regime.scale
        self._projector = Projector(setup, regime, law.steered(control.harmonics))
        self._measurer = Measurer(setup, regime, steerable=law.steerable)
        self._before: Array | None = None  # the last period's response, under this order

    def begin(self, order: Order) -> None:
        self._measurer.begin(order)
        self._order, self._reference, self._before = order, np.array(order.steering.reference), None

    def observe(self, period: Period) -> Settling | Measurement:
        order, measurer = self._order, self._measurer
        seen = self._projector.project(period, self._reference)
        before, self._before = self._before, seen.response
        if period.paused:
            measurer.restart(order)
            return Settling(period.number, seen.residual)
        if order.periods:
            return measurer.record(period, order, seen)
        clipped = clipped_share(self._limits, seen.commands, order.parameters[0]) > MOST_CLIPPED
        # A motion between the harmonics hardly shows in the coefficients.
        steady = (
            before is not None and beyond_noise(seen.response - before) <= RINGING * self._scale
        )
        # The first period is driven by the change of order, and says little of the decay.
        return measurer.settle(period, seen, spoilt=before is None or clipped, steady=steady)
