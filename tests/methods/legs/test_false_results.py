"""Control settings that invite a false result: there must be none, and any end names its cause."""

import re

import numpy as np
import pytest

import foldtrack
from foldtrack.protocols.events import Chosen
from foldtrack.protocols.messages import Order, Trace
from tests import journals, support
from tests.rigs import FAULTS
from tests.rigs.scoring import score
from tests.rigs.truth import Truth

pytestmark = pytest.mark.usefixtures("no_figures")


def attempt(out, name, **overrides):
    run = support.run(out, FAULTS / f"{name}.toml", **overrides)
    return run, score(out, Truth.read(FAULTS / f"{name}.json"))


def commands_of(directory):
    traces = journals.records(directory, Trace)
    return np.frombuffer(b"".join(trace.commands for trace in traces), "<f4").reshape(-1, 64)


@pytest.mark.parametrize("name", ["no-folds", "beyond-the-peak", "small-error-bar"])
@pytest.mark.long
def test_the_branch_is_right_and_its_folds_lie_within_their_bars(tmp_path, name):
    _, result = attempt(tmp_path, name)
    assert result.verdict == "right", result.figures
    assert np.abs(result.fold_z).max() < 3


@pytest.mark.parametrize("strategy", ["adaptive", "textbook"])
@pytest.mark.long
def test_a_harmonic_that_the_control_fights_is_named(tmp_path, strategy):
    run, result = attempt(tmp_path, "false-orbits", continuation__strategy=strategy)
    assert result.verdict == "failed", result.figures
    assert "control.harmonics = 3" in run.summary["reason"]


@pytest.mark.parametrize("strategy", ["adaptive", "textbook"])
def test_too_few_harmonics_for_a_rotation_give_no_point_under_control(tmp_path, strategy):
    run = support.run(tmp_path, control__law="fourier", continuation__strategy=strategy)
    assert not np.any(run.branch["control_rms"])
    assert "control.harmonics = 1" in run.summary["reason"]


def test_a_baseline_widens_its_bars_by_the_control_that_it_leaves(tmp_path):
    run = support.run(tmp_path, control__law="washout", stop__points=4)
    truth, branch = support.table("pendulum_branch")[:25], run.branch
    order = np.argsort(truth["forcing_amplitude"])
    means = np.interp(
        branch["forcing_amplitude"], truth["forcing_amplitude"][order], truth["mean"][order]
    )
    misses = abs(branch["mean"] - means)[1:]
    assert np.all((misses > 0.01) & (misses < 1.96 * branch["distance_error"][1:]))
    assert "suits equilibria only" in run.summary["warnings"][0]


@pytest.mark.parametrize("gain", [4390, 20000])
def test_a_gain_that_shakes_a_higher_mode_is_stopped_at_once_and_for_good(tmp_path, gain):
    run, result = attempt(tmp_path, "spill-over", control__gain=gain)
    assert result.verdict == "failed"
    shaken = float(re.search(r"shakes the rig at (\S+) Hz", run.summary["reason"])[1])
    assert min(abs(shaken / mode - 1) for mode in (148, 415)) < 0.1  # the rig's higher modes
    assert "lower control.gain" in run.summary["reason"]
    assert np.count_nonzero(np.any(abs(commands_of(tmp_path)) > 5.4, axis=1)) <= 10
    modes = [setpoint.steering.mode for setpoint in journals.records(tmp_path, Order)]
    assert "capture" not in modes


def test_noise_that_clips_the_command_is_named(tmp_path):
    summary = support.run(tmp_path, "duffing", noise__sensor=0.1, limits__command=1.0).summary
    assert "limits.command" in summary["reason"]
    assert "lower control.gain" in summary["reason"]
    assert summary["periods"] < 60


@pytest.mark.long
def test_the_runs_own_controller_is_designed_again_if_it_shakes_a_mode_that_was_not_seen(tmp_path):
    campaign = foldtrack.load_campaign(FAULTS / "hidden-mode.toml")
    run = foldtrack.run(campaign, tmp_path)
    first, *later = journals.records(tmp_path, Chosen)
    assert "too strong" in later[0].findings
    assert later[-1].values["control.gain"] != first.values["control.gain"]
    assert (run.summary["status"], len(run.summary["bifurcations"])) == ("finished", 2)
