"""Unknown rigs, run as a lab would write them and held against their true branches.

The rigs from number 1000 on have several modes, slow states or corners.
`tests/rigs/scoring.py` gives the rules. The truths are computed once, and kept in a cache.
A file with a true diagram beside it needs that only for its points' z-scores, and a plant that is
not smooth can take very long. So only `--truths` computes those.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import foldtrack
from benchmarks.common import Scorecard, rms
from foldtrack.analysis.plant.model import ModelError
from tests.rigs import KINDS, draw, kind_of
from tests.rigs.acquisition import WAYS
from tests.rigs.scoring import Score, score
from tests.rigs.truth import CACHE, Truth, cache_file, truth_of

DRAWN = 100


def numbers(text):
    """Such as 3,7,20-39."""
    spans = [[int(end) for end in part.split("-")] for part in text.split(",")]
    return [number for span in spans for number in range(span[0], span[-1] + 1)]


def parse_options(ways=tuple(WAYS), description=__doc__):
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("--numbers", type=numbers, help=f"such as 3,20-39; unset: 0-{DRAWN - 1}, unless --shared")
    add("--kind", help=f"only this kind: {', '.join(KINDS)}, or the start of a file's name")
    add("--shared", type=Path, metavar="DIR", help="score every NAME.toml of this folder")
    add("--seed", type=int, help="of the noise; unset: 0, or a file's own")
    add("--sampling", choices=ways, help="as in tests/rigs/acquisition.py; unset: a locked clock")
    add("--keep", type=Path, metavar="DIR", help="keep the runs here")
    add("--cache", type=Path, metavar="DIR", default=CACHE, help="where the truths are kept")
    add("--jobs", type=int, default=1, help="rigs to run at once")
    add("--truths", action="store_true", help="only fill the cache")
    options = parser.parse_args()
    drawn = options.numbers or ([] if options.shared else range(DRAWN))
    files = sorted(options.shared.glob("*.toml")) if options.shared else []
    options.rigs = [
        *(number for number in drawn if options.kind in (None, kind_of(number))),
        *(path for path in files if path.stem.startswith(options.kind or "")),
    ]
    if not options.rigs:
        parser.error("no rig is selected; check --numbers, --kind and --shared")
    return options


def label(rig):
    return rig.stem if isinstance(rig, Path) else f"{rig:02} {kind_of(rig)}"


def prepare(options, rig):
    """The campaign and the truth. A NAME.json beside a NAME.toml gives the true diagram."""
    if not isinstance(rig, Path):
        # Rigs that shared their noise would share their errors, and coverage would say little.
        campaign = draw(rig, {"seed": (options.seed or 0) * 10**6 + rig})
        return campaign, truth_of(campaign, options.cache)
    campaign = foldtrack.load_campaign(rig, {} if options.seed is None else {"seed": options.seed})
    if not rig.with_suffix(".json").exists():
        return campaign, truth_of(campaign, options.cache)
    given = Truth.read(rig.with_suffix(".json"))
    if not (options.truths or cache_file(campaign, options.cache).exists()):
        return campaign, given
    truth = truth_of(campaign, options.cache)
    return campaign, replace(truth, branch=given.branch, folds=given.folds)


def attempt(options, rig):
    try:
        campaign, truth = prepare(options, rig)
    except (ModelError, RuntimeError) as error:
        return Score("failed", reason=f"no truth: {error}")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(options.keep or scratch, label(rig).replace(" ", "-"))
        try:
            if options.sampling:
                campaign = foldtrack.load_campaign(campaign, WAYS[options.sampling](campaign))
            with patch("foldtrack.view.figures.save_run_figures"):
                foldtrack.run(campaign, out)
        except Exception as error:
            return Score("failed", reason=f"{type(error).__name__}: {error}")
        return score(out, truth)


def line(rig, result):
    groups = {"parameter": result.parameter_z, "distance": result.distance_z, "fold": result.fold_z}
    spreads = ", ".join(f"{name} {rms(values):.2f}" for name, values in groups.items() if values)
    parts = result.figures, spreads and f"rms z: {spreads}", " ".join(result.reason.split())
    details = "; ".join(filter(None, parts))
    return f"{label(rig):20}{result.verdict:7}{result.periods:6} periods  {details}"


def report(results):
    """Print the totals, and say whether a target was missed."""
    card = Scorecard()
    right = [result.periods for result in results if result.verdict == "right"]
    card(f"share right, {len(right)} of {len(results)}", len(right) / len(results), least=0.97)
    card("WRONG", sum(result.verdict == "WRONG" for result in results), most=0)
    card("runs whose transients contradict a label", sum(r.contradicted for r in results))
    card("median periods of those right", np.median(right or [np.inf]), most=1000)
    for name, groups in (
        ("points", [r.parameter_z for r in results]),
        ("folds", [r.fold_z for r in results]),
        ("distances", [r.distance_z for r in results]),
    ):
        if len(values := np.concatenate(groups)):
            card.note(name, values)
    card.coverage()
    return card.missed


def main():
    options = parse_options()
    with ExitStack() as stack:
        each = map
        if options.jobs > 1:
            each = stack.enter_context(ProcessPoolExecutor(options.jobs)).map
        work = partial(prepare if options.truths else attempt, options)
        results = []
        for rig, result in zip(options.rigs, each(work, options.rigs), strict=True):
            print(label(rig) if options.truths else line(rig, result), flush=True)
            results.append(result)
    return not options.truths and report(results)


if __name__ == "__main__":
    sys.exit(main())
