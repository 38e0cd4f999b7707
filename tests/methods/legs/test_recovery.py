"""Faults, crashes, resumption and replay."""

import asyncio
import random
import shlex
import shutil

import numpy as np
import pytest
from msgspec.structs import replace

import foldtrack
from foldtrack.campaigns.legs import leg_of
from foldtrack.logs.replay import replay
from foldtrack.methods.control.limits import refusal
from foldtrack.protocols.events import Bifurcation, FoldPoint, Notice, Point, SessionStart
from foldtrack.protocols.messages import Order, Trace
from foldtrack.protocols.setup import setup_of
from foldtrack.sim.clock import VirtualLoop
from tests import journals, support
from tests.ordeal import ordeal
from tests.support import PENDULUM_FOLD, amplitude_errors, folds_of

COARSE = support.ROOT / "tests" / "rigs" / "faults" / "coarse-converter.toml"
pytestmark = pytest.mark.usefixtures("no_figures")


def assert_whole(run):
    assert run.summary["status"] == "finished"
    assert list(run.branch["point"]) == list(range(run.summary["points"]))
    assert np.all(np.diff(run.branch["mean"]) < 0)
    assert np.abs(amplitude_errors(run)).max() < 0.01
    assert folds_of(run) == [pytest.approx(PENDULUM_FOLD, rel=0.005)]
    assert replay(run.directory).difference == ""


def test_replay_is_identical_and_leaves_the_run_alone(pendulum_copy, pendulum):
    before = {path.name: path.read_bytes() for path in pendulum_copy.iterdir()}
    result = replay(pendulum_copy)
    assert (result.difference, result.environment) == ("", [])
    assert (result.periods, result.points) == (
        pendulum.summary["periods"],
        pendulum.summary["points"],
    )
    assert {path.name: path.read_bytes() for path in pendulum_copy.iterdir()} == before


def test_replay_catches_one_altered_sample_and_until_stops_short_of_it(pendulum_copy):
    row, trace = journals.rows(pendulum_copy, Trace)[100]
    counts = np.frombuffer(trace.counts, "<u4").copy()
    counts[7] += 1
    journals.rewrite(pendulum_copy, row, replace(trace, counts=counts.tobytes()))
    difference = replay(pendulum_copy).difference
    assert difference.startswith("controller, period 100: Trace.commands[7] was journalled as")
    early = replay(pendulum_copy, until=100)
    assert (early.difference, early.periods) == ("", 100)


def test_replay_catches_an_altered_point_and_names_another_version(pendulum_copy):
    row, start = journals.rows(pendulum_copy, SessionStart)[0]
    journals.rewrite(pendulum_copy, row, replace(start, version="0.0.1"))
    row, point = journals.rows(pendulum_copy, Point)[2]
    journals.rewrite(pendulum_copy, row, replace(point, residual=0.5))
    result = replay(pendulum_copy)
    assert result.difference.startswith("predictor")
    assert f"journalled as 0.5, replayed as {point.residual}" in result.difference
    assert "version was 0.0.1" in result.environment[0]


def test_results_do_not_depend_on_the_order_of_ready_tasks(tmp_path, monkeypatch):
    settings = {"stop__points": 30, "faults": [{"kind": "drop", "at": 23.98, "duration": 0.05}]}
    support.run(tmp_path / "plain", **settings)
    shuffler, run_once = random.Random(0), asyncio.BaseEventLoop._run_once

    choices = []

    def shuffled(loop):
        choices.append(len(loop._ready) > 1)
        shuffler.shuffle(loop._ready)
        run_once(loop)

    monkeypatch.setattr(VirtualLoop, "_run_once", shuffled, raising=False)
    support.run(tmp_path / "shuffled", **settings)
    plain, mixed = (journals.records(tmp_path / name)[1:] for name in ("plain", "shuffled"))
    assert plain[:-1] == mixed[:-1]
    assert plain[-1] == replace(mixed[-1], time=plain[-1].time)  # of day
    assert sum(choices) > 100


