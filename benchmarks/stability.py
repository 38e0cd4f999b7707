"""How true the measured multipliers and bifurcations are, and what they cost in rig time.

Run as `python -m benchmarks.stability [SEEDS]`. The truth is the shooting tables in
tests/reference, and `foldtrack reference` for the period doubling and the torus. It also shows
whether plants pass their folds with the settings that `foldtrack tune` proposes.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import foldtrack
from foldtrack.analysis.reference import write_reference
from foldtrack.campaigns.load import load_campaign
from foldtrack.wiring.execution import Execution

ROOT = Path(__file__).parents[1]
# For each preset: the columns that place a point on its table, in sizes alike, and its folds.
PRESETS = {
    "pendulum": ({"mean": 1.0}, 1),
    "duffing": ({"forcing_frequency": 0.02, "response_amplitude": 1.0}, 2),
}
LARGE_ROTATIONS = {
    "forcing.amplitude": 0.1,
    "limits.amplitude": [0.0, 0.2],
    "continuation.direction": "up",
    "continuation.parameter_scale": 0.02,
    "stop.mean": None,
    "stop.parameter": [0.1, 0.14],
}
CROSSINGS = {
    "period-doubling": ("pendulum", LARGE_ROTATIONS),
    "torus": (ROOT / "examples/forced_van_der_pol.toml", {}),
}
TUNED = [("pendulum", {}), ("duffing", {}), ("duffing", {"plant.input_gain": -1.0})]


def run(source, overrides):
    with tempfile.TemporaryDirectory() as scratch:
        done = foldtrack.run(load_campaign(source, overrides), Path(scratch) / "run")
        return done.summary, done.branch


def true_multipliers(preset, branch):
    """The table's dominant multiplier at each point of a branch.

    A multiplier moves as a square root where a pair splits, so their sum is interpolated instead.
    Their product is exp(−damping·T).
    """
    table = np.genfromtxt(ROOT / f"tests/reference/{preset}_branch.csv", delimiter=",", names=True)
    campaign, sizes = load_campaign(preset), PRESETS[preset][0]
    places, wanted = (
        np.column_stack([rows[name] / size for name, size in sizes.items()])
        for rows in (table, branch)
    )
    frequency = table["forcing_frequency"] if preset == "duffing" else campaign.forcing.frequency
    dominant = table["multiplier_real"] + 1j * table["multiplier_imag"]
    traces = (dominant + np.exp(-campaign.plant["damping"] / frequency) / dominant).real
    arclength = np.r_[0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=1))]
    fine = np.linspace(-arclength[1], arclength[-1], 50_000)
    curve = CubicSpline(arclength, places)(fine)
    nearest = [fine[np.argmin(np.linalg.norm(curve - place, axis=1))] for place in wanted]
    half = CubicSpline(arclength, traces)(nearest) / 2
    product = np.exp(-campaign.plant["damping"] / branch["forcing_frequency"])
    root = np.sqrt(half**2 - product + 0j)
    return half + np.where(root.imag, root, np.sign(half) * root)


def show(name, figure, target="", met=True):
    print(f"  {name:<44}{figure:>10}  {target}{'' if met else '  MISSED'}", flush=True)
    return met


def multipliers(preset, seeds):
    print(f"{preset}, {seeds} seeds")
    close, extra, covered, labelled = [], [], [], []
    wrong = false = unfinished = 0
    for seed in range(seeds):
        summary, branch = run(preset, {"seed": seed, "stability.measure": True})
        plain, _ = run(preset, {"seed": seed})
        truth = true_multipliers(preset, branch)
        miss = abs(branch["multiplier_real"] + 1j * branch["multiplier_imag"] - truth)
        close.append(np.mean(miss <= 0.05 * np.maximum(1, abs(truth))))
        covered.extend(miss <= 1.96 * branch["multiplier_error"])
        labelled.extend(~np.isnan(branch["stable"]))
        wrong += np.count_nonzero(branch["stable"] == (abs(truth) > 1))
        kinds = [found["kind"] for found in summary["bifurcations"]]
        false += len(kinds) - min(kinds.count("fold"), PRESETS[preset][1])
        unfinished += summary["status"] != "finished" or kinds.count("fold") < PRESETS[preset][1]
        extra.append((summary["periods"] - plain["periods"]) / summary["points"])
    worst, cost = min(close), np.median(extra)
    return [
        show("points within 0.05·max(1, |μ|), worst seed", f"{worst:.1%}", "≥ 90%", worst >= 0.9),
        show("the same, mean of the seeds", f"{np.mean(close):.1%}"),
        show("extra periods a point, median", f"{cost:.1f}", "≤ 40", cost <= 40),
        show("points labelled wrongly", wrong, "0", not wrong),
        show("false bifurcations", false, "0", not false),
        show("runs that ended early or missed a fold", unfinished, "0", not unfinished),
        show("points labelled at all", f"{np.mean(labelled):.1%}"),
        show("truth within 1.96 errors", f"{np.mean(covered):.1%}"),
    ]


def crossing(kind, seeds):
    source, overrides = CROSSINGS[kind]
    with tempfile.TemporaryDirectory() as scratch:
        write_reference(load_campaign(source, overrides), Path(scratch) / "run")
        reference = foldtrack.open_run(Path(scratch) / "run").summary
    column = reference["parameter"]
    (truth,) = (found[column] for found in reference["bifurcations"] if found["kind"] == kind)
    print(f"{kind} at {column} {truth:.6g}, {seeds} seeds")
    misses, errors = [], []
    for seed in range(seeds):
        summary, _ = run(source, {**overrides, "seed": seed, "stability.measure": True})
        found = summary["bifurcations"]
        if [one["kind"] for one in found] == [kind]:
            misses.append(abs(found[0][column] / truth - 1))
            errors.append(found[0]["parameter_error"] / truth)
    worst = max(misses, default=np.inf)
    return [
        show("runs that find it and nothing else", len(misses), seeds, len(misses) == seeds),
        show("distance from the truth, worst seed", f"{worst:.3%}", "≤ 2%", worst <= 0.02),
        show("stated error, worst seed", f"{max(errors, default=np.inf):.3%}"),
    ]


def tuning(preset, overrides, seeds):
    print(f"tuning {preset}{''.join(f', {k} = {v}' for k, v in overrides.items())}, {seeds} seeds")
    passed, periods = 0, []
    for seed in range(seeds):
        campaign = load_campaign(preset, {**overrides, "seed": seed})
        with tempfile.TemporaryDirectory() as scratch:
            history = Execution.new(campaign, Path(scratch) / "tune", job="tune").execute()
        periods.append(history.periods)
        if history.proposal:
            keys = ("gain", "derivative_time", "relaxation")
            summary, _ = run(campaign, {f"control.{k}": getattr(history.proposal, k) for k in keys})
            clean = summary["status"] == "finished" and not summary["losses"]
            passed += clean and len(summary["bifurcations"]) == PRESETS[preset][1]
    show("periods of tuning, median", f"{np.median(periods):.0f}")
    return show("runs that pass every fold without a loss", passed, seeds, passed == seeds)


def main():
    seeds = int(sys.argv[1]) if sys.argv[1:] else 10
    met = [all(multipliers(preset, seeds)) for preset in PRESETS]
    met += [all(crossing(kind, seeds)) for kind in CROSSINGS]
    met += [tuning(preset, overrides, seeds) for preset, overrides in TUNED]
    sys.exit(0 if all(met) else 1)


if __name__ == "__main__":
    main()
