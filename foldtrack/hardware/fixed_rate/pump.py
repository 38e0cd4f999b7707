"""What a card's pump and a controller's have in common."""

import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence

import numpy as np

from foldtrack.hardware.acquisition import Acquisition
from foldtrack.hardware.driver import BrokenPromise
from foldtrack.hardware.fixed_rate.grid import averaged_at, on_grid
from foldtrack.hardware.fixed_rate.resampling import Signal
from foldtrack.methods.arrays import Array
from foldtrack.methods.signals.stillness import BLIND_PERIODS, BLIND_SECONDS
from foldtrack.protocols.campaign import Campaign, count_size
from foldtrack.protocols.errors import LinkLost, RigError
from foldtrack.protocols.messages import Acquired
from foldtrack.protocols.rig import Change


class Pump(ABC):
    """One arming of a driver. It has no thread of its own, and never looks at the time to decide.

    `step` calls the driver and may block. The actors may call `write` and `change` meanwhile.
    """

    def __init__(self, campaign: Campaign, rate: float) -> None:
        self._grid, self.rate = on_grid(campaign), rate
        self._slots, self._size = self._grid.rig.samples_per_period, count_size(campaign)
        self._response = Signal(averaged_at(campaign, campaign.rig.sample_rate or rate))
        self._acquisition = Acquisition(self._grid, rate)
        self.tell = self._acquisition.tell
        self._changes: deque[Change] = deque()
        self._blind = 0
        #: Samples of the grid that were handed out, and that were answered.
        self.delivered = self.answered = 0
        #: Raw samples so far, and those of them without a reading.
        self.samples = self.lost = 0
        #: When the driver last returned readings, by `time.perf_counter`.
        self.arrival = 0.0

    @abstractmethod
    def step(self) -> list[Acquired]:
        """Move on by one block."""

    def write(self, first: int, commands: Sequence[float]) -> None:
        self.answered = first + len(commands)

    def change(self, change: Change) -> None:
        self._changes.append(change)

    def _arrived(self, readings: object, method: str) -> Mapping[str, object]:
        self.arrival = time.perf_counter()
        if not isinstance(readings, Mapping):
            raise BrokenPromise(f"{method}() must return a dict of readings by name")
        return readings

    def _count(self, response: Array, frequency: float) -> None:
        """Take note of raw samples, of which some may be NaN."""
        self.samples += len(response)
        self._watch_gaps(response, frequency)

    def _watch_gaps(self, response: Array, frequency: float) -> None:
        if np.count_nonzero(np.isfinite(response)) == len(response):
            self._blind = 0
            return
        if np.isinf(response).any():
            raise RigError("the response reads infinite, so its converter is overloaded")
        missing = np.isnan(response)
        self.lost += int(missing.sum())
        self._blind = self._blind + len(missing) if missing.all() else int(missing[::-1].argmin())
        self.tell(
            "gap",
            "the response has a gap, as samples were lost or read NaN; a short gap is bridged, and "
            "a record with a long one is taken again",
        )
        if self._blind > self.rate * max(BLIND_PERIODS / frequency, BLIND_SECONDS):
            raise LinkLost(f"the response was lost, or read NaN, for {self._blind} samples")
