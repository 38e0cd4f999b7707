"""The stepped sine, asked for or forced by a long delay, against a beam's harmonic balance."""

import json
import re

import numpy as np
import pytest

import foldtrack
from foldtrack.cli.wording import describe
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.protocols.messages import Order
from foldtrack.view.plots import plots_of
from tests import journals, support
from tests.actors.test_servo import LIMIT, bench, record_in
from tests.rigs.witnessed import DAMPING, NATURAL, SIZE
from tests.support import DUFFING_FOLDS, PENDULUM_FOLD

pytestmark = pytest.mark.usefixtures("no_figures")
STEPPED = {"control__law": "none"}
#: A card that is over thirty periods late.
LATE = {"rig__block": 700, "rig__latency": 2100}


def beam(folder, mishap=(), **overrides):
    return foldtrack.run(bench(folder, mishap, **overrides), folder / "run")


def force_errors(run):
    """The share by which the forcing differs from what each of the beam's orbits would need."""
    branch = run.branch
    pace, size = branch["forcing_frequency"] / NATURAL, branch["response_amplitude"] / SIZE
    needed = size * np.hypot(1 - pace**2 + 0.75 * 0.137 * size**2, 2 * DAMPING * pace)
    return abs(needed / (2.1 * DAMPING * branch["forcing_amplitude"]) - 1)


@pytest.fixture(scope="module")
def duffing(tmp_path_factory):
    return support.run(
        tmp_path_factory.mktemp("both"), "duffing", continuation__passes=2, **STEPPED
    )


def test_up_and_down_it_jumps_at_the_folds_and_claims_none(duffing):
    summary = duffing.summary
    assert (summary["status"], summary["bifurcations"], summary["losses"]) == ("finished", [], [])
    assert [jump["pass"] for jump in summary["jumps"]] == [1, 2]
    for key in ("forcing_frequency", "to_parameter"):
        assert [jump[key] for jump in summary["jumps"]] == pytest.approx(DUFFING_FOLDS, rel=0.003)
    assert duffing.branch["stable"].all()
    assert not duffing.branch["control_rms"].any()
    assert replay(duffing.directory).difference == ""


def test_its_points_lie_on_the_true_branch(duffing):
    truth, branch = support.table("duffing_branch"), duffing.branch
    columns = ("forcing_frequency", "response_amplitude")
    line, points = (np.column_stack([table[c] for c in columns]) for table in (truth, branch))
    fine = np.linspace(line[:-1], line[1:], 100).reshape(-1, 2)
    apart = np.linalg.norm((points[:, None] - fine) / np.ptp(points, axis=0), axis=2)
    assert apart.min(axis=1)[points[:, 0] > line[0, 0]].max() < 0.003


def test_a_jump_is_marked_and_told_and_no_line_crosses_it(duffing):
    history = History(duffing.directory)
    series = plots_of([history], [""])["diagram"][0].series
    assert {"jump-up", "jump-down"} <= {marks.role for marks in series}
    rises = np.concatenate([abs(np.diff(marks.y)) for marks in series if marks.role == "line"])
    assert np.nanmax(rises) < 0.15 * duffing.branch["response_amplitude"].max()
    assert sum(line.startswith("jump between") for line in describe(history)) == 2


def test_a_given_increment_and_dwell_are_kept(tmp_path):
    keys = {"continuation__increment": 0.25, "continuation__dwell": 120, "stop__points": 4}
    run = beam(tmp_path, **keys, **STEPPED)
    assert run.branch["forcing_frequency"] == pytest.approx([38, 38.25, 38.5, 38.75])
    assert run.branch["periods"].min() >= 120
    assert force_errors(run).max() < 0.01


@pytest.mark.long
def test_it_resumes_on_the_orbit_that_only_a_sweep_reaches(tmp_path):
    first = support.run(tmp_path, "duffing", stop__parameter=[0.1114, 0.23], **STEPPED).summary
    summary = foldtrack.resume(tmp_path, {"stop.parameter": [0.1114, 0.26]}).summary
    assert (first["jumps"], summary["status"]) == ([], "finished")
    (jump,) = summary["jumps"]
    assert jump["forcing_frequency"] == pytest.approx(DUFFING_FOLDS[0], rel=0.003)
    assert replay(tmp_path).difference == ""


