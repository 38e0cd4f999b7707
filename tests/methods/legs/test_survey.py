"""Whole surveys of the panel's second mode, against the first harmonic of its equation."""

import csv
import io
import json

import numpy as np
import pytest

import foldtrack
from foldtrack.cli.driving import drive
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.results.export.contents import units
from foldtrack.wiring import derived
from foldtrack.wiring.execution import Execution
from tests import support

ONE_MODE = {"survey__modes": [2], "survey__levels": [1.1]}
CARD = {"rig__sample_rate": 6400, "rig__block": 32, "rig__latency": 96}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(derived, "_draw", lambda history: None)


def forces(branch, hardening=-3e7):
    """What each point takes, with the first mode's share as a linear one."""
    omega, own = 2 * np.pi * branch["forcing_frequency"], 2 * np.pi * np.array([60.0, 145.0])
    first = 1 / (5 * (own[0] ** 2 - omega**2))
    whole = size = branch["response_amplitude"] / omega**2
    for _ in range(20):
        stiffness = own[1] ** 2 * (1 + 0.75 * hardening * size**2) - omega**2
        second = 1 / (4 * (stiffness + 1j * omega * (0.01 * own[1] + 0.849 * 40 * omega * size)))
        size = whole * abs(second / (first + second))
    return whole / abs(first + second)


def assert_true(run):
    assert run.modes["frequency"] == pytest.approx([60, 145], rel=3e-4)
    assert run.modes["damping_ratio"] == pytest.approx([0.004, 0.005], rel=0.07)
    assert run.modes["modal_mass"] == pytest.approx([5, 4], rel=0.02)
    shapes = run.modes["edge_shape"] * np.cos(run.modes["edge_shape_phase"])
    assert shapes == pytest.approx([0.6, -1.4], rel=0.03)
    for leg in run.legs.values():
        assert forces(leg.branch) == pytest.approx(leg.branch["forcing_amplitude"], rel=0.05)


@pytest.mark.long
@pytest.mark.parametrize(("rig", "seconds"), [({}, 5.5), (CARD, 7.0)])
def test_a_survey_goes_on_where_it_was_stopped_and_replays(tmp_path, rig, seconds):
    run = support.run(tmp_path, "survey", stop__hours=seconds / 3600, **ONE_MODE, **rig)
    begun = run.legs["mode-2-backbone"].branch["response_amplitude"]
    assert [leg["status"] for leg in run.summary["legs"]] == ["finished", "waiting"]
    assert 0 < begun.max() < 25
    run = foldtrack.resume(tmp_path, {"stop.hours": None})
    assert (run.summary["status"], run.summary["changed"]) == ("finished", [])
    assert_true(run)
    backbone, response = run.legs.values()
    sizes = backbone.branch["response_amplitude"]
    assert sizes[: len(begun)].tolist() == begun.tolist()
    assert sizes[-1] == pytest.approx(30, rel=0.01)
    ratios = 0.005 + 0.424 * 40 * sizes / (2 * np.pi * 145) ** 2
    assert backbone.branch["damping_ratio"] == pytest.approx(ratios, rel=0.04)
    assert len(support.folds_of(response)) == 2
    assert (response.branch["response_amplitude"][[0, -1]] < 0.3 * 24.6).all()
    folder = tmp_path / "mode-2-level-1"
    assert json.loads((folder / "summary.json").read_text()) == foldtrack.open_run(folder).summary
    rows = list(csv.DictReader((folder / "branch.csv").read_text().splitlines()))
    assert len(rows) == response.summary["points"] > 15
    assert foldtrack.load_campaign(folder / "campaign.toml").control == response.campaign.control
    assert not replay(tmp_path).difference


@pytest.mark.long
def test_a_peak_beyond_the_limits_is_left_out_and_a_changed_specimen_is_told(tmp_path):
    crack = {"kind": "drift", "constant": "frequency1", "size": -0.03, "at": 4}
    run = support.run(tmp_path, "survey", limits__response=[-25, 25], faults=[crack], **ONE_MODE)
    assert [*run.legs] == ["mode-2-backbone", "mode-2-level-1", "mode-2-level-1-back"]
    assert not any(leg.summary["losses"] for leg in run.legs.values())
    assert run.summary["limits"]["response"]["share"] < 0.9
    (change,) = run.summary["changed"]
    assert change.startswith("the frequency of mode 1")
    assert sum("the peak is left out" in text for text in run.summary["warnings"]) == 2


