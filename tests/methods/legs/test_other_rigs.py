"""Other plants, parameters and control laws."""

import numpy as np
import pytest

from benchmarks.common import Truth
from foldtrack.logs.history import History
from tests import support
from tests.support import DUFFING_FOLDS, PENDULUM_FOLD, folds_of

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize("law", [{}, {"control__law": "fourier", "control__harmonics": 3}])
@pytest.mark.long
def test_duffing_passes_both_folds(tmp_path, law):
    run = support.run(tmp_path, "duffing", **law)
    branch = run.branch
    assert folds_of(run, "forcing_frequency") == pytest.approx(DUFFING_FOLDS, rel=0.003)
    assert np.count_nonzero(np.diff(np.sign(np.diff(branch["forcing_frequency"])))) == 2
    assert np.count_nonzero(np.diff(branch["stable"])) == 2
    assert branch["forcing_frequency"][-1] == 0.3184
    assert branch["measurements"].mean() <= 3
    assert law or run.summary["periods"] <= 800
    assert not run.summary["warnings"]


@pytest.mark.parametrize("start", [0.1, 0.2])  # which sets the parameter's scale
@pytest.mark.long
def test_a_sharp_fold_after_a_straight_stretch_is_passed(tmp_path, start):
    sweep = {"continuation__parameter": "amplitude", "forcing__frequency": 0.22, "seed": 2}
    run = support.run(
        tmp_path, "duffing", forcing__amplitude=start, stop__parameter=[0.1, 3], **sweep
    )
    truth = support.table("duffing_folds")
    assert run.summary["status"] == "finished"
    lower = np.interp(0.22, truth["upper_frequency"], truth["forcing_amplitude"])
    assert folds_of(run)[1:] == [pytest.approx(lower, rel=0.005)]


@pytest.mark.long
def test_duffings_error_bars_cover_the_truth_on_the_way_up(tmp_path):
    """There the Jacobian is weakest, and turns fastest."""
    truth, misses = Truth("duffing", {"stop.folds": 1}), []
    for seed in range(3):
        out = tmp_path / str(seed)
        support.run(out, "duffing", stop__points=20, seed=seed)
        points = History(out).points[5:]
        misses.extend(truth.parameter_errors(points) / [point.parameter_error for point in points])
    assert np.mean(np.abs(misses) <= 1.96) >= 0.9
    assert np.std(misses) > 0.4


def test_a_fold_is_passed_where_the_residual_hardly_feels_the_parameter(tmp_path):
    scales = {"continuation__parameter_scale": 0.5, "continuation__response_scale": 2}
    control = {"control__gain": 3, "control__derivative_time": 0.5, "forcing__frequency": 1}
    run = support.run(tmp_path, "buckling", noise__sensor=0.01, **scales, **control)
    fold = 2 / (3 * np.sqrt(3))
    assert folds_of(run, "load") == pytest.approx([fold, -fold], rel=0.015)


def test_two_folds_within_a_step_are_both_reported(tmp_path):
    fine = {"noise__sensor": 5e-5, "continuation__tolerance": 1e-3, "continuation__step": 0.35}
    run = support.run(tmp_path, "buckling", plant__stiffness=-0.1, **fine)
    fold = 2 * (0.1 / 3) ** 1.5
    assert folds_of(run, "load") == pytest.approx([fold, -fold], rel=0.05)
    assert run.branch["stable"][-1] == 1


@pytest.mark.parametrize("size", [1.0, 1000.0])
def test_buckling_gives_the_same_branch_in_any_units(tmp_path, size):
    run = support.run(
        tmp_path,
        "buckling",
        plant__cubic=size**-2,
        plant__load=-size,
        noise__sensor=0.001 * size,
        limits__command=10 * size,
        continuation__parameter_scale=size,
        continuation__response_scale=size,
        stop__parameter=[-size, size],
    )
    fold = 2 / (3 * np.sqrt(3)) * size
    assert folds_of(run, "load") == pytest.approx([fold, -fold], rel=0.01)
    x, load = run.branch["mean"] / size, run.branch["load"] / size
    assert np.abs(x**3 - x - load).max() < 0.015


def test_the_pendulums_frequency_can_be_continued(tmp_path):
    run = support.run(
        tmp_path, forcing__amplitude=0.005421174, continuation__parameter="frequency", stop__folds=1
    )
    assert folds_of(run, "forcing_frequency") == [pytest.approx(2.5, rel=0.005)]


@pytest.mark.parametrize("law", ["pyragas", "washout"])
def test_a_baseline_loses_the_orbit_and_says_where(tmp_path, law):
    run = support.run(tmp_path, control__law=law, forcing__amplitude=0.01, continuation__step=0.2)
    summary = run.summary
    assert summary["status"] == "failed"
    assert "the orbit was lost on the step to" in summary["reason"]
    assert PENDULUM_FOLD < summary["losses"][0]["forcing_amplitude"] < 0.0075
    assert not summary["bifurcations"]


def test_the_slow_creep_of_a_washout_filter_is_waited_out(tmp_path):
    runs = [
        support.run(tmp_path / str(seed), control__law="washout", stop__points=4, seed=seed)
        for seed in range(4)
    ]
    assert np.ptp([run.branch["mean"][-1] for run in runs]) < 0.005
