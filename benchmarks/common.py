"""What several benchmarks need."""

import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

import foldtrack
from foldtrack.logs.history import History
from foldtrack.methods.evidence import INTERVAL
from tests import support


def covered(errors, bars=1.0):
    """The share, in per cent, that lies within its 95% interval. `bars` are standard errors."""
    return 100 * np.mean(np.abs(errors) <= INTERVAL * np.array(bars))


class Scorecard:
    """Prints each figure beside its target, and remembers whether any was missed."""

    def __init__(self):
        self.missed = False
        self._misses = defaultdict(list)

    def note(self, name, z):
        """Keep misses, in standard errors, and return the share in per cent that is covered."""
        self._misses[name].extend(z)
        return covered(z)

    def coverage(self):
        """Of all that was noted. The points of one run share errors, so a few runs say little."""
        for name, z in self._misses.items():
            self(f"coverage of {len(z)} {name}, %", covered(z), least=92, most=98)

    def __call__(self, name, value, *, least=None, most=None):
        met = (least is None or value >= least) and (most is None or value <= most)
        self.missed |= not met
        bounds = [f"{sign} {x:g}" for sign, x in (("≥", least), ("≤", most)) if x is not None]
        target = f" (target {', '.join(bounds)}{'' if met else ': MISSED'})" if bounds else ""
        print(f"{name}: {value:.4g}{target}", flush=True)


def _history(preset, overrides, seed):
    with tempfile.TemporaryDirectory() as out:
        foldtrack.run(foldtrack.load_campaign(preset, {**overrides, "seed": seed}), out)
        return History(Path(out))


def runs(preset, seeds, overrides=None):
    """The histories of seeds 0, 1, ..., run on all cores."""
    with ProcessPoolExecutor() as pool:
        return list(pool.map(partial(_history, preset, overrides or {}), range(seeds)))


def folds(history):
    return [found for found in history.bifurcations if found.kind == "fold"]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


class Truth:
    """The model's own branch, from `foldtrack reference` with short steps."""

    def __init__(self, preset, overrides=None):
        settings = {**(overrides or {}), "continuation.step": 0.05}
        with tempfile.TemporaryDirectory() as out:
            words = [f"--set={key}={value}" for key, value in settings.items()]
            support.cli("reference", preset, "--out", out, *words, check=True)
            history = History(Path(out))
        self.space = history.leg.space
        self.folds = [fold.parameters[self.space.slots[0]] for fold in folds(history)]
        points = np.array([self.space.locate(point) for point in history.points])
        arcs = np.append(0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
        self._dense = CubicSpline(arcs, points)(np.arange(-0.05, arcs[-1] + 0.05, 2e-5))
        self._responses = KDTree(self._dense[:, 1:])

    def parameter_errors(self, points):
        """Each point's parameter, less that of the true orbit with the nearest response."""
        positions = np.array([self.space.locate(point) for point in points])
        nearest = self._dense[self._responses.query(positions[:, 1:])[1]]
        return (positions[:, 0] - nearest[:, 0]) * self.space.parameter_scales[0]

    def relative_error(self, history):
        values = [point.parameters[self.space.slots[0]] for point in history.points]
        return rms(self.parameter_errors(history.points) / values)
