"""Percentiles of a night's timings, in bounded memory."""

import math
from collections import Counter

_SHORTEST = 1e-6  # s
_GROWTH = 1.02  # from one bin to the next


class Timings:
    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()

    def add(self, seconds: float) -> None:
        self._bins[math.ceil(math.log(max(seconds / _SHORTEST, 1.0), _GROWTH))] += 1

    def quantile(self, share: float) -> float:
        """Seconds, rounded up by at most 2%; 0 if nothing was timed."""
        left = share * (bins := self._bins.copy()).total()  # another thread may be adding
        for index, count in sorted(bins.items()):
            left -= count
            if left <= 0:
                return _SHORTEST * _GROWTH**index
        return 0.0
