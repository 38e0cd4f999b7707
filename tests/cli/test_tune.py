import subprocess
import sys
import tomllib

import pytest

import foldtrack
from foldtrack.logs.replay import replay


def tune(directory, preset, *assignments):
    command = [sys.executable, "-m", "foldtrack", "tune", preset, "--out", directory / "tune"]
    command += [f"--set={assignment}" for assignment in assignments]
    return subprocess.run(command, capture_output=True, text=True)


def folds_with(table, directory, preset, overrides):
    control = {f"control.{key}": value for key, value in tomllib.loads(table)["control"].items()}
    campaign = foldtrack.load_campaign(preset, {"rig.loop": "device", **overrides, **control})
    summary = foldtrack.run(campaign, directory / "run").summary
    assert summary["status"] == "finished"
    assert not summary["losses"]
    return [fold[summary["parameter"]] for fold in summary["bifurcations"]]


@pytest.mark.long
def test_the_pendulum_passes_its_fold_with_the_printed_table(tmp_path):
    done = tune(tmp_path, "pendulum", "control.gain=0.5")
    assert done.returncode == 0
    assert "noise floor" in done.stdout
    assert folds_with(done.stdout, tmp_path, "pendulum", {}) == pytest.approx([4.486e-3], rel=0.01)
    assert replay(tmp_path / "tune").difference == ""


@pytest.mark.long
def test_a_plant_of_negative_input_gain_passes_its_folds_with_the_printed_table(tmp_path):
    done = tune(tmp_path, "duffing", "plant.input_gain=-1", "rig.loop=device")
    shorter = {"plant.input_gain": -1.0, "forcing.frequency": 0.18, "stop.folds": 2}
    folds = folds_with(done.stdout, tmp_path, "duffing", shorter)
    assert folds == pytest.approx([0.24230513, 0.19926437], rel=0.005)


def test_a_rig_that_cannot_be_tuned_prints_no_table(tmp_path):
    done = tune(tmp_path, "duffing", "plant.input_gain=0", "rig.loop=device")
    assert (done.returncode, done.stdout) == (1, "")
    assert "actuator" in done.stderr


@pytest.mark.parametrize("assignment", ["control.law=pyragas", "rig.samples_per_period=8"])
def test_what_cannot_be_tuned_is_refused_before_the_rig_moves(tmp_path, assignment):
    done = tune(tmp_path, "duffing", assignment)
    assert done.returncode == 2
    assert assignment.partition("=")[0] in done.stderr
    assert not (tmp_path / "tune").exists()
