"""Whole runs that measure stability."""

import numpy as np
import pytest

import foldtrack
from benchmarks.stability import CROSSINGS, true_multipliers
from foldtrack.logs.replay import replay
from tests.rigs import shaker_cases

MEASURED = {"stability.measure": True, "rig.loop": "device"}


def test_the_pendulums_multipliers_are_true_and_replay(tmp_path):
    overrides = {"stability.measure": True, "forcing.amplitude": 0.006, "stop.mean": [-3.6, -1.6]}
    run = foldtrack.run(foldtrack.load_campaign("pendulum", overrides), tmp_path)
    branch = run.branch
    truth = true_multipliers("pendulum", branch)
    measured = branch["multiplier_real"] + 1j * branch["multiplier_imag"]
    assert np.mean(abs(measured - truth) <= 0.05 * np.maximum(1, abs(truth))) >= 0.85
    labelled = ~np.isnan(branch["stable"])
    assert labelled.mean() > 0.7
    assert list(branch["stable"][labelled]) == list(abs(truth[labelled]) < 1)
    assert [found["kind"] for found in run.summary["bifurcations"]] == ["fold"]
    assert replay(tmp_path).difference == ""


def test_a_period_doubling_is_found_across_a_resume(tmp_path):
    source, overrides = CROSSINGS["period-doubling"]
    overrides = {**overrides, **MEASURED, "stop.parameter": [0.1, 0.125], "stop.points": 6}
    assert not foldtrack.run(foldtrack.load_campaign(source, overrides), tmp_path).summary[
        "bifurcations"
    ]
    (found,) = foldtrack.resume(tmp_path, {"stop.points": 20}).summary["bifurcations"]
    assert found["kind"] == "period-doubling"
    assert found["forcing_amplitude"] == pytest.approx(0.116286, rel=0.02)  # by shooting


def test_a_torus_is_found_by_probing_every_third_point(tmp_path):
    overrides = {**MEASURED, "stability.every": 3, "stop.parameter": [0.18, 0.22]}
    run = foldtrack.run(foldtrack.load_campaign(CROSSINGS["torus"][0], overrides), tmp_path)
    probed = ~np.isnan(run.branch["multiplier_real"])
    assert list(probed) == list(run.branch["point"] % 3 == 0)
    (found,) = run.summary["bifurcations"]
    assert found["kind"] == "torus"
    assert found["forcing_frequency"] == pytest.approx(0.207138, rel=0.02)  # by shooting


def test_a_damped_second_mode_and_a_bent_spring_leave_the_hopf_point_true(tmp_path):
    at_rest = {"continuation.orbits": None, "continuation.direction": "up", "plant.wind": 12.0}
    at_rest |= {"stop.parameter": [12.0, 20.0], "stop.response_amplitude": None}
    overrides = {**at_rest, "forcing.frequency": 2.0, "stability.measure": True}
    run = foldtrack.run(foldtrack.load_campaign("flutter", overrides), tmp_path)
    hopf = 17.957  # by the eigenvalues of the wing at rest
    (found,) = run.summary["bifurcations"]
    assert abs(found["wind"] - hopf) < 2.5 * found["parameter_error"] < 0.4
    labelled = ~np.isnan(run.branch["stable"])
    assert labelled.mean() > 0.6
    assert list(run.branch["stable"][labelled]) == list(run.branch["wind"][labelled] < hopf)


@pytest.mark.long
@pytest.mark.parametrize("name", ["preset", "acceleration"])
def test_a_measured_force_gives_the_multipliers_of_the_structure_alone(tmp_path, name):
    overrides = {"stability.measure": True, "stability.every": 9, "stop.points": 28}
    run = foldtrack.run(shaker_cases.case("constant-force", name, **overrides), tmp_path)
    truth = np.array(list(shaker_cases.true_multipliers(run)))[::9]
    branch = {column: values[::9] for column, values in run.branch.items()}
    misses = abs(branch["multiplier_real"] + 1j * branch["multiplier_imag"] - truth)
    # With the shaker's damping, the moduli would be about 0.82.
    assert np.all(misses < 4 * branch["multiplier_error"])
    assert np.median(misses) < 0.015
    labelled = ~np.isnan(branch["stable"])
    assert list(branch["stable"][labelled]) == list(abs(truth[labelled]) < 1)
