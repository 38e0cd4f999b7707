"""Speed and memory of a simulated run with the journal on, and how soon `--help` answers.

Run as `python -m benchmarks.speed`, on an idle machine.
"""

import math
import resource
import statistics
import sys
import tempfile
import time

from benchmarks.common import Scorecard
from foldtrack.sim.bench import Bench
from tests import support


def bare_speed():
    """Times real time of the disturbed plant alone: no sensor, controller, actor or journal."""
    bench = Bench(support.campaign())
    bench._state = (-1.8, 6 * math.pi)  # rotating, as in a run
    began = time.perf_counter()
    for sample in range(200_000):
        bench.advance(sample, 0.0)
    return bench.seconds / (time.perf_counter() - began)


def run_speed(loop):
    """Times real time of a whole run of twenty passes, writing its files included."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        run = support.run(out, rig__loop=loop, continuation__passes=20)
        return run.summary["rig_seconds"] / (time.perf_counter() - began)


def help_seconds():
    began = time.perf_counter()
    support.cli("--help", check=True)
    return time.perf_counter() - began


def main():
    score = Scorecard()
    with tempfile.TemporaryDirectory() as out:
        support.cli("run", "pendulum", "--out", out, check=True)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    score("peak memory of `foldtrack run pendulum`, MB", peak, most=200)
    score("`foldtrack --help`, s", statistics.median(help_seconds() for _ in range(9)), most=0.3)
    rounds = [(run_speed("host"), run_speed("device"), bare_speed()) for _ in range(5)]
    host, device, bare = map(statistics.median, zip(*rounds, strict=True))
    score("host loop, times real time", host, least=50)
    score("device loop, times real time", device)
    score("bare plant, times real time", bare)
    score("device loop over bare plant", device / bare)
    return score.missed


if __name__ == "__main__":
    sys.exit(main())
