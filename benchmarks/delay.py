"""The longest delay through which drawn rigs are measured right, as a multiple of 1/σ.

σ is the fastest growth of any orbit on a rig's true branch. The delay is that of a card's queue.
It is raised until a run is no longer right, by the rules of `tests/rigs/scoring.py`.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np

import foldtrack
from benchmarks.common import Scorecard
from benchmarks.rigs import label, line, numbers
from tests.rigs import draw
from tests.rigs.acquisition import late
from tests.rigs.scoring import score
from tests.rigs.truth import truth_of

PRODUCTS = (0.2, 0.35, 0.5, 0.7, 1.0)


def longest(options, rig):
    campaign = draw(rig, {"seed": options.seed * 10**6 + rig})
    truth, held, lines = truth_of(campaign), 0.0, []
    for product in options.products:
        seconds = product / truth.growth
        with tempfile.TemporaryDirectory() as scratch:
            out = Path(options.keep or scratch, f"{rig}-{product}")
            with patch("foldtrack.view.figures.save_run_figures"):
                foldtrack.run(foldtrack.load_campaign(campaign, late(campaign, seconds)), out)
            result = score(out, truth)
        periods = seconds * campaign.plant["natural"]
        lines.append(f"{product:4} ({periods:4.1f} periods)  {line(rig, result)}")
        if result.verdict != "right":
            break
        held = product
    print(*lines, sep="\n", flush=True)
    return held


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--numbers", type=numbers, default=numbers("100-116,118"), help="of rigs that have folds")
    add("--products", type=float, nargs="+", default=PRODUCTS, help="the values of σ·delay to try")
    add("--seed", type=int, default=0)
    add("--keep", type=Path, metavar="DIR", help="keep the runs here")
    add("--jobs", type=int, default=1, help="rigs to run at once")
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs) as pool:
        held = list(pool.map(partial(longest, options), options.numbers))
    for product in sorted(set(held)):
        print(
            product,
            *(label(rig) for rig, own in zip(options.numbers, held, strict=True) if own == product),
            sep="; ",
        )
    card = Scorecard()
    card("the median of the longest σ·delay", np.median(held), least=0.7)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
