import csv
import json
import math
import pickle

import msgspec
import numpy as np
import pytest

from foldtrack.cli.wording import describe
from foldtrack.methods.packing import pack
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.events import Bifurcation, Chosen, Point, ZeroShift
from foldtrack.results.run import Run
from foldtrack.results.summary import summarise
from foldtrack.wiring.derived import write_run
from tests.invented import END, SI, SI_TABLES, branch, changed, resonance, start, write


def point(coefficients, forcing=1.0, **fields):
    amplitude = math.hypot(*coefficients[1:3])
    place = {"parameters": (forcing, 2.0), "response_amplitude": amplitude}
    return Point(number=0, coefficients=coefficients, **place | fields)


def labels(run):
    """A letter a point: stable, unstable or empty."""
    return "".join({1: "s", 0: "u"}.get(value, ".") for value in run.branch["stable"])


@pytest.mark.parametrize(
    ("job", "orbit", "phase"),
    [
        ("branch", point((5.0, 0.0, 2.0)), -math.pi / 2),
        ("branch", point((0.0, -1.0, 0.0)), math.pi),
        ("branch", point((0.0, -1.0, -0.0)), math.pi),
        ("branch", point((3.0,), response=pack(synthesise((3, 1, -1), 64))), math.pi / 4),
        ("branch", point((3.0,), response=pack(synthesise((3, 1e-8, 0), 64))), math.nan),
        ("branch", point((3.0,)), math.nan),
        ("branch", point((0.0, 0.02, 0.0), distance_error=0.01), math.nan),
        ("branch", point((0.0, 0.04, 0.0), distance_error=0.01, residual=0.1), 0),
        ("branch", point((1.0, 0.5, 0.0), forcing=0.0), math.nan),
        ("reference", point((1.0, 1e-13, 0.0)), math.nan),
        ("reference", point((0.0, 0.0, 1e-8)), -math.pi / 2),
        ("import", point((0.0, 0.0, 0.0)), math.nan),
    ],
)
def test_the_phase_of_a_point(tmp_path, job, orbit, phase):
    run = Run(write(tmp_path, start(job), orbit, END))
    assert run.branch["response_phase"] == pytest.approx([phase], nan_ok=True)


def test_the_phase_rebuilds_the_orbit_and_folds_have_one(tmp_path):
    run = Run(write(tmp_path, start(units=SI, **SI_TABLES), *resonance(delay=1.0), END))
    phases, amplitudes = run.branch["response_phase"], run.branch["response_amplitude"]
    assert -math.pi < phases.min() < -3 < 3 < phases.max() <= math.pi
    for number in (0, 25, 50):
        orbit = run.orbit(number)
        wave = amplitudes[number] * np.cos(orbit["phase"] + phases[number])
        assert orbit["response"] == pytest.approx(wave, abs=1e-10)
    for fold in run.summary["bifurcations"]:
        lag = math.pi - math.asin(fold["response_amplitude"] / 3e-4)
        assert math.remainder(fold["response_phase"] + lag + 1, math.tau) == pytest.approx(0)


def test_a_fold_that_holds_only_the_mean_has_no_phase(tmp_path):
    place = {"parameters": (1.0, 2.0), "coefficients": (1.0,), "response_amplitude": 0.1}
    run = Run(write(tmp_path, start(), Bifurcation(kind="fold", after=0, **place), END))
    assert run.summary["bifurcations"][0]["response_phase"] is None


@pytest.mark.parametrize(
    ("name", "column"), [("phase", "phase"), ("control_share", "plant_control_share")]
)
def test_new_columns_follow_a_continued_constant(tmp_path, name, column):
    begin = start(plant={"model": "none", name: 1.0}, continuation={"parameter": name})
    orbit = point((0.0, 1.0, 0.0), parameters=(1.0, 2.0, 3.0), control_share=0.01)
    write_run(tmp_path, [begin, orbit, END])
    with (tmp_path / "branch.csv").open(encoding="utf-8", newline="") as file:
        header, row = csv.reader(file)
    assert header[19:] == [column, "response_phase", "control_share", "stability_source"]
    assert row[19:] == ["3.0", "0.0", "0.01", "inferred"]


@pytest.mark.parametrize(
    ("begin", "measured", "source"),
    [
        (start(), False, "inferred"),
        (start(stability={"measure": True}), True, "measured"),
        (start(stability={"measure": True}), False, ""),
        (start("reference"), True, "model"),
        (start("import"), False, ""),
    ],
)
def test_a_label_has_its_source(tmp_path, begin, measured, source):
    found = Run(write(tmp_path, begin, *branch(measured=measured), END)).branch
    assert set(found["stability_source"]) == {source}
    assert set(np.isnan(found["stable"])) == {not source}
    assert np.isnan(found["control_share"]).all()


