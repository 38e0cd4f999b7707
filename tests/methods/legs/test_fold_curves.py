"""Following folds in a second parameter."""

import re

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import foldtrack
from foldtrack.logs.replay import replay
from foldtrack.methods.legs.curves import slices
from tests import support

pytestmark = pytest.mark.usefixtures("no_figures")

# x³ + stiffness·x = load has its folds at ±2·(−stiffness/3)^1.5, and its cusp at the origin.
BUCKLING = {
    "plant__stiffness": -0.4,
    "plant__load": -0.3,
    "stop__parameter": [-0.3, 0.3],
    "folds__parameter": "stiffness",
    "folds__scale": 0.5,
}


def cusps_of(run):
    found = re.findall(r"ends in a cusp, near \w+ (\S+), \w+ ([^;,]+)", run.summary["reason"])
    return np.array(found, float)


@pytest.mark.long
def test_the_pendulums_fold_is_followed_in_frequency(tmp_path):
    run = support.run(tmp_path, "pendulum-folds", forcing__amplitude=0.012)
    truth, folds = support.table("pendulum_folds"), run.folds
    expected = CubicSpline(truth["forcing_frequency"], truth["forcing_amplitude"])
    assert list(folds["forcing_frequency"][[0, -1]]) == [2, 5]
    assert np.all(np.diff(folds["forcing_frequency"]) > 0)
    assert folds["forcing_amplitude"] == pytest.approx(
        expected(folds["forcing_frequency"]), rel=0.01
    )
    assert folds["periods"].max() <= 150
    assert not replay(tmp_path).difference


@pytest.mark.long
def test_duffings_fold_curves_end_in_the_cusp(tmp_path):
    run = support.run(
        tmp_path,
        "duffing-folds",
        forcing__amplitude=0.4,
        forcing__frequency=0.165,
        folds__range=[0.1, 0.4],
        folds__scale=0.6,
        continuation__parameter_scale=0.0557,
    )
    truth, folds = support.table("duffing_folds"), run.folds
    assert run.summary["status"] == "finished"
    # Harmonic balance puts the cusp here.
    assert cusps_of(run) == pytest.approx(np.tile([0.258, 0.1736], (2, 1)), rel=0.05)
    for curve, column in enumerate(("upper_frequency", "lower_frequency")):
        amplitude, frequency = (
            folds[key][folds["curve"] == curve]
            for key in ("forcing_amplitude", "forcing_frequency")
        )
        expected = np.interp(amplitude, truth["forcing_amplitude"], truth[column])
        assert frequency[amplitude >= 0.4] == pytest.approx(expected[amplitude >= 0.4], rel=0.005)
        assert 0.258 < amplitude.min() < 0.3


@pytest.mark.long
def test_a_cusp_is_located_and_does_not_end_the_other_heading(tmp_path):
    run = support.run(tmp_path, "buckling", folds__range=[-0.5, 0.5], **BUCKLING)
    folds = run.folds
    assert run.summary["status"] == "finished"
    assert cusps_of(run) == pytest.approx(np.zeros((2, 2)), abs=0.01)
    assert abs(folds["load"]) == pytest.approx(2 * (-folds["stiffness"] / 3) ** 1.5, abs=0.003)
    assert [folds["stiffness"][folds["curve"] == curve].min() for curve in (0, 1)] == [-0.5, -0.5]


@pytest.mark.long
def test_a_fold_that_is_shallow_beside_the_noise_is_followed_and_is_no_cusp(tmp_path):
    light = {"plant__damping": 0.05, "forcing__amplitude": 0.4, "forcing__frequency": 0.14}
    folds = {"folds__parameter": "damping", "folds__range": [0.047, 0.05]}
    settings = {"stop__folds": 1, "continuation__step": 0.1, "control__gain": 0.8}
    run = support.run(tmp_path, "duffing", **settings, **light, **folds)
    assert (run.summary["status"], run.summary["reason"]) == (
        "finished",
        "fold curve 0: damping reached 0.047, the end of folds.range",
    )
    # By harmonic balance, the fold lies just beyond the peak, where ω⁴ − ω² = 0.03·(F/c)².
    peak = np.sqrt(0.5 + np.sqrt(0.25 + 0.03 * (0.4 / run.folds["damping"]) ** 2)) / (2 * np.pi)
    assert run.folds["forcing_frequency"] == pytest.approx(peak, rel=0.01)


@pytest.mark.long
def test_a_lost_fold_ends_no_other_curve_and_is_tried_again_on_resuming(tmp_path, monkeypatch):
    def blind(cut, space, side):
        lost = side < 0 and space.parameters(cut.positions[0])[3] < -0.42
        return slices.MISSED if lost else fold(cut, space, side)

    fold = slices.Slice.fold
    with monkeypatch.context() as patch:
        patch.setattr(slices.Slice, "fold", blind)
        run = support.run(tmp_path, "buckling", folds__range=[-0.5, -0.4], **BUCKLING)
    first, second = run.summary["reason"].split("; ")
    assert run.summary["status"] == "failed"
    assert first.startswith("fold curve 0: the fold was lost near stiffness -0.4")
    assert second == "fold curve 1: stiffness reached -0.5, the end of folds.range"
    summary = foldtrack.resume(tmp_path).summary
    assert (summary["status"], summary["reason"].count("reached -0.5")) == ("finished", 2)


@pytest.mark.long
def test_a_limit_in_the_way_of_one_fold_does_not_end_the_other(tmp_path):
    limited = {"limits__parameter": [-0.3, 0.12], "folds__range": [-0.55, -0.4]}
    run = support.run(tmp_path, "buckling", stop__folds=2, **limited, **BUCKLING)
    first, second = run.summary["reason"].split("; ")
    assert run.summary["status"] == "failed"
    assert "a limit is in the way" in first and "limits.parameter" in first
    assert second == "fold curve 1: stiffness reached -0.55, the end of folds.range"


def test_stop_points_ends_the_branch_and_its_folds_are_still_followed(tmp_path):
    run = support.run(tmp_path, "buckling", folds__range=[-0.45, -0.4], stop__points=12, **BUCKLING)
    assert run.summary["points"] == 12
    assert run.summary["reason"] == "fold curve 0: stiffness reached -0.45, the end of folds.range"
