"""Whole runs that measure stability."""

import numpy as np
import pytest

import foldtrack
from benchmarks.stability import CROSSINGS, true_multipliers
from foldtrack.logs.replay import replay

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