def test_a_crash_between_a_point_and_its_fold_loses_neither(pendulum_copy, pendulum):
    journals.crash_after(pendulum_copy, journals.rows(pendulum_copy, Bifurcation)[0][0] - 1)
    dead = foldtrack.open_run(pendulum_copy)
    assert (dead.summary["status"], dead.summary["alive"]) == ("failed", False)
    assert not np.any(dead.branch["stable"][dead.branch["mean"] < -np.pi] == 1)
    run = foldtrack.resume(pendulum_copy)
    assert_whole(run)
    kept = dead.summary["points"]
    assert np.array_equal(run.branch["mean"][:kept], pendulum.branch["mean"][:kept])
    assert (pendulum_copy / "branch.csv").read_text().count("\n") == run.summary["points"] + 1


def test_a_finished_run_goes_on_when_its_stop_is_moved(tmp_path):
    assert len(folds_of(support.run(tmp_path, stop__mean=[-3.4, -1.6]))) == 1
    assert foldtrack.resume(tmp_path).summary["sessions"] == 1
    assert_whole(foldtrack.resume(tmp_path, {"stop.mean": [-3.9, -1.6], "control.gain": 3.5}))
    assert journals.records(tmp_path, SessionStart)[1].changes == ("control.gain", "stop.mean")


@pytest.mark.parametrize("key", ["stop.parameter", "folds.range"])
def test_a_wider_range_on_resuming_keeps_the_scales(tmp_path, key):
    first = support.run(tmp_path, "duffing-folds", stop__points=2).campaign
    for points in (3, 4):
        resumed = foldtrack.resume(tmp_path, {key: [0.1, 9], "stop.points": points})
        assert (
            leg_of(resumed.campaign).space.parameter_scales == leg_of(first).space.parameter_scales
        )
    assert replay(tmp_path).difference == ""


@pytest.mark.parametrize(("law", "points"), [("pyragas", 4), ("none", 4), ("washout", 1)])
def test_a_baseline_confirms_its_last_point_and_goes_on(tmp_path, law, points):
    support.run(tmp_path, control__law=law, stop__points=points)
    summary = foldtrack.resume(tmp_path, {"stop.points": 6}).summary
    assert (summary["status"], summary["points"], summary["losses"]) == ("finished", 6, [])
    assert "recovered" in [notice.kind for notice in journals.records(tmp_path, Notice)]
    assert replay(tmp_path).difference == ""


@pytest.mark.parametrize("law", ["ptdf", "pyragas"])
def test_a_changed_rig_is_not_spliced_on(tmp_path, law):
    support.run(tmp_path, control__law=law, stop__points=8)
    drift = {"kind": "drift", "constant": "damping", "size": 0.01, "duration": 1}
    summary = foldtrack.resume(tmp_path, {"stop.points": 20, "faults": [drift]}).summary
    assert (summary["status"], summary["points"]) == ("failed", 8)
    assert "no longer holds" in summary["reason"]


@pytest.mark.parametrize("key", ["plant.length", "control.harmonics", "rig.latency"])
def test_resuming_refuses_another_campaign(pendulum_copy, key):
    with pytest.raises(foldtrack.InputError, match=f"{key} cannot change"):
        foldtrack.resume(pendulum_copy, {key: 2})


def test_resuming_never_joins_hardware_to_a_simulation(pendulum_copy):
    with pytest.raises(foldtrack.InputError, match="this run is of a simulation"):
        foldtrack.resume(pendulum_copy, {"rig.port": "COM3"})


