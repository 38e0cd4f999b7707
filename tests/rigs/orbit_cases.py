"""Self-excited, subharmonic and detached branches, each with a truth that is not foldtrack's."""

import json
from collections.abc import Callable
from functools import cache, partial
from math import sqrt, tau
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import root
from scipy.spatial import KDTree

import foldtrack
from foldtrack.logs.history import History
from foldtrack.methods.arrays import unit
from foldtrack.protocols.campaign import CHOOSABLE, Forcing
from tests.rigs import orbit_plants
from tests.rigs.truth import Truth
from tests.support import ROOT


def own(plant, tables, **changes):
    """A campaign on one of `orbit_plants`, from dotted keys."""
    forcing = Forcing(amplitude=0.0, frequency=1.0)
    bare = foldtrack.Campaign(plant={"model": "none"}, forcing=forcing, automatic=CHOOSABLE)
    model = {"plant.model": f"{orbit_plants.__file__}:{plant}"}
    return foldtrack.load_campaign(bare, {**model, **tables, **changes})


def stored(name, column=None):
    table = json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())
    extra = {key: table[key] for key in ("least_amplitude", "frequency") if key in table}
    return Truth(column or table["column"], table["branch"], table["folds"], **extra)


ISLAND = {
    "noise.sensor": 0.002,
    "limits.amplitude": [0, 0.1],
    "limits.command": 1,
    "limits.response": [-3, 3],
}
S_CURVE = {**ISLAND, "forcing.amplitude": 0.005, "stop.parameter": [0.005, 0.04]}
ISOLA = {
    **ISLAND,
    "forcing.amplitude": 0.027,
    "continuation.parameter": "frequency",
    "stop.parameter": [0.98, 1.02],
}
STRUT = {
    "noise.sensor": 0.001,
    "forcing.frequency": 2,
    "continuation.parameter": "load",
    "limits.command": 3,
    "limits.response": [-3, 3],
    "stop.parameter": [0.3, 2],
}
REST = {
    "noise.sensor": 4e-6,
    "rig.resolution": 2e-6,
    "forcing.frequency": 20,
    "plant.load": -0.04,
    "plant.start": 0,
    "continuation.parameter": "load",
    "limits.command": 1,
    "limits.response": [-6e-3, 6e-3],
    "stop.parameter": [-0.04, 0.03],
}
CYCLE = {
    **REST,
    "forcing.frequency": 6,
    "plant.load": 0.03,
    "continuation.orbits": "self-excited",
    "continuation.direction": "down",
}
THIRDS = {
    "noise.sensor": 0.002,
    "forcing.amplitude": 8,
    "forcing.frequency": 4 / tau,
    "continuation.parameter": "frequency",
    "continuation.direction": "down",
    "limits.command": 5,
    "limits.response": [-4, 4],
    "stop.parameter": [0.5, 0.7],
}
MEASURED = {"stability.measure": True}


def cycle_truth(top=0.03, **constants):
    plant = type("Own", (orbit_plants.Cycle,), constants)
    a, b = plant.saturation, plant.subcritical
    largest = max(np.roots([a, -b, -top]).real)
    rows = np.array([plant.truth(r * r) for r in np.linspace(sqrt(largest), 0, 200)], float)
    folds = [plant.truth(b / a / 2)[:2]] if b > 0 else []
    least = 0.1 * rows[0, 1]
    return Truth("load", rows[:, :3].tolist(), folds, least_amplitude=least, frequency=rows[:, 3])


def arm_truth(sign, skew=0.0):
    means = sign * np.linspace(0.06, max(np.roots([1, -sign * skew, -1])), 200)
    rows = np.column_stack([1 + means * (means - skew), means, means * (2 * means - skew) > 0])
    folds = [[1 - skew**2 / 4, skew / 2]] if sign * skew > 0 else []
    return Truth("load", rows.tolist(), folds, ordinate="mean")


@cache
def thirds_truth():
    """By harmonic balance up to the 21st harmonic of the orbit, from ω = 4 down and round."""
    orders, phases = np.arange(1, 22, 2), np.linspace(0, tau, 128, endpoint=False)
    waves = np.exp(1j * np.outer(phases, orders))

    def balance(values):
        harmonics, omega = values[:-1].view(complex), values[-1] / 3 * orders
        cubic = (waves @ harmonics).real ** 3 @ waves.conj() / 64
        return ((1 + 0.05j * omega - omega**2) * harmonics + cubic - 8 * (orders == 3)).view(float)

    def corrected(guess, tangent):
        return root(lambda v: np.append(balance(v), tangent @ (v - guess)), guess, tol=1e-12).x

    tangent = -np.eye(2 * len(orders) + 1)[-1]
    guess = -4 * tangent
    guess[[0, 2]] = 1.0, -0.53
    path = [corrected(guess, tangent)]
    while len(path) < 2 or path[-1][-1] < 0.7 * tau:
        path.append(corrected(path[-1] + 0.004 * tangent, tangent))
        tangent = (path[-1] - path[-2]) / np.linalg.norm(path[-1] - path[-2])
    frequencies, sizes = np.array(path)[:, -1] / tau, np.hypot(*np.array(path)[:, :2].T)
    fold = int(np.argmin(frequencies))
    rows = np.column_stack([frequencies, sizes, np.arange(len(path)) <= fold])
    return Truth("forcing_frequency", rows.tolist(), [rows[fold, :2].tolist()])


