"""Campaigns on a shaker, each as changes to a preset, and their errors against `reference`."""

from math import tau
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from foldtrack import load_campaign, open_run
from foldtrack.analysis.reference import write_reference
from foldtrack.protocols.plant import set_parameters
from foldtrack.sim.plants.shaker import Shaker
from tests.rigs import shaken
from tests.rigs.truth import Truth

OMEGA = tau * 60


def _plant(name):
    return {"plant.model": f"{shaken.__file__}:{name}"}


def _sensor(derivatives):
    unit = OMEGA**derivatives
    return {
        **_plant("Sensed"),
        "plant.derivatives": derivatives,
        "noise.sensor": 1e-6 * unit,
        "limits.response": [-1.5e-3 * unit, 1.5e-3 * unit],
    }


SOFTENING = {"plant.hardening": -6e5}
JOINT = {**_plant("Joint"), "plant.friction": 0.2, "plant.hardening": 6e5}
BASE = {
    **_plant("OnTable"),
    "noise.sensor": 1e-6,
    "forcing.measured_by": "acceleration",
    "channels.acceleration.noise": 0.003,
}
BUFFERED = {"rig.sample_rate": 5000, "rig.block": 21, "rig.latency": 84}
BACKBONES = {
    "preset": {},
    "softening": SOFTENING,
    "joint": JOINT,
    "base": BASE,
    "velocity": {**_sensor(1), "stop.response_amplitude": [0, 5e-4 * OMEGA]},
    "acceleration": {**_sensor(2), "stop.response_amplitude": [0, 5e-4 * OMEGA**2]},
    "buffered": BUFFERED,
    "device": {"rig.loop": "device"},
    "unmeasured": {"forcing.measured_by": ""},
}
RESPONSES = {
    "preset": {},
    "softening": {**SOFTENING, "forcing.frequency": 54, "stop.parameter": [54, 63]},
    "joint": JOINT,
    "base": {**BASE, "forcing.amplitude": 0.7},
    "acceleration": _sensor(2),
    "s-curve": {
        "continuation.parameter": "amplitude",
        "forcing.amplitude": 0.2,
        "forcing.frequency": 61.0,
        "stop.parameter": [0.2, 1.5],
    },
}
CASES = {"backbone": BACKBONES, "constant-force": RESPONSES}


def case(preset, name, **changes):
    return load_campaign(preset, {**CASES[preset][name], **changes})


def reference_of(campaign, directory):
    write_reference(campaign, directory)
    return open_run(directory)


def diagram_of(reference):
    column, branch = reference.summary["parameter"], reference.branch
    rows = np.column_stack([branch[name] for name in (column, "response_amplitude", "stable")])
    rows[:, 2] = np.nan_to_num(rows[:, 2])
    folds = [[f[column], f["response_amplitude"]] for f in reference.summary["bifurcations"]]
    return Truth(column, rows.tolist(), folds)


class Misses(NamedTuple):
    """Of one column of a backbone, above a tenth of its largest amplitude."""

    shares: np.ndarray
    z: np.ndarray


def backbone_misses(branch, truth):
    """Of the frequency, and of the damping."""
    sizes = branch["response_amplitude"]
    kept = sizes > truth["response_amplitude"].max() / 10
    for name, bar in (("forcing_frequency", "frequency_error"), ("damping_ratio", "damping_error")):
        true = CubicSpline(truth["response_amplitude"], truth[name])(sizes[kept])
        errors = branch[name][kept] - true
        yield Misses(abs(errors / true), errors / branch[bar][kept])


def channel_misses(run, reference):
    """Over their errors, by column, against the nearest true orbit. A held force has no truth."""
    campaign, column = run.campaign, run.summary["parameter"]
    backbone = campaign.continuation.orbits == "backbone"
    scales = campaign.continuation.parameter_scale, campaign.continuation.response_scale

    def places(branch):
        size = branch["response_amplitude"] / scales[1]
        phasor = size * np.exp(1j * branch["response_phase"] * (not backbone))
        return np.column_stack(
            [branch[column] / scales[0] * (not backbone), phasor.real, phasor.imag]
        )

    truth = reference.branch
    nodes = np.arange(len(truth[column]))
    fine = np.linspace(-0.5, nodes[-1] + 0.5, 400_000)
    # The first points may be too small to have a phase, or lie before the reference begins.
    sizes = run.branch["response_amplitude"]
    kept = np.isfinite(run.branch["response_phase"])
    kept &= sizes >= truth["response_amplitude"].min() * backbone
    branch = {name: values[kept] for name, values in run.branch.items()}
    nearest = fine[KDTree(CubicSpline(nodes, places(truth))(fine)).query(places(branch))[1]]
    for name in campaign.channels:
        for part in ("mean", "amplitude", "phase") * (
            backbone or name != campaign.forcing.measured_by
        ):
            own = f"{name}_{part}"
            true = CubicSpline(nodes, np.unwrap(truth[own]) if part == "phase" else truth[own])
            miss = branch[own] - true(nearest)
            miss = np.angle(np.exp(1j * miss)) if part == "phase" else miss
            yield own, miss / branch[f"{own}_error"]


def force_misses(run, campaign):
    """The largest share by which the fundamental misses, and the largest distortion."""
    held = run.branch[f"{campaign.forcing.measured_by}_amplitude"]
    return abs(held / run.branch["forcing_amplitude"] - 1).max(), run.branch["distortion"].max()


def true_multipliers(run):
    """The dominant one of the `shaker` plant's structure alone, about each point's fundamental.

    The spring's third harmonic follows by harmonic balance. The sensor's kind is the campaign's.
    """
    plant, branch = Shaker(), run.branch
    set_parameters(plant, {k: v for k, v in run.campaign.plant.items() if k != "model"})
    natural, order = tau * plant.natural_frequency, run.campaign.plant.get("derivatives", 0)
    for omega, size in zip(
        tau * branch["forcing_frequency"], branch["response_amplitude"], strict=True
    ):
        first = size / omega**order
        bend = natural**2 * plant.hardening * first**2
        third = first * bend / 4 / (9 * omega**2 - natural**2 - 1.5 * bend)

        def rates(time, flat, omega=omega, first=first, third=third):
            x = first * np.cos(omega * time) + third * np.cos(3 * omega * time)
            speed = abs(omega * first * np.sin(omega * time))
            damping = 2 * plant.linear_damping * natural + 2 * plant.drag * speed / plant.mass
            stiffness = natural**2 * (1 + 3 * plant.hardening * x * x)
            return ([[0, 1], [-stiffness, -damping]] @ flat.reshape(2, 2)).ravel()

        end = solve_ivp(rates, (0, tau / omega), [1, 0, 0, 1], rtol=1e-9, atol=1e-12).y[:, -1]
        yield max(np.linalg.eigvals(end.reshape(2, 2)), key=lambda m: (round(abs(m), 9), m.imag))
