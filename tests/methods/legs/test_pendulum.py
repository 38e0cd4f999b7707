"""The main job, against the reference tables."""

import json
import re

import numpy as np
import pytest

from foldtrack.logs.replay import replay
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.protocols.rig import Change, Steering
from foldtrack.protocols.setup import setup_of
from foldtrack.sim.bench import Bench
from foldtrack.sim.device import Device
from tests import support
from tests.support import PENDULUM_FOLD, amplitude_errors, folds_of, true_amplitude

pytestmark = pytest.mark.usefixtures("no_figures")
RAMP_DOWN = 4  # periods


def test_the_branch_runs_from_the_free_rotation_to_the_end(pendulum):
    branch, summary = pendulum.branch, pendulum.summary
    assert summary["status"] == "finished"
    assert (branch["forcing_amplitude"][0], branch["control_rms"][0]) == (0.02, 0)
    assert branch["mean"][-1] == pytest.approx(-4.3, abs=1e-12)
    assert np.all(np.diff(branch["mean"]) < 0)
    assert (
        np.hypot(100 * np.diff(branch["forcing_amplitude"]), np.diff(branch["mean"])).max() < 0.15
    )
    assert branch["periods"].sum() + RAMP_DOWN == summary["periods"]
    assert summary["startup_periods"] <= 200
    assert summary["periods"] - summary["startup_periods"] <= 280


def test_the_points_and_the_fold_are_true(pendulum):
    assert np.sqrt(np.mean(amplitude_errors(pendulum) ** 2)) < 0.0025
    assert pendulum.branch["residual"].max() <= 5e-3
    (fold,) = pendulum.summary["bifurcations"]
    miss = abs(fold["forcing_amplitude"] - PENDULUM_FOLD)
    assert miss < 1.96 * fold["parameter_error"] < 0.004 * PENDULUM_FOLD


@pytest.mark.long
def test_the_fold_is_true_to_two_parts_in_a_thousand_over_seeds(tmp_path):
    folds = [folds_of(support.run(tmp_path / str(seed), seed=seed))[0] for seed in range(6)]
    assert np.sqrt(np.mean((np.divide(folds, PENDULUM_FOLD) - 1) ** 2)) < 0.002


def test_stability_changes_at_the_fold(pendulum):
    assert np.array_equal(pendulum.branch["stable"], pendulum.branch["mean"] > -np.pi)


def test_the_error_bars_are_of_the_size_of_the_errors(pendulum):
    branch = pendulum.branch
    scores = amplitude_errors(pendulum) * branch["forcing_amplitude"] / branch["parameter_error"]
    assert 0.5 < np.sqrt(np.mean(scores**2)) < 1.4


def test_the_run_directory_is_complete(pendulum):
    directory = pendulum.directory
    assert {path.name for path in directory.glob("[!.]*")} == {
        *("campaign.toml", "journal.sqlite", "events.jsonl"),
        *("branch.csv", "summary.json", "diagram.png"),
    }
    assert json.loads((directory / "summary.json").read_text()) == pendulum.summary
    events = [json.loads(line) for line in (directory / "events.jsonl").read_text().splitlines()]
    assert sum(event["event"] == "point" for event in events) == pendulum.summary["points"]
    assert support.campaign(directory / "campaign.toml") == pendulum.campaign


def test_a_seed_gives_the_same_bytes_in_another_process(pendulum, tmp_path):
    assert support.cli("run", "pendulum", "--out", tmp_path / "again").returncode == 0
    expected = (pendulum.directory / "branch.csv").read_bytes()
    assert (tmp_path / "again" / "branch.csv").read_bytes() == expected


def test_the_real_clock_gives_the_same_orbits_and_replays(tmp_path):
    fast = {"forcing__frequency": 200.0, "plant__stiffness": 2.5e6, "plant__damping": 300.0}
    fast |= {"forcing__amplitude": 1e6, "control__gain": 3e5, "control__derivative_time": 1e-3}
    fast |= {"limits__command": 1e7, "stop__parameter": None, "stop__points": 2}
    virtual, real = (
        support.run(tmp_path / clock, "duffing", rig__clock=clock, **fast)
        for clock in ("virtual", "real")
    )
    assert virtual.summary["points"] == real.summary["points"] == 2
    sizes = [run.branch["response_amplitude"][0] for run in (real, virtual)]
    assert sizes[0] == pytest.approx(sizes[1], abs=0.005)
    assert real.summary["periods"] > virtual.summary["periods"]  # as no order lands at once
    assert replay(real.directory).difference == ""


@pytest.mark.parametrize(("mean", "stays"), [(-2.4, True), (-3.8, False)])
def test_with_the_control_off_only_a_stable_point_stays(pendulum, mean, stays):
    point = np.argmin(np.abs(pendulum.branch["mean"] - mean))
    amplitude, mean = (pendulum.branch[key][point] for key in ("forcing_amplitude", "mean"))
    campaign = support.campaign(rig__loop="device")
    device, decoder = (
        Device(campaign, Bench(campaign), (amplitude, 3.0)),
        Decoder(setup_of(campaign)),
    )

    def hold(mode, periods):
        device.change(Change(device.sample, (amplitude, 3.0), Steering(mode, (mean,))))
        return np.array(list(map(decoder.decode, device.take(64 * periods).counts)))[-64:].mean()

    hold("capture", 20)
    held = hold("track", 40)
    assert np.cos(held - mean) > 0.999
    assert abs(hold("free", 60) - held) < 0.05 if stays else abs(hold("free", 60) - held) > 1


