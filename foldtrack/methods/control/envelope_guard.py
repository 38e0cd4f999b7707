"""Acting on a signal's envelope before it passes a limit.

Whatever is decided now reaches the rig only after the loop's delay, and a lightly damped rig goes
on growing until then. So the envelope is carried that far ahead, at its growth in the last stretch.
That counts only up to twice the growth in the stretch before, as a knock or a beat does not go on.
A stretch is a period, or more after a long delay, which would make much of a little noise.
"""

import math
from collections import deque
from itertools import islice

from foldtrack.protocols.campaign import Range

# How many times its own length a stretch is carried ahead, at most.
_REACH = 4


class EnvelopeGuard:
    """Takes the extremes of one signal in so many `parts` of each period."""

    def __init__(self, name: str, key: str, bounds: Range, parts: int) -> None:
        self._bounds, self._parts = bounds, parts
        self._words = f"{name} {{}} beyond {key} = [{bounds[0]:g}, {bounds[1]:g}]"
        # How far each part reached beyond the lower limit, and beyond the upper; below 0 within.
        self._sides = [deque[float]() for _ in bounds]
        self._expected = [-math.inf, -math.inf]
        self.look_ahead(1.0)

    def look_ahead(self, periods: float) -> None:
        each = math.ceil(periods / _REACH)
        self._stretch, self._lead = self._parts * each, periods / each  # in parts, and stretches
        self._sides = [deque(side, 3 * self._stretch) for side in self._sides]

    @property
    def excess(self) -> float:
        """Over the last period; from −1 in the middle of the range, through 0 at a limit."""
        latest = (value for side in self._sides for value in [*side][-self._parts :])
        return 2 * max(latest, default=-math.inf) / (self._bounds[1] - self._bounds[0])

    @property
    def room(self) -> float:
        """What the last period left to the nearer limit."""
        return -self.excess * (self._bounds[1] - self._bounds[0]) / 2

    def expect(self, span: Range | None) -> None:
        """The feedback is taking the signal to this span, so that much growth will end."""
        least, greatest = span or (math.inf, -math.inf)
        self._expected = [self._bounds[0] - least, greatest - self._bounds[1]]

    def observe(self, least: float, greatest: float, *, foreseeing: bool = True) -> str:
        """Why the rig must be let go; empty if it need not."""
        reaches, finding = (self._bounds[0] - least, greatest - self._bounds[1]), ""
        for side, reach, expected in zip(self._sides, reaches, self._expected, strict=True):
            side.append(reach)
            if reach > 0:
                finding = self.beyond
            elif foreseeing and len(side) == side.maxlen and not finding:
                if reach + self._lead * (reach - side[-1 - self._stretch]) <= 0:
                    continue  # as nearly always, even the most growth that could count is harmless
                earlier = max(islice(side, self._stretch))
                before = max(islice(side, self._stretch, 2 * self._stretch))
                growth = min(reach - max(before, expected), 2 * (before - earlier))
                if reach + self._lead * growth > 0:
                    finding = self._words.format("was about to reach")
        return finding

    @property
    def beyond(self) -> str:
        return self._words.format("reaches")
