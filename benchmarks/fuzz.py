"""Fuzzes both parsers and the devices behind them, the C one under sanitizers.

Run as `python -m benchmarks.fuzz [SECONDS]`. A finding ends it with the seed that repeats it.
"""

import sys
import tempfile
import time
from functools import partial

from tests.hardware.devices import make
from tests.hardware.fuzzing import fuzz_core, fuzz_emulator

PIECES = 20_000


def main():
    seconds = float(sys.argv[1]) if sys.argv[1:] else 60
    with tempfile.TemporaryDirectory() as build:
        targets = {"C core": partial(fuzz_core, make("native", build)), "Python": fuzz_emulator}
        for name, fuzz in targets.items():
            seed, end = 0, time.monotonic() + seconds
            while time.monotonic() < end:
                seed += 1
                try:
                    fuzz(seed, PIECES)
                except Exception as error:
                    error.add_note(f"{name}, seed {seed}")
                    raise
            print(f"{name}: {seed * PIECES:,} frames, 30% of them spoiled: 0 failures (target 0)")


if __name__ == "__main__":
    main()