def test_a_loop_over_the_branch_meets_only_numbers(tmp_path):
    found = Run(write(tmp_path)).branch
    assert np.column_stack(list(found.values())).dtype == float
    for each in (found, pickle.loads(pickle.dumps(found))):
        assert "stability_source" in each
        assert each.get("stability_source")[0] == "inferred"
    assert found.get("nothing") is None
    with pytest.raises(KeyError):
        found["nothing"]


def test_contradicted_labels_stay_empty_until_the_transients_agree_again(tmp_path):
    agreeing = Run(write(tmp_path / "a", start(), *changed(branch(), seems_stable={2: True}), END))
    assert labels(agreeing) == "s" * 9 + "u" * 12 + "s" * 9
    assert agreeing.summary["warnings"] == []
    points = changed(branch(), seems_stable={3: False, 4: False, 11: False, 27: False})
    history = write(tmp_path / "b", start(), *points, END)
    run = Run(history)
    assert labels(run) == "sss" + "." * 8 + "u" * 10 + "s" * 6 + "..."
    assert list(run.branch["stability_source"] == "") == list(np.isnan(run.branch["stable"]))
    (warning,) = run.summary["warnings"]
    assert "at point 3 the rig's transients look unstable" in warning
    assert "stability.measure = true" in warning
    assert describe(history)[-1] == f"warning: {warning}"


def test_one_point_that_looks_unstable_loses_its_label_but_raises_no_alarm(tmp_path):
    run = Run(write(tmp_path, start(), *changed(branch(), seems_stable={3: False, 4: True}), END))
    assert labels(run) == "sss.sssss" + "u" * 12 + "s" * 9
    assert run.summary["warnings"] == []


def test_stability_is_not_inferred_at_or_beside_another_modes_resonance(tmp_path):
    run = Run(write(tmp_path, start(), *changed(branch(), coupled={4: 3, 14: 3}), END))
    assert labels(run) == "sss...sss" + "u" * 12 + "s" * 9


@pytest.mark.parametrize(("slope", "warned"), [(0.0, True), (0.05, False)])
def test_a_branch_that_is_upright_within_its_errors_may_hide_folds(tmp_path, slope, warned):
    points = [
        Point(
            number=number,
            parameters=(1.0, 2 + s**3 + slope * s),
            coefficients=(0.0, 2 + s, 0.0),
            response_amplitude=2 + s,
            parameter_error=5e-4,
        )
        for number, s in enumerate(np.linspace(-1, 1, 20).tolist())
    ]
    run = Run(write(tmp_path, start(), *points, END))
    warnings = run.summary["warnings"]
    assert ["may hide a pair of folds" in text for text in warnings] == [True] * warned
    assert labels(run)[7:13] == ("ss..ss" if warned else "ssssss")


def test_transients_leave_measured_labels_alone(tmp_path):
    points = changed(branch(measured=True), seems_stable={3: False})
    run = Run(write(tmp_path, start(stability={"measure": True}), *points, END))
    assert "." not in labels(run)
    assert run.summary["warnings"] == []


def test_choices_of_all_sessions_are_merged_and_logged(tmp_path):
    assert summarise(write(tmp_path / "none"))["chosen"] == {}
    first = Chosen(values={"control.gain": 1.0, "control.law": "ptdf"}, findings="light damping")
    again = msgspec.structs.replace(start(), number=1)
    later = ZeroShift(size=0.5), Chosen(values={"control.gain": 2.0})
    directory = write_run(tmp_path / "run", [start(), first, END, again, *later, END]).directory
    summary = json.loads((directory / "summary.json").read_text("utf-8"))
    assert summary["chosen"] == {"control.gain": 2.0, "control.law": "ptdf"}
    log = [*map(json.loads, (directory / "events.jsonl").read_text("utf-8").splitlines())]
    assert [log[1][key] for key in ("event", "values")] == ["chosen", first.values]
    assert [log[4][key] for key in ("event", "size", "level")] == ["zero_shift", 0.5, "warning"]


def test_a_fold_in_si_units_is_printed_with_the_digits_of_its_interval(tmp_path):
    place = {"parameters": (1.0, 52.1234567), "coefficients": (-2e-7, 0.0, 3e-4)}
    fold = Bifurcation(kind="fold", after=0, response_amplitude=3e-4, parameter_error=2e-5, **place)
    assert describe(write(tmp_path, start(units=SI), fold, END))[-1] == (
        "fold at forcing_frequency 52.123457 ± 3.9e-05 Hz "
        "(95% interval; mean -2e-07 m, response amplitude 0.0003 m)"
    )
