"""Noticing a sensor, amplifier or converter that clips.

A smooth motion slows down before it turns. If its w highest samples have the slope s beside them,
they sag by about s·w/4, as a parabola does. A clipped signal runs into its top at speed, and that
top is flat within the noise, at the same level period after period.
"""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import LASTING
from foldtrack.methods.signals.stillness import least_move
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.setup import Setup

# A top is a rail if it is this many times flatter than its slopes imply. A parabola reaches 2, and
# a top that a third harmonic has flattened about 5.
FLATTER = 8.0
# The fewest samples of a top.
FLAT = 3
# Samples of a period that are compared. Between more, the noise would hide the slope.
_COMPARED = 64
# The weight of the latest period in the waveform of the response, which has 2.6 times less noise.
_LATEST = 0.25


class ClipDetector:
    def __init__(self) -> None:
        self._rails = [(math.nan, 0), (math.nan, 0)]  # above and below: the level, and how often

    def rail(self, period: Array, step: float) -> float | None:
        """The level at which these samples are clipped, if they are. `step` is the sensor's."""
        values = period[np.isfinite(period)]
        if len(values) < 4 * FLAT + 4:
            return None
        # Fourth differences leave white noise 70 times over in power, and the median no corner.
        noise = np.sort(abs(np.diff(values, 4)))[len(values) // 2 - 2] / (0.6745 * math.sqrt(70))
        ordered, stride = np.sort(values), max(1, len(values) // _COMPARED)
        for side, falling in enumerate((ordered[::-stride], -ordered[::stride])):
            widths = np.arange(FLAT, len(falling) // 2 - 1)
            # The two flanks take turns, so two samples in this order are one step in time.
            slopes = np.minimum(*(falling[widths + k] - falling[widths + k + 2] for k in (0, 2)))
            sags = falling[0] - falling[widths - 1] + 2 * (noise + step)
            best = int(np.argmax(slopes * widths / sags))
            flat = slopes[best] * widths[best] / 4 > FLATTER * sags[best]
            level, (before, count) = float(falling[1]) * (1 - 2 * side), self._rails[side]
            self._rails[side] = (level, flat * (1 + count * (abs(level - before) <= sags[best])))
        return next((level for level, count in self._rails if count >= LASTING), None)


class ResponseClipping:
    """Watches the counts of an analogue sensor, before the decoder takes a corner for a glitch."""

    def __init__(self, setup: Setup) -> None:
        self._watching = not setup.counts_in_turn
        self._samples, self._size = setup.samples, setup.count_size
        self._half: int = 2 ** (setup.counter_bits - 1)
        self._detector, self._step = ClipDetector(), math.inf
        self._counts: list[int | None] = []
        self._waveform: Array | None = None

    def watch(self, counts: Sequence[int | None]) -> None:
        if self._watching:
            self._counts += counts
        while len(self._counts) >= self._samples:
            period = np.array(self._counts[: self._samples], dtype=float)
            del self._counts[: self._samples]
            if math.isfinite(period.sum()):
                self._take((period + self._half) % (2 * self._half) - self._half)

    def _take(self, period: Array) -> None:
        before = period if self._waveform is None else self._waveform
        self._waveform = before + _LATEST * (period - before)
        if self._step > 1:
            self._step = min(self._step, least_move(period))
        if (level := self._detector.rail(self._waveform, self._step)) is not None:
            raise RigError(
                f"the sensor or its converter clips at {level * self._size:.3g}, which would "
                "falsify the orbit; widen its range, or keep within it by limits.response"
            )