@pytest.mark.long
def test_a_rotation_that_falls_has_jumped_to_no_orbit(tmp_path):
    summary = support.run(tmp_path, forcing__amplitude=0.006, **STEPPED).summary
    (jump,) = summary["jumps"]
    assert (summary["status"], jump["to_mean"]) == ("finished", None)
    assert jump["forcing_amplitude"] == pytest.approx(PENDULUM_FOLD, rel=0.03)


@pytest.mark.long
def test_a_measured_force_is_held_and_jumps_at_the_structures_folds(tmp_path):
    run = support.run(tmp_path, "constant-force", continuation__passes=2, **STEPPED)
    truth = json.loads((support.ROOT / "tests/reference/constant-force.json").read_text())
    jumps = [[j["forcing_frequency"], j["response_amplitude"]] for j in run.summary["jumps"]]
    assert np.all(abs(np.divide(jumps, truth["folds"]) - 1) < (0.002, 0.15))
    assert run.branch["force_amplitude"] == pytest.approx(run.campaign.forcing.amplitude, rel=0.01)


@pytest.mark.parametrize("gain", [0, 0.7])
def test_a_failing_amplifier_is_no_jump(tmp_path, gain):
    run = beam(tmp_path, {"amplifier": gain, "at": 400}, **STEPPED)
    assert (run.summary["status"], run.summary["jumps"]) == ("failed", [])
    assert "amplifier" in run.summary["reason"]
    assert force_errors(run).max() < 0.01


@pytest.mark.long
def test_where_no_feedback_holds_the_stable_parts_are_measured(tmp_path):
    wide = {"limits__response": [-3 * SIZE, 3 * SIZE], "stop__parameter": [38, 46]}
    card = {**LATE, "forcing__amplitude": 1.6}
    run = beam(tmp_path, continuation__recoveries=0, **card, **wide)
    summary = run.summary
    assert summary["status"] == "finished"
    jumps = [jump["forcing_frequency"] for jump in summary["jumps"]]
    assert jumps == pytest.approx([44.5, 41.26], abs=0.1)
    assert force_errors(run).max() < 0.06  # the balance of one harmonic is no better at the peak
    assert record_in(tmp_path).motion.max() < 3 * SIZE
    assert replay(run.directory).difference == ""
    advised = re.search(r"lacks unstable orbits.*rig.latency = (\d+)", summary["warnings"][-1])
    (tmp_path / "short").mkdir()
    card |= {"rig__latency": int(advised[1]), "rig__block": int(advised[1]) // 3}
    assert len(support.folds_of(beam(tmp_path / "short", **card, **wide))) == 2


def test_a_sensors_offset_is_not_taken_for_an_orbit_beyond_the_limits(tmp_path):
    run = beam(tmp_path, {"offset": 20}, stop__points=2, **STEPPED)
    assert run.summary["status"] == "finished"


def test_it_stops_short_of_a_jump_that_a_late_guard_could_not_catch(tmp_path):
    down = {"forcing__frequency": 44, "stop__parameter": [38, 44], "forcing__amplitude": 5}
    run = beam(tmp_path, continuation__direction="down", **down, **LATE, **STEPPED)
    assert "about to jump" in run.summary["reason"]
    assert record_in(tmp_path).motion.max() < LIMIT


@pytest.mark.parametrize("share", [0.2, 0.45])
def test_a_late_card_brings_the_forcing_on_slowly_enough_for_the_guard(tmp_path, share):
    start = {"forcing__frequency": 40.3, "stop__parameter": [40.3, 43.6]}
    run = beam(tmp_path, limits__response=[-share * SIZE, share * SIZE], **start, **LATE)
    assert "a limit is in the way at the start" in run.summary["reason"]
    assert record_in(tmp_path).motion.max() < share * SIZE


def test_a_block_of_many_slow_periods_is_no_stall(tmp_path):
    keys = {"rig__block": 1000, "rig__latency": 3000, "stop__points": 2}
    assert support.run(tmp_path, "duffing", **keys, **STEPPED).summary["status"] == "finished"
    assert {order.steering.mode for order in journals.records(tmp_path, Order)} == {"free"}
