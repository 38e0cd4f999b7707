"""Self-excited and subharmonic orbits, and branches that set out from an earlier run."""

import shutil
from functools import partial

import numpy as np
import pytest

import foldtrack
from foldtrack import InputError
from foldtrack.logs.history import History
from foldtrack.logs.reader import JournalReader
from foldtrack.logs.replay import replay
from foldtrack.protocols.messages import Order
from tests import journals
from tests.rigs import orbit_cases as cases
from tests.rigs.orbit_cases import CASES, own
from tests.rigs.orbit_plants import Cycle
from tests.rigs.scoring import score
from tests.support import cli

pytestmark = pytest.mark.usefixtures("no_figures")
long = partial(pytest.param, marks=pytest.mark.long)
PROMPT = {"continuation.lag": 0}


def kinds(run):
    return [found["kind"] for found in run.summary["bifurcations"]]


@pytest.fixture(scope="module")
def s_curve(tmp_path_factory):
    return foldtrack.run(own("Island", cases.S_CURVE), tmp_path_factory.mktemp("runs") / "s-curve")


@pytest.fixture(scope="module")
def strut(tmp_path_factory):
    campaign = own("Strut", cases.STRUT | cases.MEASURED)
    return foldtrack.run(campaign, tmp_path_factory.mktemp("runs") / "strut")


@pytest.mark.parametrize("name", [long("period 3"), long("transcritical"), long("cycle from rest")])
def test_the_branch_is_right(tmp_path, name):
    run = CASES[name].run(tmp_path)
    assert score(run.directory, CASES[name].truth()).verdict == "right"
    assert np.isfinite(run.branch["stable"]).mean() > 0.8


@pytest.mark.long
def test_flutter_is_followed_round_its_fold_to_its_hopf_point(tmp_path):
    run, truth = CASES["flutter"].run(tmp_path), cases.stored("flutter")
    found = score(run.directory, truth)
    assert found.verdict == "right" and found.periods <= 2000
    assert cases.frequency_miss(run, truth) < 0.002
    assert kinds(run) == ["fold", "hopf"]
    assert run.summary["bifurcations"][1]["wind"] == pytest.approx(17.957, rel=0.005)


@pytest.mark.long
def test_the_swing_is_born_in_the_hanging_pendulums_period_doubling(tmp_path):
    run = CASES["swing"].run(tmp_path)
    (doubling,) = foldtrack.open_run(tmp_path / "parent").summary["bifurcations"]
    assert doubling["forcing_amplitude"] == pytest.approx(0.01407, rel=0.01)
    assert score(run.directory, cases.stored("swing")).verdict == "right"
    assert run.branch["stable"][[1, -2]].tolist() == [0, 1]
    assert not run.summary["warnings"]
    orbit = run.orbit(-1)
    assert len(orbit["response"]) == 128 and orbit["phase"][64] == pytest.approx(2 * np.pi)
    assert not replay(run.directory).difference


def test_an_isola_closes_and_needs_its_parent_no_more(tmp_path, s_curve):
    parent = shutil.copytree(s_curve.directory, tmp_path / "parent")
    campaign = own("Island", cases.ISOLA, **{"stop.points": 14})
    foldtrack.run(campaign, tmp_path / "run", start_from=parent, at=cases.upper_point(s_curve))
    shutil.rmtree(parent)
    run = foldtrack.resume(tmp_path / "run", {"stop.points": None})
    assert run.summary["reason"] == "the branch closed on itself"
    assert set(run.branch["forcing_amplitude"]) == {0.027}
    assert score(run.directory, cases.stored("isola")).verdict == "right"
    assert not replay(run.directory).difference