@pytest.mark.long
def test_a_late_pass_that_never_visits_the_start_resumes(tmp_path):
    window = {"stop__mean": [-4.0, -3.6], "forcing__amplitude": 0.01, "continuation__passes": 7}
    support.run(tmp_path, continuation__parameter_scale=0.01, stop__points=36, **window)
    run = foldtrack.resume(tmp_path, {"stop.points": None})
    branch = run.branch
    assert (
        journals.records(tmp_path, SessionStart)[1].period
        > branch["periods"][branch["pass"] <= 4].sum()
    )
    assert (run.summary["status"], run.summary["losses"]) == ("finished", [])
    assert (branch["pass"][-1], len(folds_of(run))) == (7, 1)
    assert np.all(branch["stable"][branch["pass"] > 1] == 0)
    assert replay(tmp_path).difference == ""


def test_the_response_limit_is_not_taken_for_weak_control(tmp_path):
    run = support.run(tmp_path, "duffing", limits__response=[-2.5, 2.5])
    assert run.summary["reason"].startswith("a limit is in the way")
    assert 2.2 < run.branch["response_amplitude"].max() < 2.5


@pytest.mark.parametrize("place", ["copy/evil.py", "beside.py"])
@pytest.mark.parametrize("key", ["plant.model", "plant.Model", "rig.driver"])
def test_resuming_runs_no_code_on_the_journals_word(pendulum_copy, tmp_path, key, place):
    (tmp_path / place).write_text("raise SystemExit('it ran')")
    row, start = journals.rows(pendulum_copy, SessionStart)[0]
    table, name = key.split(".")
    start.campaign[table][name] = f"{tmp_path / place}:Evil"
    journals.rewrite(pendulum_copy, row, start)
    with pytest.raises(foldtrack.InputError, match="runs no code on a journal's word"):
        foldtrack.resume(pendulum_copy)
    assert replay(pendulum_copy, until=5).difference == ""


def test_ones_own_code_resumes_plainly_and_a_strangers_once_it_is_named(tmp_path, monkeypatch):
    plant, out = tmp_path / "my plant.py", tmp_path / "run"
    plant.write_text("from foldtrack.sim.plants.pendulum import Pendulum as Mine")
    support.run(out, plant__model=f"{plant}:Mine", stop__points=1)
    assert foldtrack.resume(out, {"stop.points": 2}).summary["points"] == 2

    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "another user"))
    with pytest.raises(foldtrack.InputError) as refused:
        foldtrack.resume(out)
    _, *words = shlex.split(str(refused.value).splitlines()[-1])
    assert support.cli(*words).returncode == 0
    assert foldtrack.resume(out, {"stop.points": 3}).summary["points"] == 3

    inside = shutil.copy(plant, out)
    foldtrack.resume(out, {"plant.model": f"{inside}:Mine"})
    with pytest.raises(foldtrack.InputError, match="lies in its directory"):
        foldtrack.resume(out)


@pytest.mark.parametrize("loop", ["host", "device"])
@pytest.mark.long
def test_a_hard_kick_is_recovered_from(tmp_path, loop):
    run = support.run(tmp_path, rig__loop=loop, faults=[{"kind": "kick", "at": 100, "size": -15}])
    assert_whole(run)
    assert len(run.summary["losses"]) == 1
    assert [notice.kind for notice in journals.records(tmp_path, Notice)] == ["recovered"]


def test_glitches_and_short_gaps_spoil_nothing(tmp_path):
    glitches = [{"kind": "glitch", "at": at, "size": 2.5} for at in range(5, 120, 7)]
    gaps = [{"kind": "drop", "at": at + 0.3, "duration": 0.04} for at in range(8, 120, 11)]
    run = support.run(tmp_path, faults=glitches + gaps)
    assert_whole(run)
    assert not run.summary["losses"]
    assert sum(len(trace.lost) for trace in journals.records(tmp_path, Trace)) > 60


@pytest.mark.parametrize(
    ("preset", "at", "more"),
    [
        ("pendulum", 0, {}),
        ("pendulum", 30, {}),
        ("duffing", 300, {}),
        ("buckling", 30, {"noise__sensor": 0}),
    ],
)
def test_a_frozen_sensor_stops_the_run(tmp_path, preset, at, more):
    run = support.run(tmp_path, preset, faults=[{"kind": "freeze", "at": at}], **more)
    assert run.summary["status"] == "failed"
    assert "frozen" in run.summary["reason"]
    assert run.summary["rig_seconds"] < at + 12 / run.campaign.forcing.frequency
    assert replay(tmp_path).difference == ""


