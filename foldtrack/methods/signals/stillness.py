"""Telling a frozen or silent sensor from a rig at rest."""

from foldtrack.protocols.campaign import Settings
from foldtrack.protocols.errors import LinkLost, RigError
from foldtrack.protocols.rig import Samples

# A rig comes to rest count by count. One whose last move was this large did not come to rest.
ABRUPT_COUNTS = 8
FROZEN_SAMPLES = 12
# The rig is driven without a reading for no longer than the longer of these.
BLIND_PERIODS, BLIND_SECONDS = 2, 0.25


class Stillness:
    def __init__(self, campaign: Settings) -> None:
        self._period = campaign.rig.samples_per_period
        self._modulus: int = 2**campaign.rig.counter_bits
        self._count: int | None = None
        self._before: int | None = None
        self._repeats = self._missing = 0
        periods = max(BLIND_PERIODS, BLIND_SECONDS * campaign.forcing.frequency)
        self._most_missing = periods * self._period

    def watch(self, samples: Samples) -> list[int]:
        """The samples at which the sensor has been still for a period. Raises if it is dead."""
        still: list[int] = []
        counts = samples.counts
        if len(counts) > 2 and len({self._count, None, *counts}) == len(counts) + 2:
            self._before, self._count = counts[-2:]  # a short cut: every reading is new
            self._repeats = self._missing = 0
            return still
        for sample, count in enumerate(counts, samples.first):
            if count is None:
                self._missing += 1
                if self._missing >= self._most_missing:
                    raise LinkLost(f"the sensor gave no reading for {self._missing} samples")
                continue
            self._missing = 0
            if count != self._count:
                self._before, self._count, self._repeats = self._count, count, 0
                continue
            self._repeats += 1
            if self._repeats >= FROZEN_SAMPLES:
                self._check_last_move(count)
            if self._repeats >= self._period:
                still.append(sample)
        return still

    def _check_last_move(self, count: int) -> None:
        move = 0 if self._before is None else (count - self._before) % self._modulus
        if min(move, self._modulus - move) >= ABRUPT_COUNTS:
            raise RigError(
                f"the sensor is frozen: it stopped dead, and has given the same reading for "
                f"{self._repeats} samples. Check the sensor and its cable"
            )
