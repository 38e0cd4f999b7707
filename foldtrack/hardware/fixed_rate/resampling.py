"""Reading a sampled signal between its samples.

A response is smooth, so it is averaged over m samples against the noise, and then interpolated by
the cubic through four such averages. The cubic's own curvature gives back what the averaging took
off the peaks. A command is a staircase, so its mean over an interval keeps its impulse.

Either is a weighted sum of a few samples. The weights depend on the times alone, so a card's can be
made for many blocks at once.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array

#: A row for each value: the numbers of the samples that make it, and their weights.
Stencil = tuple[NDArray[Any], Array]
_SPARE = 1024  # rows
# Newton's backward differences of four averages, from the oldest to the newest.
_DIFFERENCES = np.array([[0, 0, 0, 1], [0, 0, -1, 1], [0, 1, -2, 1], [-1, 3, -3, 1]])


class Tape:
    """The recent rows of a table that grows without end, by their number."""

    def __init__(self, *shape: int, dtype: type = float) -> None:
        self._rows: NDArray[Any] = np.empty((0, *shape), dtype)
        self._start = 0
        #: No row before this one will be asked for.
        self.needed = 0
        #: The number of the next row. Lowering it takes rows back.
        self.end = 0

    def extend(self, rows: Any) -> None:
        at, count = self.end - self._start, len(rows)
        if at + count > len(self._rows):
            start = min(max(self._start, self.needed), self.end)
            kept = self._rows[start - self._start : at]
            self._start, at = start, len(kept)
            self._rows = np.empty((2 * (at + count) + _SPARE, *kept.shape[1:]), kept.dtype)
            self._rows[:at] = kept
        self._rows[at : at + count] = rows
        self.end += count

    @property
    def last(self) -> float:
        return float(self._rows[self.end - 1 - self._start])

    def between(self, start: int, end: int) -> NDArray[Any]:
        return self._rows[start - self._start : end - self._start]

    def take(self, end: int) -> NDArray[Any]:
        """The rows that are still needed, up to `end`. They are not needed afterwards."""
        start, self.needed = self.needed, end
        return self._rows[start - self._start : end - self._start]


class Signal(Tape):
    """The recent samples of one signal. Before the first and after the last, it is constant."""

    def __init__(self, averaged: int = 1) -> None:
        super().__init__()
        self._averaged = averaged
        bend = (1 - 1 / averaged**2) / 24
        # The factor of each difference, by powers of the steps from the newest average.
        powers = [[1, 0, -bend, -bend], [0, 1, 1 / 2, 1 / 3 - bend], [0, 0, 1 / 2, 1 / 2]]
        cubic = np.array([*powers, [0, 0, 0, 1 / 6]]) @ _DIFFERENCES
        self._cubic = np.repeat(cubic, averaged, axis=1) / averaged
        self._offsets = np.arange(1 - 4 * averaged, 1)

    @property
    def last_readable(self) -> float:
        """The latest time that `at` can read."""
        return self.end - 1 - (self._averaged - 1) / 2

    def forget(self, time: float) -> None:
        """Nothing before this time will be asked for."""
        self.needed = math.floor(time) - 4 * self._averaged - 1

    def cubic(self, times: Array) -> Stencil:
        centres = times + (self._averaged - 1) / 2
        newest = np.ceil(centres)
        steps = (centres - newest) / self._averaged
        weights = np.vander(steps, 4, increasing=True) @ self._cubic
        return newest.astype(int)[:, None] + self._offsets, weights

    def read(self, numbers: NDArray[Any], weights: Array) -> Array:
        known = self._rows[: self.end - self._start]
        return np.asarray(np.vecdot(known.take(numbers - self._start, mode="clip"), weights))

    def at(self, times: Array) -> Array:
        return self.read(*self.cubic(times))


def means(edges: Array, longest: float) -> Stencil:
    """Between each edge and the next, of the staircase in which sample n holds from n to n + 1."""
    starts, ends = edges[:-1, None], edges[1:, None]
    steps = np.floor(starts) + np.arange(math.ceil(longest) + 2)
    within = np.minimum(np.maximum(steps, starts), ends)
    # A sample without weight is not read, as it may be NaN.
    numbers = np.minimum(steps[:, :-1], np.ceil(ends) - 1).astype(int)
    return numbers, (within[:, 1:] - within[:, :-1]) / (ends - starts)


def counts_of(values: Array, size: float) -> list[int | None]:
    scaled = values / size
    if len(values) > 16 and abs(scaled).max() < 2**62:  # for fewer, Python is faster
        return list((np.rint(scaled).astype(np.int64) & (2**32 - 1)).tolist())
    return [round(value) % 2**32 if math.isfinite(value) else None for value in scaled.tolist()]