@pytest.mark.long
def test_a_failed_leg_ends_no_other_and_resuming_tries_it_again(tmp_path):
    changes = {"survey__modes": [2], "survey__levels": [1.1, 0.3], "survey__response_amplitude": 12}
    run = support.run(tmp_path, "survey", limits__amplitude=[0, 0.45], **changes)
    assert [leg["status"] for leg in run.summary["legs"]] == ["finished", "failed", "finished"]
    assert "(not mode-2-level-1)" in run.summary["reason"]
    again = foldtrack.resume(tmp_path, {"limits.amplitude": [0, 10]})
    assert again.summary["status"] == "finished"
    assert again.summary["legs"][::2] == run.summary["legs"][::2]
    assert_true(again)


def test_with_a_band_alone_only_the_modes_are_found_and_shown(tmp_path):
    campaign = support.campaign("survey", survey__response_amplitude=None, survey__levels=[])
    assert drive(Execution.new(campaign, tmp_path), stream=(shown := io.StringIO())) == 0
    assert_true(run := foldtrack.open_run(tmp_path))
    assert "mode 2: 145.0" in shown.getvalue()
    assert run.summary["warnings"] == []
    assert not (run.legs or list(tmp_path.rglob("branch.csv")))
    spectra = np.genfromtxt(tmp_path / "spectra.csv", delimiter=",", names=True)
    assert spectra["response_magnitude"].max() == pytest.approx(1 / (2 * 0.004 * 5), rel=0.3)


@pytest.mark.long
def test_a_survey_of_the_band_alone_is_resumed_with_a_backbone_and_then_with_a_level(tmp_path):
    support.run(tmp_path, "survey", survey__response_amplitude=None, survey__levels=[])
    foldtrack.resume(tmp_path, {"survey.response_amplitude": 12, "survey.modes": [2]})
    run = foldtrack.resume(tmp_path, {"survey.levels": [0.3]})
    assert [*run.legs] == ["mode-2-backbone", "mode-2-level-1"]
    assert (run.summary["status"], run.summary["changed"]) == ("finished", [])
    assert_true(run)
    assert "parameter_error" not in units(History(tmp_path))
    for changes in ({"survey.levels": [0.2]}, {"survey.response_amplitude": 20}):
        with pytest.raises(foldtrack.InputError, match="cannot change on resuming"):
            foldtrack.resume(tmp_path, changes)


MISWIRED = """
from foldtrack.sim.plants.panel import Panel

class Miswired(Panel):
    def output(self, state):
        force, first, second = self._solved(state)
        return {}

    def channels(self, state):
        force, first, second = self._solved(state)
        return {{"force": {}, "edge": first}}
"""


@pytest.mark.parametrize(
    ("response", "force", "warning"),
    [
        ("force", "first + second", "their cables may be swapped"),
        ("first + second", "-force", "every modal mass is negative"),
    ],
)
def test_a_miswired_force_cell_earns_a_warning(tmp_path, response, force, warning):
    (tmp_path / "plant.py").write_text(MISWIRED.format(response, force))
    keys = {"survey__response_amplitude": None, "survey__levels": []}
    run = support.run(
        tmp_path / "run", "survey", plant__model=f"{tmp_path}/plant.py:Miswired", **keys
    )
    assert [text for text in run.summary["warnings"] if warning in text]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"survey.band": None}, "survey.response_amplitude needs survey.band"),
        ({"survey.band": [0, 100]}, "its top must be from 1.15 to 200 times its bottom"),
        ({"survey.response_amplitude": None}, "survey.levels needs survey.response_amplitude"),
        ({"survey.levels": [1, 1]}, "each only once"),
        ({"limits.frequency": [50, 300]}, "reaches beyond limits.frequency"),
        ({"continuation.parameter": "frequency"}, "is for a single branch"),
        ({"rig.sample_rate": 3000}, "needs 3680 Hz"),
    ],
)
def test_a_survey_that_cannot_be_made_is_refused(changes, cause):
    with pytest.raises(foldtrack.InputError, match=cause):
        foldtrack.load_campaign("survey", changes)
