"""Noticing a converter that clips.

A smooth motion flattens before it turns, so it reaches a flat top in steps of the sensor. A clipped
one runs into its top at speed, and that top is the very same reading period after period.
"""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.signals.stillness import ABRUPT_STEPS, least_move
from foldtrack.protocols.campaign import Settings, count_size, encoder_counts, has_fixed_rate
from foldtrack.protocols.errors import RigError

# Equal readings in a row that make a top flat. With fewer, under 0.5% of the peak is cut off at 64
# samples a period.
FLAT = 3
# Periods in a row with the same flat top. Noise does that less than once in 10¹³ periods.
PERIODS = 3


class ClipDetector:
    def __init__(self) -> None:
        self._step = math.inf
        self._rails = [(math.nan, 0), (math.nan, 0)]  # below and above: the level, and how often

    def rail(self, period: Array) -> float | None:
        """The reading at which this period's samples are clipped, if they are."""
        values = period[np.isfinite(period)]
        if not values.size:
            return None
        self._step = min(self._step, least_move(values))
        for side, level in enumerate((float(values.min()), float(values.max()))):
            before, count = self._rails[side]
            count = (count if level == before else 0) + 1 if self._is_rail(values, level) else 0
            self._rails[side] = (level, count)
        return next((level for level, count in self._rails if count >= PERIODS), None)

    def _is_rail(self, values: Array, level: float) -> bool:
        flat = values == level
        if np.count_nonzero(flat[1:] & flat[:-1]) < FLAT - 1:
            return False
        edges = abs(np.diff(values))[flat[1:] != flat[:-1]]
        return bool(edges.max(initial=0.0) >= ABRUPT_STEPS * self._step)


class CountClipping:
    """Watches the counts of an analogue sensor. At a fixed rate they are interpolated, and show
    no flat top, so there the raw samples are watched instead."""

    def __init__(self, campaign: Settings) -> None:
        self._watching = not (encoder_counts(campaign) or has_fixed_rate(campaign))
        self._samples, self._size = campaign.rig.samples_per_period, count_size(campaign)
        self._half: int = 2 ** (campaign.rig.counter_bits - 1)
        self._detector = ClipDetector()
        self._counts: list[int | None] = []

    def watch(self, counts: Sequence[int | None]) -> None:
        if self._watching:
            self._counts += counts
        while len(self._counts) >= self._samples:
            period = np.array(self._counts[: self._samples], dtype=float)
            del self._counts[: self._samples]
            signed = (period + self._half) % (2 * self._half) - self._half
            if (level := self._detector.rail(signed)) is not None:
                raise RigError(clipped_sensor(level * self._size))


def clipped_sensor(level: float) -> str:
    return (
        f"the sensor's converter clips at {level:.5g}, which would falsify the orbit; widen its "
        "range, or keep the response within it by limits.response"
    )
