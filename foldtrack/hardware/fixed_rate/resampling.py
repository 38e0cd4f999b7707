"""Reading a sampled signal between its samples.

A response is smooth, so it is averaged over m samples against the noise, and then interpolated by
the cubic through four such averages. The cubic's own curvature gives back what the averaging took
off the peaks. A command is a staircase, so its mean over an interval keeps its impulse.
"""

import math
from collections.abc import Sequence


class Signal:
    """The recent samples of one signal, by their number. Before the first, it is constant."""

    def __init__(self, averaged: int = 1) -> None:
        self._averaged = averaged
        self._values: list[float] = []
        self._start = 0

    def extend(self, values: Sequence[float]) -> None:
        if not (self._values or self._start) and len(values):
            self._start = -4 * self._averaged - 1
            self._values = [values[0]] * -self._start
        self._values += values

    @property
    def end(self) -> int:
        return self._start + len(self._values)

    @property
    def last_readable(self) -> float:
        """The latest time that `at` can read."""
        return self.end - 1 - (self._averaged - 1) / 2

    def forget(self, time: float) -> None:
        """Nothing before this time will be asked for."""
        spare = math.floor(time) - 4 * self._averaged - 1 - self._start
        if spare > 256:
            del self._values[:spare]
            self._start += spare

    def last_needed(self, time: float) -> int:
        """The latest sample that `at` reads."""
        return math.ceil(time + (self._averaged - 1) / 2)

    def at(self, time: float) -> float:
        count, newest = self._averaged, self.last_needed(time)
        end, values = newest + 1 - self._start, self._values
        if count == 1:
            oldest, older, old, new = values[end - 4 : end]
        else:
            oldest, older, old, new = (
                sum(values[start : start + count]) / count
                for start in range(end - 4 * count, end, count)
            )
        # Newton's backward differences, at s steps of the averages from the newest.
        s = (time + (count - 1) / 2 - newest) / count
        second, third = new - 2 * old + older, new - 3 * (old - older) - oldest
        value = new + s * (new - old + (s + 1) / 2 * (second + (s + 2) / 3 * third))
        return value - (1 - 1 / count**2) / 24 * (second + (s + 1) * third)

    def mean(self, start: float, end: float) -> float:
        """Of the staircase in which sample n holds from n to n + 1."""
        first, values = math.floor(start), self._values
        last = min(math.ceil(end), self.end) - 1
        if last <= first:
            return values[last - self._start]
        inner = sum(values[first + 1 - self._start : last - self._start])
        ends = (first + 1 - start) * values[first - self._start]
        ends += (end - last) * values[last - self._start]
        return (inner + ends) / (end - start)


def counts_of(values: Sequence[float], size: float) -> list[int | None]:
    return [round(value / size) % 2**32 if math.isfinite(value) else None for value in values]