def test_a_run_may_start_on_an_unstable_point_and_have_offspring_of_its_own(tmp_path, s_curve):
    middle = int(np.argmin(abs(s_curve.branch["response_amplitude"] - 0.75)))
    campaign = own("Island", cases.ISOLA, **{"stop.points": 3})
    child = foldtrack.run(campaign, tmp_path / "child", start_from=s_curve.directory, at=middle)
    assert child.branch["response_amplitude"][0] == pytest.approx(0.729, abs=0.005)
    assert child.branch["stable"][:2].tolist() == [0, 0]
    frequency = child.branch["forcing_frequency"][2]
    changes = {"stop.points": 1, "forcing.frequency": frequency, "forcing.amplitude": 0.027}
    campaign = own("Island", cases.S_CURVE, **changes)
    last = foldtrack.run(campaign, tmp_path / "last", start_from=child.directory, at=2)
    size = child.branch["response_amplitude"][2]
    assert last.branch["response_amplitude"] == pytest.approx(size, abs=0.005)


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_a_pitchfork_has_two_arms(tmp_path, strut, direction, sign):
    campaign = own("Strut", cases.STRUT, **{"continuation.direction": direction})
    run = foldtrack.run(campaign, tmp_path, start_from=strut.directory, at="branch-point")
    assert score(tmp_path, cases.arm_truth(sign)).verdict == "right"
    assert np.nanmin(run.branch["stable"]) == 1


def test_a_cycle_resumes_and_its_multipliers_lack_the_trivial_one(tmp_path):
    changes = {**PROMPT, **cases.MEASURED, "stop.points": 1, "plant.load": -0.015, "plant.start": 1}
    foldtrack.run(own("Cycle", cases.CYCLE, **changes), tmp_path)
    branch = foldtrack.resume(tmp_path, {"stop.points": 2}).branch
    square = (branch["response_amplitude"] / Cycle.size) ** 2
    load, _, _, frequency = Cycle.truth(square[-1])
    assert branch["load"][-1] == pytest.approx(load, abs=3e-4)
    assert branch["forcing_frequency"][-1] == pytest.approx(frequency, rel=5e-4)
    decay = 2 * square * (0.1 - 0.2 * square) * 2 * np.pi / (1 + Cycle.shear * square)
    assert branch["multiplier_real"] == pytest.approx(np.exp(decay), abs=0.05)
    assert branch["stable"].tolist() == [1, 1]
    assert not replay(tmp_path).difference


@pytest.mark.parametrize("load", [0.03, -0.022])
def test_a_rig_at_rest_is_nudged_on_to_its_cycle(tmp_path, load):
    changes = {**PROMPT, "stop.points": 1, "plant.start": 0, "plant.load": load}
    changes["limits.response"] = [-6e-3, 6e-3]
    branch = foldtrack.run(own("Cycle", cases.CYCLE, **changes), tmp_path).branch
    size = Cycle.size * np.sqrt(max(np.roots([0.1, -0.1, -load])))
    assert branch["response_amplitude"] == pytest.approx([size], rel=0.01)


def test_a_rig_that_never_oscillates_is_told_and_kept_within_its_limits(tmp_path):
    run = foldtrack.run(own("Cycle", cases.CYCLE, **{"plant.load": -0.04}), tmp_path)
    assert run.summary["status"] == "failed" and not run.summary["losses"]
    assert run.summary["reason"].startswith("the rig does not oscillate by itself at load -0.04")


@pytest.mark.long
def test_a_given_period_multiple_waits_for_a_rig_that_rings(tmp_path):
    changes = {"continuation.period_multiple": 3, "plant.start": 0.65, "stop.points": 1}
    run = foldtrack.run(own("Thirds", cases.THIRDS, **changes), tmp_path)
    assert run.branch["response_amplitude"] == pytest.approx([0.9496], abs=0.003)
    assert not run.summary["losses"]


def test_a_subharmonic_start_is_noticed_and_resumes(tmp_path):
    run = foldtrack.run(own("Thirds", cases.THIRDS, **{"stop.points": 1}), tmp_path)
    assert "a subharmonic orbit, of 3 forcing periods" in run.summary["warnings"][0]
    branch = foldtrack.resume(tmp_path, {"stop.points": 2}).branch
    upper = np.array([row for row in cases.thirds_truth().branch if row[2]])[::-1]
    true = np.interp(branch["forcing_frequency"], *upper.T[:2])
    assert branch["response_amplitude"] == pytest.approx(true, abs=0.005) and len(true) == 2
    assert not replay(tmp_path).difference


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rig.loop": "device"}, "of 3 forcing periods, but a device holds orbits of one period"),
        ({"continuation.period_multiple": 2, "plant.start": -0.53}, "repeats after 1"),
    ],
)
def test_a_period_that_cannot_be_followed_is_named(tmp_path, changes, cause):
    run = foldtrack.run(own("Thirds", cases.THIRDS, **changes), tmp_path)
    assert cause in run.summary["reason"] and not run.summary["points"]


