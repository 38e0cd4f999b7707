"""Noticing a sensor, amplifier or converter that clips.

A smooth motion slows down before it turns. If its w highest samples have the slope s beside them,
they sag by about s·w/4, as a parabola does. A clipped signal runs into its top at speed, and that
top is flat within the noise, at the same level period after period.
"""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.evidence import LASTING
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.stillness import least_move
from foldtrack.protocols.errors import Clipped
from foldtrack.protocols.events import Point, Record, Withdrawal
from foldtrack.protocols.setup import Setup

# A top is a rail if it is this many times flatter than its slopes imply. A parabola reaches 2, and
# a top that a third harmonic has flattened about 5.
FLATTER = 8.0
# The fewest samples of a top.
FLAT = 3
# Samples of a period that are compared. Between more, the noise would hide the slope.
_COMPARED = 64
# The periods over which the response's waveform is a running mean, with 2.6 times less noise.
_AVERAGED = 4


class ClipDetector:
    """Of one signal, or of the same several each time."""

    def __init__(self) -> None:
        # Of each row whose last period had a flat top, above or below: the level, and how often.
        self._rails: dict[int, dict[int, tuple[float, int]]] = {}

    def rail(self, period: Array, step: float) -> float | None:
        """The level at which these samples are clipped, if they are. `step` is the sensor's."""
        return self.rails(period[None], np.array([step])).get(0)

    @property
    def suspicious(self) -> bool:
        """Whether the last periods had a flat top, which has yet to last."""
        return bool(self._rails)

    def rails(self, periods: Array, steps: Array, first: int = 0) -> dict[int, float]:
        """The same by row, for those that are clipped. The rows count from `first`."""
        found: dict[int, float] = {}
        if np.count_nonzero(finite := np.isfinite(periods)) < periods.size:
            for row, values in enumerate(periods):
                found |= self.rails(values[None, finite[row]], steps[row : row + 1], row)
            return found
        if periods.shape[1] < 4 * FLAT + 4:
            return found
        before = [self._rails.pop(first + row, {}) for row in range(len(periods))]
        for side, row, level, sag in _flat_tops(periods, steps):
            last, count = before[row].get(side, (math.nan, 0))
            count = 1 + count * (abs(level - last) <= sag)
            self._rails.setdefault(first + row, {})[side] = (level, count)
            if count >= LASTING:
                found.setdefault(first + row, level)
        return found


def _flat_tops(periods: Array, steps: Array) -> Iterator[tuple[int, int, float, float]]:
    """Of each: its side, which is 0 above and 1 below, its row, its level and its sag."""
    count = periods.shape[1]
    ordered, stride = np.sort(periods), max(1, count // _COMPARED)
    falling = np.array([ordered[:, ::-stride], -ordered[:, ::stride]])
    end = falling.shape[2] // 2 - 1
    # The two flanks take turns, so two samples in this order are one step in time.
    drops = falling[..., FLAT : end + 2] - falling[..., FLAT + 2 : end + 4]
    due = np.minimum(drops[..., :-2], drops[..., 2:]) * (np.arange(FLAT, end) / (4 * FLATTER))
    sags = falling[..., :1] - falling[..., FLAT - 1 : end - 1] + 2 * steps[:, None]
    if not np.count_nonzero(due > sags):  # noise only adds to the sags
        return
    # Fourth differences leave white noise 70 times over in power, and the median no corner.
    noise = np.sort(abs(np.diff(periods, 4)))[:, count // 2 - 2] / (0.6745 * math.sqrt(70))
    sags += 2 * noise[:, None]
    for side, row in np.argwhere((due > sags).any(axis=2)).tolist():
        sag = sags[side, row, np.argmax(due[side, row] / sags[side, row])]
        yield side, row, float(falling[side, row, 1]) * (1 - 2 * side), float(sag)


class ResponseClipping:
    """Watches the counts of an analogue sensor, before the decoder takes a corner for a glitch."""

    def __init__(self, setup: Setup) -> None:
        self._watching = not setup.counts_in_turn
        self._samples, self._size = setup.samples, setup.count_size
        self._half: int = 2 ** (setup.counter_bits - 1)
        self._detector, self._step = ClipDetector(), math.inf
        self._counts: list[int | None] = []
        self._waveform: Array = np.zeros(setup.samples)
        self._averaged, self._changes = 0, deque[float](maxlen=2 * _AVERAGED)

    def watch(self, counts: Sequence[int | None]) -> list[int]:
        """The indices at which a period ends that may be clipped. Raises once that is sure."""
        ends = []
        if self._watching:
            self._counts += counts
        while len(self._counts) >= self._samples:
            period = np.array(self._counts[: self._samples], dtype=float)
            del self._counts[: self._samples]
            if math.isfinite(period.sum()):
                self._take((period + self._half) % (2 * self._half) - self._half)
                ends += [len(counts) - len(self._counts) - 1] * self._detector.suspicious
        return ends

    def _take(self, period: Array) -> None:
        change = period - self._waveform
        self._changes.append(size := length(change))
        # An earlier, smaller orbit would round the top, so the average starts anew with each.
        moved = size > 2 * min(self._changes)
        self._averaged = 1 if moved else min(self._averaged + 1, _AVERAGED)
        self._waveform = self._waveform + change / self._averaged
        if self._step > 1:
            self._step = min(self._step, least_move(period))
        if (level := self._detector.rail(self._waveform, self._step)) is not None:
            raise Clipped(level * self._size)


class Unproven:
    """The points of a first pass that is under way, in whose noise a slight clip may hide."""

    def __init__(self, past: Iterable[Record]) -> None:
        self._points: list[Point] = []
        for record in past:
            self.absorb(record)

    def absorb(self, record: Record) -> None:
        match record:
            case Withdrawal():
                self._points = record.leaves(self._points)
            case Point(lap=0) if record.number:
                self._points.append(record)
            case Point():
                self._points.clear()

    def clipped_at(self, rail: float) -> Withdrawal | None:
        """Of the latest ones, if they reach this level."""

        def reaches(point: Point) -> bool:
            waveform = unpack(point.response)
            margin = np.ptp(waveform) / 200
            return bool(waveform.min() - margin < rail < waveform.max() + margin)

        if not (clipped := list(takewhile(reaches, reversed(self._points)))):
            return None
        reason = "the latest points reach the level at which the sensor clips"
        first = clipped[-1]
        return Withdrawal(since=first.period, branch=first.branch, reason=reason, clipped=True)
