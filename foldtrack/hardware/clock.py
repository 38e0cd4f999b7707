"""The real clock, as finely as each system can give it.

On Windows, `time.monotonic` moves in steps of 15.6 ms before Python 3.13, and a timed wait ends
only on such a step. That is several samples. `time.perf_counter` is fine on every system.
"""

import asyncio
import sys
import time

if sys.platform == "win32":
    import ctypes

    _TICK_MILLISECONDS = 1

    class RealLoop(asyncio.ProactorEventLoop):
        """Tells the time finely, and has the system's timer tick each millisecond until closed."""

        def __init__(self) -> None:
            super().__init__()
            self._clock_resolution = time.get_clock_info("perf_counter").resolution
            ctypes.windll.winmm.timeBeginPeriod(_TICK_MILLISECONDS)

        def time(self) -> float:
            return time.perf_counter()

        def close(self) -> None:
            if not self.is_closed():
                ctypes.windll.winmm.timeEndPeriod(_TICK_MILLISECONDS)
            super().close()

    new_real_loop = RealLoop
else:
    new_real_loop = asyncio.new_event_loop

#: For `anyio.run`, wherever it drives a rig in real time.
ON_THE_REAL_CLOCK = {"loop_factory": new_real_loop}