def upper_point(run):
    branch = run.branch
    away = abs(branch["forcing_amplitude"] - 0.027) + (branch["response_amplitude"] < 0.95)
    return int(np.argmin(away))


class Case(NamedTuple):
    campaign: Callable
    truth: Callable
    parent: Callable | None = None
    at: Callable | str = ""
    hopf: float | None = None

    def run(self, out, seed=0, **changes):
        start = {}
        if self.parent:
            earlier = foldtrack.run(self.parent(seed=seed), out / "parent")
            at = self.at(earlier) if callable(self.at) else self.at
            start = {"start_from": earlier.directory, "at": at}
        return foldtrack.run(self.campaign(seed=seed, **changes), out / "run", **start)


def preset(name, tables=(), **changes):
    return foldtrack.load_campaign(name, {**dict(tables), **changes})


def _cycle(guess=6, **constants):
    plant = {f"plant.{name}": value for name, value in constants.items()}
    tables = {**CYCLE, "forcing.frequency": guess, **plant}
    return Case(partial(own, "Cycle", tables), partial(cycle_truth, **constants), hopf=0.0)


def _arm(sign, skew=0.0):
    tables = {**STRUT, "plant.skew": skew}
    way = {"continuation.direction": "up" if sign > 0 else "down"}
    child, parent = (partial(own, "Strut", {**tables, **more}) for more in (way, MEASURED))
    return Case(child, partial(arm_truth, sign, skew), parent, "branch-point")


SLOW_WIND = {
    "plant.model": f"{orbit_plants.__file__}:SlowWind",
    "continuation.parameter": "setting",
    "continuation.rate": 0.05,
}
CASES = {
    "flutter": Case(partial(preset, "flutter"), partial(stored, "flutter"), hopf=17.957),
    "flutter, slow wind": Case(
        partial(preset, "flutter", SLOW_WIND), partial(stored, "flutter", "setting"), hopf=17.957
    ),
    "cycle": _cycle(),
    "cycle, supercritical": _cycle(guess=10, subcritical=-0.02, saturation=0.01, drive=-1),
    "cycle, velocity": _cycle(angle=1.5, shear=-0.1, offset=1e-3),
    "cycle, fast": _cycle(guess=150, natural=210, shear=0.2),
    "cycle from rest": Case(
        partial(own, "Cycle", CYCLE), cycle_truth, partial(own, "Cycle", REST | MEASURED), "hopf"
    ),
    "swing": Case(
        partial(preset, "swing"),
        partial(stored, "swing"),
        partial(preset, "hanging"),
        "period-doubling",
    ),
    "s-curve": Case(partial(own, "Island", S_CURVE), partial(stored, "s-curve")),
    "isola": Case(
        partial(own, "Island", ISOLA),
        partial(stored, "isola"),
        partial(own, "Island", S_CURVE),
        upper_point,
    ),
    "upper arm": _arm(1),
    "lower arm": _arm(-1),
    "transcritical": _arm(1, 0.8),
    "period 3": Case(partial(own, "Thirds", THIRDS), thirds_truth),
}


def misses_in_bars(run, truth):
    """Each point's distance from the true diagram, over its standard error in that direction."""
    history, branch = History(run.directory), run.branch
    space = history.leg.space
    scales = np.array([space.parameter_scales[0], space.response_scale])
    rows = np.array(truth.branch)[:, :2] / scales
    arcs = np.append(0, np.cumsum(np.linalg.norm(np.diff(rows, axis=0), axis=1)))
    curve, along = CubicSpline(arcs, rows), np.linspace(-0.03, arcs[-1] + 0.03, 50_000)
    places = np.column_stack([branch[truth.column], branch[truth.ordinate]]) / scales
    nearest, ratios = along[KDTree(curve(along)).query(places)[1]], []
    for point, place, arc in zip(history.points, places, nearest, strict=True):
        spread, across = np.array(point.spread), curve(arc, 1)[::-1] * [-1, 1]
        rises = spread[:, space.split]
        if truth.ordinate != "mean":
            rises = spread[:, space.fundamental] @ unit(space.locate(point)[space.fundamental])
        error = np.linalg.norm(np.column_stack([spread[:, 0], rises]) @ across)
        ratios.append(abs((place - curve(arc)) @ across) / error)
    return np.array(ratios)


def frequency_miss(run, truth):
    """The largest share by which a cycle's frequency misses that of the true one of its size."""
    sizes, order = np.array(truth.branch)[:, 1], np.argsort(np.array(truth.branch)[:, 1])
    true = np.interp(
        run.branch["response_amplitude"], sizes[order], np.array(truth.frequency)[order]
    )
    return abs(run.branch["forcing_frequency"] / true - 1).max()
