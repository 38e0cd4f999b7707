"""Backbones and responses at a constant force, on the cases of `tests/rigs/shaker_cases.py`."""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np

import foldtrack
from benchmarks.common import Scorecard
from tests.rigs import shaker_cases as cases
from tests.rigs.scoring import score


def measure(preset, name, seed, out):
    """Seed None stands for the reference."""
    with patch("foldtrack.view.figures.save_run_figures"):
        if seed is None:
            cases.reference_of(cases.case(preset, name), out)
        else:
            foldtrack.run(cases.case(preset, name, seed=seed), out)
    return out


def report_backbones(card, name, runs, reference):
    misses = [list(cases.backbone_misses(run.branch, reference.branch)) for run in runs]
    card("  fewest points", min(run.summary["points"] for run in runs), least=20)
    cost = max(run.summary["periods"] / run.summary["points"] for run in runs)
    card("  most periods a point", cost, most=None if name == "buffered" else 50)
    for column, (label, most) in enumerate((("frequency", 0.05), ("damping", 3))):
        shares, z = np.concatenate([each[column] for each in misses], axis=1)
        card(f"  worst {label}, %", 100 * shares.max(), most=most)
        card("    covered by its bar, %", card.note(f"values of a backbone's {label}", z))


def report_channels(card, runs, reference):
    z = np.concatenate([z for run in runs for _, z in cases.channel_misses(run, reference)])
    card("  channels covered, %", card.note("values of the channels", z))


def report_responses(card, name, runs, reference):
    scores = [score(run.directory, cases.diagram_of(reference)) for run in runs]
    for result in scores:
        if result.verdict != "right":
            print(f"  {result.verdict}: {result.figures}")
    card("  right", sum(result.verdict == "right" for result in scores), least=len(runs))
    card("  most periods", max(result.periods for result in scores), most=1500)
    campaign = cases.case("constant-force", name)
    size, distortion = np.max([cases.force_misses(run, campaign) for run in runs], axis=0)
    card("  worst fundamental, %", 100 * size, most=1)
    card("  worst distortion, %", 100 * distortion, most=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("only", nargs="*", help="such as backbone/joint, or backbone")
    options, card = parser.parse_args(), Scorecard()
    seeds = range(options.first, options.first + options.seeds)
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        work = {
            (preset, name): [
                pool.submit(measure, preset, name, seed, Path(scratch, f"{preset}-{name}-{seed}"))
                for seed in (None, *seeds)
            ]
            for preset, named in cases.CASES.items()
            for name in named
            if f"{preset}/{name}".startswith(tuple(options.only) or "")
        }
        for (preset, name), futures in work.items():
            reference, *runs = (foldtrack.open_run(future.result()) for future in futures)
            finished = [run for run in runs if run.summary["status"] == "finished"]
            card(f"{preset}/{name}: finished", len(finished), least=len(runs))
            for run in runs:
                if run not in finished:
                    print(f"  {run.summary['reason']}")
            if finished:
                report = report_backbones if preset == "backbone" else report_responses
                report(card, name, finished, reference)
                report_channels(card, finished, reference)
    card.coverage()
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
