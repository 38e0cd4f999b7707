"""A parameter that may only change slowly, or that follows its setting slowly."""

from itertools import pairwise

import numpy as np
import pytest

import foldtrack
from foldtrack.logs.replay import replay
from foldtrack.protocols.events import Point, SessionStart
from foldtrack.protocols.messages import Order, Trace
from tests import journals, support
from tests.rigs import FAULTS

pytestmark = pytest.mark.usefixtures("no_figures")
LAGGING = FAULTS / "lagging-load.toml"
QUICK = {"rig__samples_per_period": 16, "control__derivative_time": 0.5}
FOLDS = [0.3849, -0.3849]


def assert_on_the_branch(run):
    branch = run.branch
    mean = branch["mean"]
    distance = abs(branch["load"] - mean**3 + mean) / np.hypot(1, 3 * mean**2 - 1)
    assert distance.max() < 0.003
    assert np.sqrt(np.mean((distance / branch["distance_error"]) ** 2)) < 2


@pytest.mark.long
@pytest.mark.parametrize("channels", [{}, {"load": {}}, {"load": {"noise": 0.003}}], ids=str)
def test_a_lagging_load_gives_both_folds(channels, tmp_path):
    run = support.run(tmp_path, LAGGING, channels=channels, **QUICK)
    assert support.folds_of(run, "load") == pytest.approx(FOLDS, rel=0.01)
    assert_on_the_branch(run)


@pytest.mark.parametrize("lag", [0.05, 1.0, pytest.param(30.0, marks=pytest.mark.long)])
def test_a_lag_without_a_read_back_is_measured_and_waited_for(lag, tmp_path):
    run = support.run(tmp_path, LAGGING, plant__lag=lag, stop__points=4, **QUICK)
    found = run.summary["chosen"]["continuation.lag"]
    assert found == 0 if lag < 0.5 else 0.8 * lag < found < 1.1 * lag + 1
    assert_on_the_branch(run)
    assert foldtrack.open_run(tmp_path).campaign.continuation.lag == found
    assert_on_the_branch(foldtrack.resume(tmp_path, {"stop.points": 5}))
    assert not replay(tmp_path).difference


def test_a_lag_that_outlasts_all_patience_is_named(tmp_path):
    run = support.run(tmp_path, LAGGING, plant__lag=600, continuation__patience=30, **QUICK)
    assert "parameter lags" in run.summary["reason"]
    assert run.summary["points"] == 0


def test_the_parameter_is_what_its_read_back_reads(tmp_path):
    rig = {"plant__lag": 1.0, "plant__calibration": 0.9, "channels": {"load": {"unit": "N"}}}
    run = support.run(tmp_path, LAGGING, stop__points=6, **rig, **QUICK)
    assert_on_the_branch(run)
    assert run.branch["load_mean"] == pytest.approx(run.branch["load"], abs=5e-4)
    assert not replay(tmp_path).difference


def test_a_read_back_that_does_not_follow_is_named(tmp_path):
    rig = {"plant__lag": 0.5, "plant__calibration": 0.01, "channels": {"load": {}}}
    summary = support.run(tmp_path, LAGGING, **rig, **QUICK).summary
    assert summary["reason"].startswith("the read-back load stands at -0.01")
    assert summary["points"] == 0


def sent_loads(directory):
    """The rig time and the value of each load that the rig was given, arming included."""
    seconds = 0.0
    for record in journals.records(directory, SessionStart, Order, Trace):
        if isinstance(record, Trace):
            seconds = record.rig_seconds
        else:
            yield seconds, (record.parameters or [0, 0, -1.0])[2]


def test_the_rate_holds_through_a_recovery_and_a_crash(tmp_path):
    kick = {"kind": "kick", "at": 100, "size": 8}
    settings = {"continuation__rate": 0.02, "faults": [kick], "stop__points": 14}
    run = support.run(tmp_path, "buckling", **settings, **QUICK)
    assert run.summary["losses"][0]["load"] > -0.7
    journals.crash_after(tmp_path, journals.rows(tmp_path, Point)[12][0])
    assert_on_the_branch(foldtrack.resume(tmp_path))
    stairs = [(b[0], abs(b[1] - a[1])) for a, b in pairwise(sent_loads(tmp_path)) if a[1] != b[1]]
    assert max(size for _, size in stairs) <= 0.02 / 2 * (1 + 1e-9)
    assert np.diff([time for time, _ in stairs][:100]).min() >= 0.5 - 1e-9
    assert sum(size for _, size in stairs) > 2  # twice back to the start, and out again
    assert not replay(tmp_path).difference


def test_a_parameter_without_a_visible_effect_gets_a_warning(tmp_path):
    unseen = {"continuation__parameter": "damping", "continuation__lag": None, "stop__points": 1}
    run = support.run(tmp_path, "buckling", stop__parameter=[0.5, 1], **unseen, **QUICK)
    assert run.summary["warnings"][0].startswith("a step of damping had no clear effect")


def test_a_rate_does_not_hide_the_lag(tmp_path):
    run = support.run(tmp_path, LAGGING, continuation__rate=0.002, stop__points=2, **QUICK)
    assert run.summary["chosen"]["continuation.lag"] == pytest.approx(5.5, abs=1)


def test_a_read_back_with_a_dead_time_is_waited_for(tmp_path):
    rig = {"plant__model": f"{FAULTS / 'heated.py'}:Piped", "channels": {"load": {"noise": 1e-3}}}
    run = support.run(tmp_path, LAGGING, stop__points=2, **rig, **QUICK)
    assert_on_the_branch(run)
    sent = [load for _, load in sent_loads(tmp_path)]
    assert -1.001 < min(sent) <= max(sent) < run.branch["load"][-1] + 0.02


def test_new_limits_cannot_make_the_parameter_jump(tmp_path):
    support.run(tmp_path, "buckling", continuation__rate=0.1, stop__points=6, **QUICK)
    with pytest.raises(foldtrack.InputError, match="forbids a jump"):
        foldtrack.resume(tmp_path, {"limits.parameter": [-1.1, -0.9], "stop.points": 8})


@pytest.mark.parametrize(
    ("source", "keys", "seconds"),
    [
        ("flutter", {"continuation__rate": 0.0005}, 108),
        ("flutter", {"continuation__lag": 500}, 30),
        ("duffing", {"continuation__strategy": "textbook"}, 1000),
        ("duffing", {"stability__measure": True, "stability__periods": 1000}, 900),
        ("survey", {}, 1),
    ],
    ids=["a ramp", "a lag", "settling", "a probe", "a modal test"],
)
def test_every_wait_heeds_the_hours(tmp_path, source, keys, seconds):
    summary = support.run(tmp_path, source, stop__hours=seconds / 3600, **keys).summary
    assert (summary["status"], summary["reason"][:10]) == ("finished", "stop.hours")
    period = summary["rig_seconds"] / summary["periods"]
    assert seconds <= summary["rig_seconds"] < seconds + 15 * period  # the ramp down takes some
    assert not replay(tmp_path).difference
