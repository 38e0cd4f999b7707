"""Runs with random faults and crash points, and runs that are really killed.

Run as `python -m benchmarks.ordeals [CRASHES] [KILLS]`. tests/ordeal.py has the checks.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.common import Scorecard
from foldtrack.protocols.events import Point
from tests import journals, support
from tests.hardware.devices import FOLDTRACK, program, servo_of
from tests.ordeal import judge, ordeal


def crashed(seed):
    with tempfile.TemporaryDirectory() as out:
        return ordeal(Path(out), seed)


def killed(seed):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        words = support.command_line("run", "pendulum", "--out", out, f"--set=seed={seed}")
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
            while not (out / "events.jsonl").exists():
                time.sleep(0.002)
            time.sleep(random.Random(seed).uniform(0, 0.4))
            process.kill()
            shown = sum(line.startswith("point") for line in process.stdout)
        kept = journals.records(out, Point)
        assert not (out / "summary.json").exists(), "the run was over before the kill"
        assert len(kept) >= shown, "a point was shown, and then lost"
        support.cli("resume", out)
        return judge(out, kept)


def parted(seed):
    """On a serial device, where the run and its servo are two processes. One of them is killed."""
    with (
        tempfile.TemporaryDirectory() as folder,
        program(*FOLDTRACK, "emulate", "pendulum", "--lockstep") as (_, device),
    ):
        out, port = Path(folder), f"--set=rig.port={device.get(timeout=60)}"
        words = support.command_line("run", "pendulum", "--out", out, port, f"--set=seed={seed}")
        with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            assert device.get(timeout=60) == "armed"
            time.sleep(random.Random(seed).uniform(0, 3))
            os.kill(servo_of(process) if seed % 2 else process.pid, signal.SIGKILL)
            # In lockstep the device's own watchdog would wait for a minute.
            assert device.get(timeout=20) in ("disarmed: stop", "disarmed: a new host")
            said, _ = process.communicate(timeout=20)  # whose pipes the servo holds too
        kept = journals.records(out, Point)
        assert len(kept) >= said.count(b"\npoint "), "a point was shown, and then lost"
        support.cli("resume", out)
        return judge(out, kept)


def main(crashes=200, kills=20):
    score = Scorecard()
    for trial, count in ((crashed, crashes), (killed, kills // 2), (parted, kills // 2)):
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(trial, range(count)))
        for seed, result in enumerate(results):
            if result.complaints:
                print(f"seed {seed}: {', '.join(result.complaints)} ({result.reason})")
        print(dict(Counter(f"{r.status}: {r.reason[:20]}" for r in results)))
        score(
            f"{trial.__name__}: runs that passed",
            sum(not r.complaints for r in results),
            least=count,
        )
    return score.missed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