@pytest.mark.parametrize(("bits", "gain"), [(10, 4.0), (12, None)])
@pytest.mark.long
def test_a_quiet_coarse_converter_is_not_frozen_and_its_step_is_in_the_bars(tmp_path, bits, gain):
    run = support.run(tmp_path, COARSE, plant__bits=bits, control__gain=gain)
    x, load = run.branch["mean"], run.branch["load"]
    misses = (x**3 - x - load) / np.hypot(1, 3 * x * x - 1)
    assert np.mean(abs(misses) < 1.96 * run.branch["distance_error"]) >= 0.9
    assert np.all(abs(misses) < 4 * run.branch["distance_error"])
    assert run.summary["status"] == "finished"
    folds = run.summary["bifurcations"]
    assert [fold["load"] for fold in folds] == pytest.approx([0.3849, -0.3849], rel=0.01)


@pytest.mark.long
def test_a_converter_too_coarse_for_the_tolerance_is_named(tmp_path):
    tight = {"continuation__tolerance": 2e-3, "continuation__patience": 40}
    # One step of the sensor kicks the command by 8, and hunting adds up to three such kicks. At
    # the campaign's own limit of 10, rounding decides whether that ends as a loss of control.
    run = support.run(tmp_path, COARSE, plant__bits=8, limits__command=40.0, **tight)
    assert run.summary["reason"].startswith("the sensor moves in steps of 0.016")
    assert run.summary["reason"].endswith("raise continuation.tolerance to 0.02 or more")
    run = foldtrack.resume(tmp_path, {"continuation.tolerance": 0.02})
    assert (run.summary["status"], run.summary["losses"]) == ("finished", [])
    assert folds_of(run, "load") == pytest.approx([0.3849, -0.3849], abs=0.02)


def test_a_coarse_converter_that_freezes_at_rest_is_noticed_at_the_next_step(tmp_path):
    run = support.run(tmp_path, COARSE, faults=[{"kind": "freeze", "at": 30}])
    assert "frozen" in run.summary["reason"]
    later = [point for point in journals.records(tmp_path, Point) if point.rig_seconds > 30]
    assert len(later) <= 1
    assert replay(tmp_path).difference == ""


def test_the_forcings_amplitude_never_goes_below_zero(tmp_path):
    sweep = {"continuation__parameter": "amplitude", "continuation__direction": "down"}
    run = support.run(tmp_path, "duffing", stop__parameter=[-1, 1], **sweep)
    summary = run.summary
    assert (summary["status"], summary["reason"]) == (
        "finished",
        "the forcing's amplitude reached 0",
    )
    assert min(held.parameters[0] for held in journals.records(tmp_path, Order)) == 0
    assert refusal(setup_of(run.campaign), (-1e-6, 0.2)) == "amplitude -1e-06 is impossible"


def test_a_silent_sensor_is_not_driven_blind(tmp_path):
    summary = support.run(tmp_path, faults=[{"kind": "drop", "at": 30, "duration": 1000}]).summary
    assert summary["reason"] == "the sensor gave no reading for 128 samples"
    assert summary["rig_seconds"] < 33
    assert replay(tmp_path).difference == ""


@pytest.mark.parametrize(
    ("preset", "gain"), [("pendulum", -5), ("duffing", -0.4), ("buckling", -4)]
)
def test_a_gain_of_the_wrong_sign_ends_the_run_soon(tmp_path, preset, gain):
    summary = support.run(tmp_path, preset, control__gain=gain).summary
    assert "check the sign" in summary["reason"]
    traces = journals.records(tmp_path, Trace)
    commands = np.frombuffer(b"".join(trace.commands for trace in traces), "<f4")
    assert np.count_nonzero(np.abs(commands) > 9.9) < 64 * 25


