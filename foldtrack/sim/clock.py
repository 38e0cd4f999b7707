"""The virtual clock: an event loop whose time jumps instead of waiting."""

import asyncio
import selectors
from collections.abc import Callable

# While paced, each jump of the clock takes up to this many real seconds.
PACE = 0.05


class _JumpingSelector(selectors.DefaultSelector):
    def __init__(self, paced: Callable[[], bool]) -> None:
        super().__init__()
        self._paced = paced
        self.now = 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout == 0:
            return []  # tasks are ready; wake-ups from outside can wait until they are not
        if timeout is None:
            return super().select(None)
        ready = super().select(min(timeout, PACE) if self._paced() else 0)
        if not ready:
            self.now += timeout
        return ready


class VirtualLoop(asyncio.SelectorEventLoop):
    """`sleep` and time-outs follow this loop's time. While `paced()` holds, it slows down."""

    def __init__(self, paced: Callable[[], bool] = lambda: False) -> None:
        self._jumping = _JumpingSelector(paced)
        super().__init__(self._jumping)
        # asyncio fires a timer once time + resolution has passed it. The usual nanosecond is
        # lost in rounding beyond 2²⁴ s; this lasts for 27,000 years.
        self._clock_resolution = 1e-4

    def time(self) -> float:
        return self._jumping.now
