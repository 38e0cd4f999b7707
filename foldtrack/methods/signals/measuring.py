"""From the periods under one order to a measurement.

An order asks for one of two things. A record is a given number of unbroken periods, transient
and all. The paper's M(p, r) is the limit of P_N φ, which is known once the rig has settled.
"""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.packing import pack, vector
from foldtrack.methods.signals.channels import digests_in, mean_of_known
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.signals.settling import Judgement, SettleDetector, below_the_noise
from foldtrack.protocols.messages import Measurement, Order, Period, Regime, Settling, Verdict
from foldtrack.protocols.setup import Setup

# Settled periods that are averaged into a point's waveform, at most. It bounds the memory in use.
WAVEFORM_PERIODS = 32
UNREADABLE = "the sensor's readings keep jumping, or going missing"


class Projected(NamedTuple):
    """One period, in the rig's units."""

    response: Array
    commands: Array
    coefficients: Array  # P_N φ, less the turns
    turns: float  # the whole turns by which a rotating rig has slipped past the reference, in rad
    residual: float  # the distance from the reference, in response scales


def verdict_on(period: Period, verdict: Verdict, **fields: Any) -> Measurement:
    return Measurement(period.number, period.rig_seconds, verdict, **fields)


class Projector:
    """`steered` marks the coefficients of the reference that act."""

    def __init__(self, setup: Setup, regime: Regime, steered: NDArray[np.bool_]) -> None:
        self._rotating, self._scale, self._steered = setup.winding, regime.scale, steered

    def project(self, period: Period, reference: Array) -> Projected:
        response, turns = np.array(period.response), 0.0
        coefficients = project(response, len(self._steered) // 2)
        if self._rotating:
            turns = math.tau * round(float(coefficients[0] - reference[0]) / math.tau)
        coefficients[0] -= turns
        residual = length((coefficients - reference)[self._steered]) / self._scale
        return Projected(response, np.array(period.commands), coefficients, turns, residual)


class Measurer:
    def __init__(self, setup: Setup, regime: Regime, *, steerable: bool) -> None:
        self._setup, self._regime, self._scale = setup, regime, regime.scale
        self._steerable = steerable
        self._detector = SettleDetector(regime.tolerance, regime.patience)
        self._periods: deque[tuple[Array, Array]] = deque()
        self._digests: deque[bytes] = deque()  # of the same periods
        self._forces: deque[bytes] = deque()
        self._reference = np.zeros(0)
        self._doubtful = 0  # periods under this order that had a gap or a jump

    def begin(self, order: Order) -> None:
        self._reference, self._doubtful = np.array(order.steering.reference), 0
        self.restart(order)

    def restart(self, order: Order) -> None:
        self._periods = deque(maxlen=order.periods or WAVEFORM_PERIODS)
        self._digests = deque(maxlen=self._periods.maxlen)
        self._forces = deque(maxlen=self._periods.maxlen)
        # A baseline law leaves the rig's slow modes slow, so it is waited for as a free rig is.
        controlled = self._steerable and order.steering.mode != "free"
        self._detector.begin(order.accuracy, controlled=controlled)

    def record(self, period: Period, order: Order, seen: Projected) -> Settling | Measurement:
        """A record that is to be accurate starts anew after a doubtful period."""
        self._periods.append((seen.response, seen.commands))
        self._digests.append(period.digest)
        self._forces.append(period.force)
        if (period.doubtful or period.knocked) and order.accuracy:
            self._periods.clear()
            self._doubtful += 1
            if self._doubtful * order.periods > self._regime.patience:
                return verdict_on(period, "unreadable", detail=UNREADABLE)
        if len(self._periods) < order.periods:
            return Settling(period.number, seen.residual)
        response, commands = np.concatenate(self._periods, axis=1)
        return verdict_on(
            period,
            "elapsed",
            coefficients=vector(seen.coefficients),
            residual=seen.residual,
            response=pack(response - seen.turns),
            commands=pack(commands),
            digests=b"".join(self._digests),
            force=b"".join(self._forces),
        )

    def settle(
        self, period: Period, seen: Projected, *, spoilt: bool, steady: bool
    ) -> Settling | Measurement:
        """`steady` says that the whole waveform repeats, and not just its coefficients."""
        self._periods.append((seen.response, seen.commands))
        self._digests.append(period.digest)
        if spoilt or period.doubtful:
            judgement = self._detector.discard()
        else:
            judgement = self._detector.observe(seen.coefficients / self._scale)
        if judgement.state == "settled" and not steady:
            judgement = self._detector.discard()
        if judgement.state == "decaying":
            return Settling(period.number, seen.residual)
        return self._judged(period, judgement, seen.turns)

    def _judged(self, period: Period, judgement: Judgement, turns: float) -> Measurement:
        regime, limit = self._regime, judgement.limit
        if limit is None:
            detail = f"the rig did not settle in {regime.patience} periods"
            return verdict_on(period, "restless", detail=detail)
        if judgement.state == "noisy":
            reachable = 6 * limit.error * math.sqrt(len(self._reference))
            return verdict_on(period, "noisy", detail=below_the_noise(regime, reachable))
        response, commands = np.mean(list(self._periods)[-judgement.periods :], axis=0)
        digests = digests_in(b"".join(self._digests), self._setup)[-judgement.periods :]
        return verdict_on(
            period,
            "settled",
            digests=pack(mean_of_known(digests)),
            coefficients=vector(limit.value * self._scale),
            error=limit.error,
            residual=length(limit.value - self._reference / self._scale),
            response=pack(response - turns),
            commands=pack(commands),
        )
