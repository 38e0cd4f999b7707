"""Checking a device's sample rate against the computer's clock.

A wrong rate would shift every frequency on the diagram, and nothing in the samples shows it. They
arrive late by varying amounts, but never early. So the least lateness in a stretch of time is
steady if the rate is right, and drifts by the rate's error if it is not.
"""

import math

from foldtrack.methods.signals.delay import RATE_TOLERANCE
from foldtrack.protocols.errors import RigError

# Seconds in a stretch. Over these, a millisecond of jitter is a sixth of the tolerance.
STRETCH = 2.0
# Stretches in a row that must show it, as a busy computer can fall behind for a while.
REPEATS = 3


class RateWatch:
    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._ends = -math.inf
        self._earliest: list[tuple[float, float]] = []  # of each stretch: the lateness, and when

    def observe(self, samples: int, now: float) -> None:
        """So many samples had arrived at this time."""
        arrival = (now - samples / self._rate, now)
        if now < self._ends:
            self._earliest[-1] = min(self._earliest[-1], arrival)
            return
        self._check()
        self._earliest, self._ends = [*self._earliest[-REPEATS:], arrival], now + STRETCH

    def _check(self) -> None:
        pairs = zip(self._earliest, self._earliest[1:], strict=False)
        drifts = [(b[0] - a[0]) / max(b[1] - a[1], STRETCH / 4) for a, b in pairs]
        if len(drifts) == REPEATS and (
            min(drifts) > RATE_TOLERANCE or max(drifts) < -RATE_TOLERANCE
        ):
            found = self._rate * (1 - sorted(drifts)[REPEATS // 2])
            raise RigError(
                f"the samples come at {found:.5g} a second by this computer's clock, and the "
                f"rate should be {self._rate:g} Hz; set rig.sample_rate to the hardware's true rate"
                + ". If it is right, this computer cannot keep up; use a larger rig.block"
                * (found < self._rate)
            )
