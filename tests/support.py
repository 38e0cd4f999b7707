"""What several test files need."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import foldtrack

ROOT = Path(__file__).parent.parent
PENDULUM_FOLD = 0.0044860328
DUFFING_FOLDS = (0.24230513, 0.19926437)


def table(name):
    return np.genfromtxt(ROOT / "tests" / "reference" / f"{name}.csv", delimiter=",", names=True)


def true_amplitude(mean):
    """The pendulum's forcing amplitude at a mean phase. Its inverse is nearly a cosine."""
    truth = table("pendulum_branch")[::-1]
    return 1 / CubicSpline(truth["mean"], 1 / truth["forcing_amplitude"])(mean)


def amplitude_errors(run):
    branch = run.branch
    return branch["forcing_amplitude"] / true_amplitude(branch["mean"]) - 1


def folds_of(run, column="forcing_amplitude"):
    return [found[column] for found in run.summary["bifurcations"] if found["kind"] == "fold"]


def campaign(source="pendulum", **overrides):
    """`control__gain=1` sets control.gain."""
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return foldtrack.load_campaign(source, keys)


def run(out, source="pendulum", **overrides):
    return foldtrack.run(campaign(source, **overrides), out)


def command_line(*words):
    return [sys.executable, "-m", "foldtrack", *map(str, words)]


def cli(*words, **options):
    return subprocess.run(
        command_line(*words), capture_output=True, text=True, timeout=120, **options
    )


def until(condition):
    """Wait for another process."""
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
