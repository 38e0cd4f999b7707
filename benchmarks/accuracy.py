"""How true the branches, folds and error bars are, against the tables in tests/reference.

Run as `python -m benchmarks.accuracy [pendulum] [noisy] [duffing] [curves]`.
"""

import re
import sys

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.common import Scorecard, Truth, covered, folds, rms, runs
from foldtrack.results.tables import branch_rows
from tests.support import DUFFING_FOLDS, PENDULUM_FOLD, table, true_amplitude

score = Scorecard()


def good(histories, count):
    return sum(h.end.status == "finished" and len(folds(h)) == count for h in histories)


def pendulum_figures(name, histories):
    """Prints the coverage. Returns each run's branch, rms error and fold error, in per cent."""
    branches = [
        np.array(
            [[r["forcing_amplitude"], r["mean"], r["parameter_error"]] for r in branch_rows(h)]
        )
        for h in histories
    ]
    errors = [branch[:, 0] - true_amplitude(branch[:, 1]) for branch in branches]
    found = [folds(history)[0] for history in histories]
    misses = np.array([fold.parameters[0] for fold in found]) - PENDULUM_FOLD
    score(f"{name}: runs finished with one fold", good(histories, 1), least=len(histories))
    wanted = {"least": 90, "most": 99} if len(histories) >= 100 else {}
    bars = np.concatenate(branches)[:, 2]
    score(f"{name}: points covered, %", covered(np.concatenate(errors), bars), **wanted)
    score(
        f"{name}: folds covered, %", covered(misses, [f.parameter_error for f in found]), **wanted
    )
    relative = [100 * rms(error / b[:, 0]) for error, b in zip(errors, branches, strict=True)]
    return branches, relative, 100 * np.abs(misses) / PENDULUM_FOLD


def pendulum():
    histories = runs("pendulum", 100)
    branches, errors, misses = pendulum_figures("pendulum, 100 seeds", histories)
    starts = [history.points[0].period for history in histories[:20]]
    after = [h.periods - start for h, start in zip(histories, starts, strict=False)]
    gaps = [np.hypot(100 * np.diff(b[:, 0]), np.diff(b[:, 1])).max() for b in branches[:20]]
    print("seeds 0 to 19:")
    score("  periods before the first point, most", max(starts), most=200)
    score("  periods after it, median", np.median(after), most=280)
    score("  rms error, median, %", np.median(errors[:20]), most=0.25)
    score("  rms error, worst, %", max(errors[:20]), most=0.25)
    score("  fold error, worst, %", max(misses[:20]), most=0.2)
    score("  gap, widest", max(gaps), most=0.15)
    score(
        "  residual, largest", max(p.residual for h in histories[:20] for p in h.points), most=5e-3
    )


def noisy():
    histories = runs("pendulum", 20, {"noise.disturbance": 0.0144, "noise.encoder_counts": 4096})
    _, errors, misses = pendulum_figures("noisy pendulum", histories)
    score("  periods, median", np.median([history.periods for history in histories]))
    score("  rms error, median, %", np.median(errors))
    score("  fold error, worst, %", max(misses))


def duffing():
    for law in ({"control.law": "ptdf"}, {"control.law": "fourier", "control.harmonics": 3}):
        histories = runs("duffing", 10, law)
        score(f"duffing, {law['control.law']}: runs with two folds", good(histories, 2), least=10)
        misses = (
            np.array([[fold.parameters[1] for fold in folds(h)] for h in histories]) - DUFFING_FOLDS
        )
        turns = [np.diff(np.sign(np.diff([p.parameters[1] for p in h.points]))) for h in histories]
        points = [point for history in histories for point in history.points[1:]]
        score("  fold error, worst, %", 100 * np.abs(misses / DUFFING_FOLDS).max(), most=0.3)
        score("  turns of the frequency, most", max(map(np.count_nonzero, turns)), most=2)
        score("  measurements a point", np.mean([point.measurements for point in points]), most=3)
        score(
            "  folds covered, %",
            covered(misses, [[f.parameter_error for f in folds(h)] for h in histories]),
        )
        bars = [point.parameter_error for point in points]
        errors = Truth("duffing", law).parameter_errors(points)
        score("  points covered, %", covered(errors, bars), least=90)


def curves():
    truth, histories = table("pendulum_folds"), runs("pendulum-folds", 10)
    points = [point for history in histories for point in history.fold_points]
    amplitude, frequency = np.array([point.parameters for point in points]).T
    expected = CubicSpline(truth["forcing_frequency"], truth["forcing_amplitude"])(frequency)
    score("pendulum-folds: runs finished", good(histories, 1), least=10)
    score("  amplitude error, worst, %", 100 * np.abs(amplitude / expected - 1).max(), most=1)
    bars = np.array([point.parameter_error for point in points])
    score("  points covered, %", covered((amplitude - expected)[bars > 0], bars[bars > 0]))
    score("  periods a fold point, mean", np.mean([point.periods for point in points]), most=150)
    score("  periods a fold point, most", max(point.periods for point in points), most=150)
    truth, histories = table("duffing_folds"), runs("duffing-folds", 10)
    expected = [
        CubicSpline(truth["forcing_amplitude"], truth[name]) for name in truth.dtype.names[1:]
    ]
    points = [
        point
        for history in histories
        for point in history.fold_points
        if point.parameters[0] >= truth["forcing_amplitude"][0]
    ]
    amplitude, frequency = np.array([point.parameters for point in points]).T
    misses = frequency - [expected[p.curve](a) for p, a in zip(points, amplitude, strict=True)]
    bars = np.array([point.parameter_error for point in points])
    found = [re.findall(r"cusp, near amplitude ([^,]+)", h.end.reason) for h in histories]
    cusps = np.array([value for values in found for value in values], float)
    score("duffing-folds: curves that end in the cusp", len(cusps), least=20)
    score("  its amplitude, least", cusps.min())
    score("  its amplitude, most", cusps.max())
    score("  frequency error, worst, %", 100 * np.abs(misses / frequency).max(), most=0.5)
    score("  points covered, %", covered(misses[bars > 0], bars[bars > 0]))


if __name__ == "__main__":
    for part in (pendulum, noisy, duffing, curves):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
    sys.exit(score.missed)
