"""The controller's record of raw samples and commands, which is also the rig's clock."""

from collections import deque
from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from foldtrack.actors.channels import Log
from foldtrack.methods.packing import pack
from foldtrack.protocols.events import E, SessionStart
from foldtrack.protocols.messages import Trace
from foldtrack.protocols.setup import Setup

# The longest rig time that samples wait here. A crash loses this, and what awaits a commit.
TRACE_SECONDS = 0.5


class SampleRecorder:
    """Cuts traces at samples that do not depend on how the rig batched them."""

    def __init__(self, setup: Setup, session: SessionStart, log: Log) -> None:
        self._samples = setup.samples
        self._log = log
        self._first_period = session.period
        self._first = 0
        self._counts: list[int | None] = []
        self._commands: list[float] = []
        self._rate = setup.frequency * self._samples
        #: Whole periods and rig time of the run, up to the last trace.
        self.periods = session.period
        self.rig_seconds = session.rig_seconds
        #: As in a `Trace`. Each digest goes with the one that ends a period.
        self.digests: deque[bytes] = deque()
        self.changes = 0

    @property
    def period_seconds(self) -> float:
        return self._samples / self._rate

    def stamp(self, event: E) -> E:
        """The event, with the time on it."""
        return replace(event, period=self.periods, rig_seconds=self.rig_seconds)

    def add(self, counts: Sequence[int | None], commands: list[float], frequency: float) -> None:
        """Take samples that all lie in one period."""
        self._counts += counts
        self._commands += commands
        self._rate = frequency * self._samples
        longest = int(TRACE_SECONDS * self._rate) or 1
        while len(self._counts) >= longest:
            self._cut(longest)
        if (self._first + len(self._counts)) % self._samples == 0:
            self.flush()

    def flush(self) -> None:
        if self._counts:
            self._cut(len(self._counts))

    def _cut(self, length: int) -> None:
        counts, commands = self._counts[:length], self._commands[:length]
        del self._counts[:length], self._commands[:length]
        lost: tuple[int, ...] = ()
        if None in counts:
            lost = tuple(offset for offset, count in enumerate(counts) if count is None)
            counts = [count or 0 for count in counts]
        first, self._first = self._first, self._first + length
        self.periods = self._first_period + self._first // self._samples
        self.rig_seconds += length / self._rate
        self._log(
            Trace(
                self._first_period + first // self._samples,
                first,
                np.array(counts, dtype=np.int64).astype("<u4").tobytes(),
                lost,
                pack(commands),
                self.rig_seconds,
                self.periods,
                self.digests.popleft() if self.digests and not self._first % self._samples else b"",
                self.changes,
            )
        )
