"""Rigs with several modes, slow states and corners. `benchmarks/rigs.py` runs many more."""

import shutil

import numpy as np
import pytest

import foldtrack
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.legs.steps import designing
from foldtrack.protocols.events import Chosen, Loss, Point, Withdrawal
from tests import journals, support
from tests.rigs import HARD, draw, kind_of
from tests.rigs.drawing import FIRST_HARD
from tests.rigs.scoring import score
from tests.rigs.truth import Truth

pytestmark = pytest.mark.usefixtures("no_figures")
NUMBERS = {kind_of(number): number for number in range(FIRST_HARD, FIRST_HARD + 10)}


def run(directory, kind, overrides=None):
    return foldtrack.run(draw(NUMBERS[kind], {"seed": 1, **(overrides or {})}), directory)


def truth(kind):
    return Truth.read(HARD / f"{kind}.json")


@pytest.mark.long
@pytest.mark.parametrize("kind", ["close-modes", "mode-below", "wandering", "strong", "two-stops"])
def test_a_hard_rig_comes_out_right_and_raises_no_alarm(tmp_path, kind):
    # A point that lands right on a stop's corner may end the run there, as with seed 1.
    found = run(tmp_path, kind, {"seed": 1009} if kind == "two-stops" else {})
    result = score(tmp_path, truth(kind))
    assert (result.verdict, found.summary["warnings"]) == ("right", []), result.figures


@pytest.mark.long
@pytest.mark.parametrize(
    "number",
    [
        pytest.param(1015, id="heat that builds up over the whole branch"),
        pytest.param(1019, id="stops that only stiff feedback holds"),
        pytest.param(1034, id="an internal resonance that turns the response right back"),
        pytest.param(1043, id="a mode below that the first controller shakes"),
        pytest.param(1031, id="two folds that lie within the usual errors of each other"),
        pytest.param(218, id="a rig that settles beside the orbit that it is asked for"),
    ],
)
def test_a_harder_draw_comes_out_right(tmp_path, number):
    foldtrack.run(draw(number, {"seed": number}), tmp_path)
    result = score(tmp_path, Truth.read(HARD / f"{number}.json"))
    assert result.verdict == "right", (result.figures, result.reason)


@pytest.mark.long
def test_an_antiresonance_is_passed_though_the_feedback_hardly_acts_there(tmp_path):
    summary = foldtrack.run(draw(1012, {"seed": 10_001_012}), tmp_path).summary
    assert score(tmp_path, Truth.read(HARD / "1012.json")).verdict == "right"
    assert summary["losses"] == []


@pytest.mark.long
def test_the_reference_follows_a_state_that_outgrows_its_scale(tmp_path):
    campaign = draw(1035, {"continuation.step": 0.3})
    summary = foldtrack.reference(campaign, tmp_path).summary
    assert summary["reason"].endswith("the end of stop.parameter")
    assert sum(found["kind"] == "fold" for found in summary["bifurcations"]) == 2


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    return run(tmp_path_factory.mktemp("warm") / "run", "warm")


@pytest.mark.long
def test_a_rig_that_warms_is_measured_as_it_settles(warm):
    result = score(warm.directory, truth("warm"))
    assert result.verdict == "right", result.figures
    (warning,) = warm.summary["warnings"]
    plant, told = warm.campaign.plant, float(warning.split("about ")[1].split(" s")[0])
    assert 0.5 < told * plant["natural"] / plant["heat_periods"] < 2


@pytest.mark.long
def test_withdrawn_points_leave_the_results_and_a_crash_just_then_resumes(warm, tmp_path):
    row, withdrawal = journals.rows(warm.directory, Withdrawal)[0]
    measured = journals.records(warm.directory, Point)
    assert len(measured) > warm.summary["points"]
    assert list(warm.branch["point"]) == list(range(warm.summary["points"]))
    shutil.copytree(warm.directory, tmp_path / "copy")
    journals.crash_after(tmp_path / "copy", row)
    kept = History(tmp_path / "copy").points
    assert kept == [point for point in measured if point.period < withdrawal.since]
    foldtrack.resume(tmp_path / "copy", {"stop.points": len(kept) + 2})
    assert [point.number for point in History(tmp_path / "copy").points[-2:]] == [
        len(kept),
        len(kept) + 1,
    ]
    assert replay(tmp_path / "copy").difference == ""