def test_another_pendulum_needs_only_its_plant_and_forcing(tmp_path):
    run = support.run(tmp_path, plant__length=0.35, plant__damping=0.08, forcing__frequency=4.0)
    assert run.summary["status"] == "finished"
    # Averaging gives 2·damping·length/ω, which is 0.7% short for the preset and closer here.
    assert folds_of(run) == [pytest.approx(2 * 0.08 * 0.35 / (8 * np.pi), rel=0.006)]


def test_a_weak_gain_loses_control_says_so_and_keeps_its_points(tmp_path):
    run = support.run(
        tmp_path, control__gain=1, continuation__patience=100, continuation__recoveries=1
    )
    summary = run.summary
    assert summary["status"] == "failed"
    assert "control was lost" in summary["reason"]
    # A rotation cannot be examined, so the controller is only one of the candidates, unless the
    # run has found its last point unchanged and then lost it again.
    twice = "lost twice in one place" in summary["reason"]
    assert ("higher control.gain" in summary["reason"]) == twice
    assert ("controller may not suit" in summary["reason"]) != twice
    assert -4.1 < summary["losses"][-1]["mean"] < -3.8
    assert folds_of(run) == [pytest.approx(PENDULUM_FOLD, rel=0.01)]
    assert np.abs(amplitude_errors(run)).max() < 0.01


def test_the_papers_procedure_finds_the_same_branch(tmp_path):
    run = support.run(tmp_path, "pendulum-paper", seed=1)
    assert folds_of(run) == [pytest.approx(PENDULUM_FOLD, rel=0.01)]
    assert np.sqrt(np.mean(amplitude_errors(run) ** 2)) < 0.015
    assert np.array_equal(run.branch["held_parameter"], run.branch["forcing_amplitude"])


@pytest.mark.long
def test_four_times_the_noise_and_a_coarse_encoder_give_one_fold(tmp_path):
    run = support.run(tmp_path, noise__disturbance=0.0144, noise__encoder_counts=4096)
    assert run.summary["status"] == "finished"
    assert folds_of(run) == [pytest.approx(PENDULUM_FOLD, rel=0.005)]


def test_a_tolerance_below_the_noise_says_what_is_reachable(tmp_path):
    summary = support.run(tmp_path / "a", continuation__tolerance=1e-6).summary
    assert "below the noise" in summary["reason"]
    assert summary["periods"] < 500
    advised = float(re.search(r"about (\S+) reachable", summary["reason"])[1])
    assert advised < 5e-4  # a period's mean has a noise of 6e-4
    run = support.run(tmp_path / "b", continuation__tolerance=advised, stop__points=3)
    assert (run.summary["status"], run.summary["points"]) == ("finished", 3)


def test_a_start_with_no_rotation_is_reported(tmp_path):
    summary = support.run(tmp_path, forcing__amplitude=0.003, continuation__recoveries=0).summary
    assert (summary["status"], summary["points"]) == ("failed", 0)
    assert "no stable orbit" in summary["reason"]


@pytest.mark.long
def test_passes_go_back_and_forth(tmp_path):
    run = support.run(
        tmp_path, continuation__passes=3, forcing__amplitude=0.008, stop__mean=[-3.8, -1.6]
    )
    branch = run.branch
    assert folds_of(run) == [pytest.approx(PENDULUM_FOLD, rel=0.003)] * 3
    assert branch["forcing_amplitude"][branch["pass"] == 2][-1] == 0.008
    clear = np.abs(branch["mean"] + np.pi) > 0.005  # a mean is known to the tolerance
    assert np.array_equal(branch["stable"][clear], branch["mean"][clear] > -np.pi)
    assert np.abs(branch["forcing_amplitude"] / true_amplitude(branch["mean"]) - 1).max() < 0.01


@pytest.mark.parametrize("end", [-3.1, -3.17, -3.25, -3.3])
def test_passes_that_turn_by_the_fold_label_no_point_wrongly(tmp_path, end):
    run = support.run(
        tmp_path,
        continuation__passes=3,
        forcing__amplitude=0.007,
        stop__mean=[end, -1.6],
        continuation__parameter_scale=0.01,
    )
    stable, mean = run.branch["stable"], run.branch["mean"]
    assert np.all(stable[mean > -2.9] == 1)
    assert not np.any(
        stable[np.abs(mean + np.pi) > 0.01] == (mean < -np.pi)[np.abs(mean + np.pi) > 0.01]
    )
    assert folds_of(run) == pytest.approx([PENDULUM_FOLD] * len(folds_of(run)), rel=0.005)


@pytest.mark.parametrize("narrow", [{"rig__counter_bits": 12}, {"rig__loop": "device"}])
def test_a_wrapping_counter_or_a_device_loop_finds_the_same_points(tmp_path, narrow):
    run = support.run(tmp_path, stop__points=5, noise__encoder_counts=40000, **narrow)
    assert run.summary["points"] == 5
    assert np.abs(amplitude_errors(run)).max() < 0.005
