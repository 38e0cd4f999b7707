"""Runs with random faults and crash points, and runs that are really killed.

Run as `python -m benchmarks.ordeals [CRASHES] [KILLS]`. tests/ordeal.py has the checks.
"""

import random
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


def main(crashes=200, kills=20):
    score = Scorecard()
    for trial, count in ((crashed, crashes), (killed, kills)):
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
