"""Telling a frozen or silent sensor from a rig at rest.

A rig comes to rest in ever smaller moves, the last of them a single step of the sensor. A sensor
that freezes stops dead after a move of any size. An analogue sensor's step may be many counts, as
with a 12-bit converter behind a 16-bit interface, so it is taken to be the least move ever seen.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.protocols.errors import LinkLost, RigError
from foldtrack.protocols.rig import Samples
from foldtrack.protocols.setup import Setup

# A rig whose last move was this many steps of the sensor did not come to rest. Noise that makes
# such moves gives the same reading this many times in a row less than once in 10¹⁰ samples.
ABRUPT_STEPS, FROZEN_SAMPLES = 8, 12
# The rig is driven without a reading for no longer than the longer of these.
BLIND_PERIODS, BLIND_SECONDS = 2, 0.25


def least_move(response: Array) -> float:
    """The least change from one sample to the next; infinite if the reading never changes."""
    moves = abs(response[1:] - response[:-1])
    return float(moves.min(initial=math.inf, where=moves > 0))


def least_moves(rows: Array) -> Array:
    """The same for each row."""
    with np.errstate(invalid="ignore"):  # between two overloads
        moves = abs(rows[:, 1:] - rows[:, :-1])
    return np.asarray(np.where(moves > 0, moves, math.inf).min(axis=1, initial=math.inf))


class Stillness:
    def __init__(self, setup: Setup) -> None:
        self._period = setup.samples
        self._modulus: int = 2**setup.counter_bits
        self._count: int | None = None
        self._before: int | None = None
        self._step = 1 if setup.counts_in_turn else self._modulus  # in counts
        self._repeats = self._missing = 0
        periods = max(BLIND_PERIODS, BLIND_SECONDS * setup.frequency)
        self._most_missing = periods * self._period

    def watch(self, samples: Samples) -> list[int]:
        """The samples at which the sensor has been still for a period. Raises if it is dead."""
        still: list[int] = []
        for sample, count in enumerate(samples.counts, samples.first):
            if count is None:
                self._missing += 1
                if self._missing >= self._most_missing:
                    raise LinkLost(f"the sensor gave no reading for {self._missing} samples")
                continue
            self._missing = 0
            if count != self._count:
                self._before, self._count, self._repeats = self._count, count, 0
                if self._step > 1:
                    self._step = min(self._step, self._last_move(count) or self._step)
                continue
            self._repeats += 1
            if self._repeats >= FROZEN_SAMPLES:
                self._check_last_move(count)
            if self._repeats >= self._period:
                still.append(sample)
        return still

    def _last_move(self, count: int) -> int:
        move = 0 if self._before is None else (count - self._before) % self._modulus
        return min(move, self._modulus - move)

    def _check_last_move(self, count: int) -> None:
        if self._last_move(count) >= ABRUPT_STEPS * self._step:
            raise RigError(
                f"the sensor is frozen: it stopped dead, and has given the same reading for "
                f"{self._repeats} samples. Check the sensor, its cable, and that its converter "
                "is not clipped"
            )