@pytest.mark.parametrize(
    ("at", "changes", "cause"),
    [
        (99, {}, "has the points 0 to"),
        ("fold:3", {}, "of bifurcations s-curve has fold, fold"),
        ("hopf", {}, "only a run with stability.measure = true finds that kind"),
        ("period-dubling", {}, "did you mean"),
        (None, {}, "give both"),
        (20, {"rig.latency": 2}, "another rig, as its rig.latency is 1"),
        (20, {"limits.response": [-0.5, 0.5]}, "a limit is in the way to point 20"),
        (3, {"continuation.strategy": "textbook"}, 'continuation.strategy = "adaptive"'),
    ],
)
def test_a_start_that_is_not_there_is_refused_before_the_rig(tmp_path, s_curve, at, changes, cause):
    campaign = own("Island", cases.ISOLA, **changes)
    with pytest.raises(InputError, match=cause):
        foldtrack.run(campaign, tmp_path / "run", start_from=s_curve.directory, at=at)
    assert not (tmp_path / "run").exists()


def test_the_command_refuses_a_run_of_another_rig(tmp_path, s_curve):
    done = cli("run", "duffing", "--out", tmp_path / "run", "--from", s_curve.directory, "--at", 3)
    assert done.returncode == 2 and "is a run of another rig, as its plant.model" in done.stderr


def test_a_rig_that_only_seems_the_same_is_found_out_on_the_stable_orbit(tmp_path, s_curve):
    drift = [{"kind": "drift", "constant": "drive", "size": 2, "duration": 1}]
    campaign = own("Island", cases.ISOLA, faults=drift)
    run = foldtrack.run(campaign, tmp_path, start_from=s_curve.directory, at=20)
    assert "It is another rig, or it has changed" in run.summary["reason"]
    with JournalReader(tmp_path) as reader:
        assert {sent.parameters[0] for sent in reader.latest_messages(500, Order)} == {0.005}


@pytest.mark.long
def test_a_move_from_near_a_resonances_peak_sets_out_the_right_way(tmp_path):
    foldtrack.run(cases.preset("beam", {"stop.points": 14}), tmp_path / "climb")
    sweep = {"continuation.parameter": "amplitude", "stop.parameter": [0.01, 0.04]}
    campaign = cases.preset("beam", {**sweep, "forcing.frequency": 39.5, "stop.points": 1})
    run = foldtrack.run(campaign, tmp_path / "run", start_from=tmp_path / "climb", at=13)
    assert run.branch["response_amplitude"] == pytest.approx([6.92e-4], rel=0.01)


def test_an_earlier_runs_rate_holds_on_the_way_and_on_resuming(tmp_path):
    slow = {**PROMPT, "continuation.rate": 0.1, "stop.points": 4}
    parent = foldtrack.run(own("Strut", cases.STRUT, **slow), tmp_path / "parent")
    load = parent.branch["load"][-1]
    skewed = {"continuation.parameter": "skew", "stop.parameter": [0, 1], "plant.load": load}
    campaign = own("Strut", cases.STRUT, **PROMPT, **skewed, **{"stop.points": 1})
    foldtrack.run(campaign, tmp_path / "run", start_from=parent.directory, at=3)
    assert foldtrack.resume(tmp_path / "run", {"stop.points": 2}).summary["points"] == 2
    loads = [sent.parameters[2] for sent in journals.records(tmp_path / "run", Order)]
    assert loads[0] == 0.3 and loads[-1] == pytest.approx(load)
    assert abs(np.diff(loads)).max() <= 0.1 / 2 + 1e-9


def test_a_fold_on_the_way_to_the_new_forcing_is_named(tmp_path, s_curve):
    campaign = own("Island", cases.ISOLA, **{"forcing.amplitude": 0.018})
    at = cases.upper_point(s_curve)
    run = foldtrack.run(campaign, tmp_path, start_from=s_curve.directory, at=at)
    assert "cannot be moved to 0.018: the orbit ends in a fold near 0.021" in run.summary["reason"]
    assert not History(tmp_path).points