def test_a_continued_constant_has_a_limit_too(tmp_path):
    run = support.run(tmp_path, "buckling", limits__parameter=[-1.5, -0.7])
    assert "outside limits.parameter" in run.summary["reason"]
    assert -0.75 < run.branch["load"].max() <= -0.7


def test_a_constant_of_a_fold_curve_is_held_within_its_range(tmp_path):
    folds = {"folds__parameter": "stiffness", "folds__range": [-1.1, -0.9], "stop__folds": 1}
    run = support.run(tmp_path, "buckling", **folds)
    assert run.summary["status"] == "finished"
    assert list(run.folds["stiffness"][[0, -1]]) == [-1.1, -0.9]
    assert "outside folds.range" in refusal(setup_of(run.campaign), (0.0, 2.0, 0.0, -0.899))


def test_measuring_stability_on_resuming_keeps_the_earlier_labels(tmp_path):
    support.run(tmp_path, stop__points=3)
    branch = foldtrack.resume(tmp_path, {"stop.points": 4, "stability.measure": True}).branch
    assert list(branch["stable"]) == [1, 1, 1, 1]
    assert list(np.isnan(branch["multiplier_real"])) == [True, True, True, False]


WITNESS = """
from pathlib import Path
from foldtrack.sim.plants.pendulum import Pendulum

class Witness(Pendulum):
    def acceleration(self, *arguments):
        if self.amplitude not in felt:
            felt.add(self.amplitude)
            Path(__file__).with_suffix(".txt").write_text(" ".join(map(str, felt)))
        return super().acceleration(*arguments)

felt = set()
"""


def test_no_trial_passes_a_limit_and_the_run_ends_with_it(tmp_path_factory, tmp_path):
    plant = tmp_path_factory.mktemp("plant") / "witness.py"
    plant.write_text(WITNESS)
    limits = {"limits__amplitude": [0.015, 0.03], "limits__command": 14.1}
    summary = support.run(tmp_path, plant__model=f"{plant}:Witness", **limits).summary
    reached = np.loadtxt(plant.with_suffix(".txt"))
    assert "outside limits.amplitude" in summary["reason"]
    assert len(summary["losses"]) == 4
    assert min(point.parameters[0] for point in journals.records(tmp_path, Order)) < 0.015
    assert np.float32(0.015) <= min(reached)  # the ramps go no lower either
    assert any(0.015 < amplitude < 0.0155 for amplitude in reached)
    commands = np.frombuffer(b"".join(t.commands for t in journals.records(tmp_path, Trace)), "<f4")
    assert 14.09 < float(np.abs(commands).max()) <= 14.1


@pytest.mark.long
def test_a_fold_curve_resumes(tmp_path):
    short = {"forcing__amplitude": 0.008, "folds__range": [2.8, 3.3]}
    support.run(tmp_path / "run", "pendulum-folds", **short)
    copy = shutil.copytree(tmp_path / "run", tmp_path / "copy")
    journals.crash_after(copy, journals.rows(copy, FoldPoint)[1][0] + 20)
    frequencies = foldtrack.resume(copy).folds["forcing_frequency"]
    assert list(frequencies[[0, -1]]) == [2.8, 3.3]
    assert np.all(np.diff(frequencies) > 0)
    assert replay(copy).difference == ""


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 94])  # the last two are knocked at their first point
@pytest.mark.long
def test_random_faults_and_crashes_end_well(tmp_path, seed):
    assert ordeal(tmp_path, seed).complaints == []


def test_a_light_knock_within_a_record_falsifies_no_point(tmp_path):
    run = support.run(
        tmp_path, seed=20, faults=[{"kind": "kick", "at": t, "size": 4} for t in (60, 85)]
    )
    errors = support.amplitude_errors(run) * run.branch["forcing_amplitude"]
    assert (run.summary["status"], run.summary["losses"]) == ("finished", [])
    assert np.abs(errors / run.branch["parameter_error"]).max() < 4
