"""How long a 40 by 40 chart takes, from the command line to the figure.

Run as `python -m benchmarks.chart`.
"""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

TARGET_SECONDS = 60


def measure(preset):
    """The numbers of gains and of positions charted, and the seconds that took."""
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "foldtrack", "chart", preset, "--out", out]
        began = time.perf_counter()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        seconds = time.perf_counter() - began
        with (Path(out) / "chart.csv").open() as file:
            rows = list(csv.DictReader(file))
    return len({row["gain"] for row in rows}), len({row["position"] for row in rows}), seconds


def main():
    missed = False
    for preset in ("pendulum", "duffing"):
        gains, positions, seconds = measure(preset)
        print(f"{preset}: {gains} by {positions} in {seconds:.1f} s (target {TARGET_SECONDS} s)")
        missed |= seconds > TARGET_SECONDS or min(gains, positions) < 40
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
