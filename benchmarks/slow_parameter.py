"""A load that lags, with and without its read-back: killed half way, resumed and replayed."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import numpy as np

import foldtrack
from benchmarks.interrupted import killed_and_resumed
from foldtrack.logs.replay import replay
from tests.rigs import FAULTS
from tests.support import folds_of

FOLD = 2 / 27**0.5


def attempt(lag, read_back):
    words = [f"--set=plant.lag={lag}", *(["--set=channels.load={}"] * read_back)]
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "run"
        killed = killed_and_resumed(FAULTS / "lagging-load.toml", out, *words)
        run, difference = foldtrack.open_run(out), replay(out).difference
    folds, mean = folds_of(run, "load"), run.branch["mean"]
    error = abs(np.divide(folds, [FOLD, -FOLD]) - 1).max() if len(folds) == 2 else np.inf
    distance = abs(run.branch["load"] - mean**3 + mean) / np.hypot(1, 3 * mean**2 - 1)
    print(
        f"lag {lag} s, {'with' if read_back else 'without'} read-back: folds within {error:.2%}, "
        f"points within {distance.max():.2g}, {run.summary['periods']} periods; "
        f"{'killed' if killed else 'NOT KILLED'}; replay {difference or 'identical'}",
        flush=True,
    )
    return error < 0.01 and killed and not difference


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        sys.exit(not all(list(pool.map(attempt, *zip(*product((30, 5), (1, 0)), strict=True)))))
