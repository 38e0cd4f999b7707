"""Rig time of the two strategies, side by side.

Run as `python -m benchmarks.strategies [SEEDS]`. `textbook` gets a tolerance that leaves its error
no smaller than that of `adaptive`, so each ratio understates the gain at equal error.
"""

import sys

import numpy as np

from benchmarks.common import Scorecard, Truth, runs

LONG = {"plant.length": 0.35, "plant.damping": 0.08, "forcing.frequency": 4.0}
SHORT = {"plant.length": 0.2, "plant.damping": 0.2, "forcing.frequency": 3.5}
# The preset, its changes, and the tolerance of `textbook`.
CASES = {
    "pendulum": ("pendulum", {}, 1.2e-3),
    "long pendulum": ("pendulum", LONG, 1.4e-3),
    "short pendulum": ("pendulum", SHORT, 1.3e-3),
    "duffing": ("duffing", {}, 2e-3),
}


def measure(truth, preset, seeds, overrides):
    """Medians of the periods after the first point, and of the rms error in per cent."""
    histories = runs(preset, seeds, overrides)
    assert all(history.end.status == "finished" for history in histories)
    periods = [history.periods - history.points[0].period for history in histories]
    return np.median(periods), 100 * np.median([truth.relative_error(h) for h in histories])


def main(seeds=20):
    score = Scorecard()
    paper = measure(Truth("pendulum"), "pendulum-paper", seeds, {})
    print("pendulum-paper: {:.0f} periods, error {:.3f}%".format(*paper))
    for name, (preset, changes, tolerance) in CASES.items():
        truth = Truth(preset, changes)
        textbook = {"continuation.strategy": "textbook", "continuation.tolerance": tolerance}
        fast, slow = (measure(truth, preset, seeds, changes | more) for more in ({}, textbook))
        print(f"{name}: adaptive {fast[0]:.0f} periods, error {fast[1]:.3f}%", end="; ")
        print(f"textbook {slow[0]:.0f} periods, error {slow[1]:.3f}%")
        score("  textbook's error over adaptive's", slow[1] / fast[1], least=1)
        score("  textbook's periods over adaptive's", slow[0] / fast[0], least=3)
    return score.missed


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
