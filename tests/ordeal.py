"""A pendulum run with random faults and a crash, and the checks that it must pass afterwards."""

import random
from typing import NamedTuple

import numpy as np

import foldtrack
from foldtrack.logs.replay import replay
from foldtrack.protocols.events import Point
from tests import journals, support

# The reasons for which a run with these faults may end early.
EXCUSES = {"freeze": "frozen", "drift": "no longer holds"}


class Ordeal(NamedTuple):
    status: str
    reason: str
    complaints: list


def random_fault(dice):
    kind = dice.choices(["kick", "glitch", "drop", "drift", "freeze"], [6, 6, 6, 1, 1])[0]
    details = {
        "kick": {"size": dice.uniform(-15, 15)},
        "glitch": {"size": dice.choice([-1, 1]) * 10 ** dice.uniform(-3, 1)},
        "drop": {"duration": 10 ** dice.uniform(-2.5, -0.3)},
        "drift": {"constant": "damping", "size": dice.uniform(-3e-6, 3e-6)},
        "freeze": {"duration": dice.uniform(0.5, 5)},
    }
    return {"kind": kind, "at": dice.uniform(0, 120), **details[kind]}


def judge(directory, kept, kinds=()):
    """What is wrong with a run that had the points `kept` when it died."""
    run = foldtrack.open_run(directory)
    summary, points = run.summary, journals.records(directory, Point)
    folds = support.folds_of(run)
    finished = summary["status"] == "finished"
    checks = {
        "a point was lost or changed": points[: len(kept)] == kept,
        "a point was doubled": [point.number for point in points] == list(range(len(points))),
        "the branch turned back": np.all(np.diff(run.branch["mean"]) < 0),
        "a point is off the branch": np.all(np.abs(support.amplitude_errors(run)) < 0.015),
        "a fold is wrong": all(abs(fold / support.PENDULUM_FOLD - 1) < 0.01 for fold in folds),
        "there is not one fold": len(folds) == 1 or (not folds and not finished),
        "it ended for no good reason": finished
        or any(EXCUSES[kind] in summary["reason"] for kind in kinds if kind in EXCUSES),
        "the replay differs": not replay(directory).difference,
    }
    complaints = [complaint for complaint, passed in checks.items() if not passed]
    return Ordeal(summary["status"], summary["reason"], complaints)


def ordeal(directory, seed):
    dice = random.Random(seed)
    faults = [random_fault(dice) for _ in range(dice.randint(1, 5))]
    support.run(directory, seed=seed, faults=faults)
    journals.crash_after(directory, dice.choice(journals.rows(directory)[:-1])[0])
    kept = journals.records(directory, Point)
    foldtrack.resume(directory)
    return judge(directory, kept, [fault["kind"] for fault in faults])
