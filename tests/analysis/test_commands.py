"""`foldtrack reference` and `foldtrack chart`, as users call them."""

import csv
import json
import math
import sys

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from foldtrack import open_run
from foldtrack.analysis.chart.tables import compute_chart
from foldtrack.cli.main import main
from tests.analysis import normal_forms
from tests.analysis.test_branch import table

FORMS = normal_forms.__file__.replace(".py", ".toml")
QUICK = "--set=continuation.step=0.6"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def call(monkeypatch, capsys, out):
    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["foldtrack", *arguments, f"--out={out}"])
        with pytest.raises(SystemExit) as exit:
            main()
        return exit.value.code, "".join(capsys.readouterr())

    return call


def plant(name):
    return f"--set=plant.model={normal_forms.__file__}:{name}"


def chart_in(directory):
    with (directory / "chart.csv").open() as file:
        names, *rows = csv.reader(file)
    assert names[:4] == ["gain", "mean", "multiplier", "condition"]
    assert (directory / "chart.png").read_bytes().startswith(b"\x89PNG")
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


def test_reference_writes_a_run_with_the_true_branch(call, out):
    status, printed = call("reference", "pendulum")
    assert status == 0
    assert "fold at forcing_amplitude 0.00448603 m" in printed
    summary = json.loads((out / "summary.json").read_text())
    (fold,) = summary["bifurcations"]
    assert (summary["status"], summary["job"], fold["kind"]) == ("finished", "reference", "fold")
    assert fold["forcing_amplitude"] == pytest.approx(0.0044860328, rel=1e-6)
    run, truth = open_run(out), table("pendulum_branch")[::-1]
    branch = run.branch
    amplitudes = 1 / CubicSpline(truth["mean"], 1 / truth["forcing_amplitude"])(branch["mean"])
    assert branch["forcing_amplitude"] == pytest.approx(amplitudes, rel=1e-5)
    assert branch["mean"][-1] == pytest.approx(-4.3)
    assert np.array_equal(branch["stable"], branch["mean"] > fold["mean"])
    assert np.mean(run.orbit(5)["response"]) == pytest.approx(branch["mean"][5])


def test_reference_keeps_what_it_found_before_the_model_failed(call, out):
    status, printed = call("reference", FORMS, plant("Fragile"))
    assert (status, open_run(out).summary["status"]) == (1, "failed")
    assert "ValueError" in printed
    assert open_run(out).summary["points"] > 2


def test_reference_warns_of_a_plant_that_it_cannot_integrate_accurately(call):
    status, printed = call("reference", FORMS, plant("Rough"), "--set=stop.points=2")
    assert status == 0
    assert "longest_step" in printed


def test_chart_has_a_row_for_each_gain_and_mean_and_recommends_the_best(call, out):
    status, printed = call("chart", "pendulum-paper", "--gains=6,1,4", "--means=-3,-4.5", QUICK)
    chart = chart_in(out)
    assert status == 0
    assert "Recommended gain: 6. Its largest multiplier is 0.895" in printed
    assert chart["gain"].tolist() == [1, 1, 4, 4, 6, 6]
    assert chart["mean"].tolist() == [-4.5, -3] * 3
    tabled = [2.2855, 0.8369, 0.9252, 0.7661, 0.8481, 0.8953]
    assert chart["multiplier"] == pytest.approx(tabled, abs=1e-3)
    # The tangent's row has length 1, and stands at right angles to the other.
    assert chart["inverse_norm"].min() == pytest.approx(1)
    assert np.all(chart["condition"] >= chart["inverse_norm"] - 1e-9)


def test_chart_follows_the_arclength_where_the_mean_says_nothing(call, out):
    changes = "--set=rig.samples_per_period=16", "--set=rig.latency=0"
    assert call("chart", "duffing", "--gains=0", QUICK, *changes)[0] == 0
    chart = chart_in(out)
    assert np.abs(chart["mean"]).max() < 1e-6
    assert np.all(np.diff(chart["position"]) > 0)
    falling = np.diff(chart["forcing_frequency"]) < 0
    assert falling.any()
    assert np.all(chart["multiplier"][1:-1][falling[1:] & falling[:-1]] > 1)


def test_chart_says_that_no_gain_lets_pyragas_pass_the_fold(call, out):
    law = "--set=control.law=pyragas"
    _, printed = call("chart", "pendulum", "--gains=0.5,1e30", "--means=-3,-3.3", law, QUICK)
    chart = chart_in(out)
    assert "No charted gain holds every position. Recommended gain: 0.5, which holds 1" in printed
    assert np.isnan(chart["condition"]).all()
    assert chart["multiplier"][-1] == math.inf


def test_chart_recommends_nothing_without_a_control_law():
    campaign = normal_forms.campaign_of("Circle", {"control.law": "none", "stop.points": 2})
    assert "no difference" in compute_chart(campaign, [1, 2], [0.15]).advice()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["reference", FORMS, plant("Misshapen")], "derivative()"),
        (["chart", "pendulum", "--gains=1,,2"], "numbers between commas"),
        (["chart", "pendulum", "--means=nan"], "finite"),
        (["chart", "pendulum", "--gains=" + "1," * 200 + "1"], "at most 200"),
        (["chart", "pendulum", "--set=rig.samples_per_period=512"], "at most 256"),
        (["chart", FORMS, plant("Circle"), "--means=5"], "no orbit with the mean"),
        (["chart", "duffing", "--means=0", "--set=stop.points=3"], "the mean stays at 0 "),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(call, out, arguments, complaint):
    status, printed = call(*arguments)
    assert (status, out.exists()) == (2, False)
    assert complaint in printed


@pytest.mark.parametrize("command", ["reference", "chart"])
def test_a_directory_in_use_is_left_alone(call, out, command):
    out.mkdir()
    (out / "chart.csv").write_text("mine")
    assert call(command, "pendulum")[0] == 2
    assert (out / "chart.csv").read_text() == "mine"