def probed_modes(directory):
    modes = Modes.of(journals.records(directory, Chosen)[0].modes)
    return np.sort(abs(modes.poles[modes.ringing])) / (2 * np.pi)


def test_the_probe_tells_close_modes_apart(tmp_path):
    plant = run(tmp_path, "close-modes", {"stop.points": 1}).campaign.plant
    true = plant["natural"] * np.array([plant["ratio"], 1])
    assert probed_modes(tmp_path) == pytest.approx(true, rel=0.01)


def test_a_zero_that_wanders_is_no_mode(tmp_path):
    plant = run(tmp_path, "wandering", {"stop.points": 1}).campaign.plant
    assert probed_modes(tmp_path) == pytest.approx([plant["natural"]], rel=0.01)


@pytest.mark.long
def test_a_very_sharp_resonance_is_found_and_held(tmp_path):
    found = run(tmp_path, "sharp", {"stop.points": 3})
    plant, branch = found.campaign.plant, found.branch
    ratio = branch["forcing_frequency"] / plant["natural"]
    size = branch["response_amplitude"] / plant["size"]
    stiffness = 1 + 0.75 * plant["cubic"] * size**2 - ratio**2 + 2j * plant["zeta"] * ratio
    force = abs(plant["drive"] * found.campaign.forcing.amplitude / (1 + 1j / plant["bandwidth"]))
    assert found.summary["status"] == "finished"
    assert size == pytest.approx(force / abs(stiffness), abs=0.01)


def test_a_pole_that_hardly_rings_is_not_the_main_mode():
    modes = Modes(np.array([-4 + 800j, -3150 + 7200j]), np.array([10j, 9e3j]), 0.0)
    assert modes.main((800.0, 800.0)) == 0


def test_a_tolerance_of_the_runs_own_is_raised_to_what_the_noise_allows(tmp_path, monkeypatch):
    monkeypatch.setattr(designing, "DIAGRAM_TOLERANCE", 1e-5)
    monkeypatch.setattr(designing, "NOISE_MARGIN", 0.0)
    summary = support.run(tmp_path, "beam", stop__points=2, continuation__patience=60).summary
    assert summary["status"] == "finished"
    assert 2e-5 <= summary["chosen"]["continuation.tolerance"] < 0.007


@pytest.mark.long
def test_a_resumed_run_allows_for_heat_that_had_shown(warm, tmp_path):
    shutil.copytree(warm.directory, tmp_path / "copy")
    journals.crash_after(tmp_path / "copy", journals.rows(warm.directory, Point)[-25][0])
    assert History(tmp_path / "copy").points[-1].heats
    assert len(foldtrack.resume(tmp_path / "copy").summary["warnings"]) == 1
    result = score(tmp_path / "copy", truth("warm"))
    assert result.verdict == "right", (result.figures, result.reason)


@pytest.mark.long
def test_a_resumed_run_never_goes_on_from_points_that_unseen_heat_has_shifted(warm, tmp_path):
    """Records from one place may not tell heat from a change. The run then names it, and ends."""
    row, _ = journals.rows(warm.directory, Withdrawal)[0]
    unaware = [at for at, _ in journals.rows(warm.directory, Point) if at < row][-1]
    shutil.copytree(warm.directory, tmp_path / "copy")
    journals.crash_after(tmp_path / "copy", unaware)
    assert not History(tmp_path / "copy").points[-1].heats
    summary = foldtrack.resume(tmp_path / "copy").summary
    if summary["status"] == "finished":
        assert score(tmp_path / "copy", truth("warm")).verdict == "right"
    else:
        assert "as when the motion heats the rig" in summary["reason"]


@pytest.mark.long
def test_a_peak_that_bends_far_gets_a_new_controller_before_it_is_lost(tmp_path):
    summary = run(tmp_path, "strong").summary
    first, second = journals.records(tmp_path, Chosen)
    assert "a resonance that bends less" in second.findings
    assert abs(second.values["control.gain"]) > abs(first.values["control.gain"])
    assert not journals.records(tmp_path, Loss)
    assert summary["periods"] < 1200
