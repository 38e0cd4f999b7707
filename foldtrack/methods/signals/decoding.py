"""From raw counts to the response φ = θ − winding·ωt.

That is the paper's frame, in which a rotation is a periodic orbit. A reading far from the line
through the two before is a glitch, and that line stands in for it, as it does for a lost sample.
Otherwise the derivative term would turn one bad count into a kick. The firmware does the same.
"""

from collections.abc import Sequence

from foldtrack.protocols.setup import Setup

# A reading is a glitch if it misses the extrapolation by this many response scales ...
GLITCH_FLOOR = 0.01
# ... plus this many times the usual miss.
GLITCH_FACTOR = 8
# Guesses in a row that are as good as readings. A jump that outlasts them is real.
TRUSTED_GUESSES = 2


class Decoder:
    """Unwraps the counter, and extrapolates across lost samples and glitches.

    Positions are whole counts, less one period's winding each period, so that they neither grow
    nor lose precision in a long run.
    """

    def __init__(self, setup: Setup) -> None:
        self._samples = setup.samples
        self._size = setup.count_size
        self._modulus: int = 2**setup.counter_bits
        self._half = self._modulus // 2
        self._turn = setup.counts_in_turn
        self._per_period = setup.winding * self._turn
        self._per_sample = self._per_period / self._samples
        self._floor = GLITCH_FLOOR * setup.scale / self._size
        self._usual_miss = self._floor
        self._slot = 0
        self._origin = 0  # the counter's value at position 0
        self._position = 0
        self._velocity = 0
        self._readings = 0  # up to the two that extrapolation needs
        self._guesses = 0
        self._locked = False  # whether the latest value was a reading that raised no doubt
        #: Whether the latest value is a poor guess, or follows one.
        self.doubtful = False
        self._jumped = False  # whether the readings have not agreed with the line since a jump
        self._overshoot = 0  # by which the latest value then misses its reading

    def decode(self, count: int | None) -> float:
        """The response at the next sample, in the rig's units."""
        position = self._position + self._velocity
        if count is None:
            self._guess()
        else:
            half = self._half
            miss = (count - self._origin - position + half) % self._modulus - half
            size = miss if miss > 0 else -miss
            if size > self._floor + GLITCH_FACTOR * self._usual_miss or not self._locked:
                position = self._examine(position, miss)
            else:  # what `_examine` would do, for nearly every sample
                position += miss
                self._velocity += miss
                self._usual_miss += (size - self._usual_miss) / 32
        slot = self._slot
        self._position, self._slot = position, slot + 1
        if slot + 1 == self._samples:
            self._slot = 0
            self._position -= self._per_period
            self._origin = (self._origin + self._per_period) % self._modulus
        return (position - slot * self._per_sample) * self._size

    def _guess(self) -> None:
        self.doubtful = self._guesses >= TRUSTED_GUESSES
        self._guesses += 1
        self._locked = False

    def _examine(self, position: int, miss: int) -> int:
        """The position, given a reading that misses the extrapolation by `miss`."""
        steps, usual = self._guesses + 1, self._usual_miss
        bound = (self._floor + GLITCH_FACTOR * usual) * steps
        self.doubtful = self._guesses >= TRUSTED_GUESSES
        if self._readings < 2:
            return self._acquire(position + miss, miss)
        if abs(miss) > bound and not self.doubtful:
            self._guess()
            self._overshoot = -miss * self._jumped
            return position
        self._jumped = self.doubtful
        self._velocity += miss // steps
        self._usual_miss += (min(abs(miss), bound) - usual) / 32
        self._guesses, self._locked = 0, not self.doubtful
        return position + miss

    def decode_all(
        self, counts: Sequence[int | None]
    ) -> tuple[list[float], list[int], list[float]]:
        """`decode` for each count, the indices of the doubtful values, and those for the guard.

        After a jump the line overshoots, and the readings are the better truth.
        """
        values, doubtful, overshoots = [], [], {}
        for count in counts:
            values.append(self.decode(count))
            if not self._locked:
                doubtful += [len(values) - 1] * self.doubtful
                overshoots[len(values) - 1], self._overshoot = self._overshoot * self._size, 0
        if not overshoots:
            return values, doubtful, values
        return values, doubtful, [v - overshoots.get(index, 0.0) for index, v in enumerate(values)]

    def _acquire(self, position: int, miss: int) -> int:
        """Take the position from the first reading and the velocity from the second."""
        if self._readings:
            self._velocity = miss // (self._guesses + 1)
        elif self._per_period:
            whole_turns = position - position % self._turn
            self._origin += whole_turns
            position -= whole_turns
        self._readings += 1
        self._guesses = 0
        return position
