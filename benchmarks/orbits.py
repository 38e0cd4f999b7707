"""Self-excited, subharmonic and detached branches: the cases of `tests/rigs/orbit_cases.py`."""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import foldtrack
from benchmarks.common import Scorecard
from foldtrack.methods.evidence import INTERVAL
from tests.rigs.orbit_cases import CASES, frequency_miss, misses_in_bars
from tests.rigs.scoring import Score, score

DOUBLING = 0.01407


def found(run, kind):
    """The parameter of the first such bifurcation, and its standard error."""
    column, every = run.summary["parameter"], run.summary["bifurcations"]
    rows = [(row[column], row["parameter_error"]) for row in every if row["kind"] == kind]
    return rows[0] if rows else (np.inf, 1.0)


def attempt(name, seed):
    case, figures = CASES[name], {}
    with tempfile.TemporaryDirectory() as out, patch("foldtrack.view.figures.save_run_figures"):
        try:
            run = case.run(Path(out), seed)
        except foldtrack.FoldtrackError as error:
            return Score("failed", reason=str(error)), figures
        truth = case.truth()
        if len(truth.frequency) and run.summary["points"]:
            figures["frequency, %"] = 100 * frequency_miss(run, truth)
        if case.hopf is not None:
            value, error = found(run, "hopf")
            size = case.hopf or np.ptp(np.array(truth.branch)[:, 0])
            figures["Hopf point, %"] = 100 * abs(value - case.hopf) / size
            figures["Hopf point, in its bars"] = abs(value - case.hopf) / error / INTERVAL
        if case.at == "period-doubling":
            value, _ = found(foldtrack.open_run(Path(out, "parent")), case.at)
            figures["period doubling, %"] = 100 * abs(value / DOUBLING - 1)
        result = score(run.directory, truth)
        if run.summary["points"]:
            result = replace(result, distance_z=misses_in_bars(run, truth).tolist())
            figures["point, in standard errors"] = max(result.distance_z)
        return result, figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("only", nargs="*", help="the names of cases")
    options, card = parser.parse_args(), Scorecard()
    seeds = range(options.first, options.first + options.seeds)
    bounds = {"frequency, %": 0.2, "Hopf point, %": 0.5, "period doubling, %": 1}
    with ProcessPoolExecutor() as pool:
        work = {
            name: [pool.submit(attempt, name, seed) for seed in seeds]
            for name in CASES
            if not options.only or name in options.only
        }
        for name, futures in work.items():
            scores, figures = zip(*(future.result() for future in futures), strict=True)
            card(f"{name}: right", sum(s.verdict == "right" for s in scores), least=len(scores))
            for seed, result in zip(seeds, scores, strict=True):
                if result.verdict != "right":
                    print(f"  seed {seed} {result.verdict}: {result.figures} {result.reason}")
            for label, field in (("points", "distance_z"), ("folds", "fold_z")):
                if len(z := np.concatenate([getattr(result, field) for result in scores])):
                    card(f"  {label} within their bars, %", card.note(label, z))
            card("  most periods", max(result.periods for result in scores))
            for key in dict.fromkeys(key for each in figures for key in each):
                worst = max(each.get(key, 0.0) for each in figures)
                card(f"  worst {key}", worst, most=bounds.get(key))
    card.coverage()
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
