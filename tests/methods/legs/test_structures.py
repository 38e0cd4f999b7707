"""Backbones, and responses under a measured forcing, on a simulated shaker."""

import json

import numpy as np
import pytest

import foldtrack
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.methods.evidence import INTERVAL
from tests.rigs import shaken
from tests.rigs import shaker_cases as cases
from tests.rigs.scoring import score
from tests.rigs.truth import Truth
from tests.support import ROOT, run, table

pytestmark = pytest.mark.usefixtures("no_figures")
MISWIRED = {"plant__model": f"{shaken.__file__}:Miswired"}


def assert_on_the_backbone(branch):
    frequency, damping = cases.backbone_misses(branch, table("backbone"))
    assert frequency.shares.max() < 5e-4 and damping.shares.max() < 0.03
    assert np.mean(abs(np.append(frequency.z, damping.z)) <= INTERVAL) > 0.8


def test_a_backbone_resumes_and_replays(tmp_path):
    run(tmp_path, "backbone", stop__points=5)
    result = foldtrack.resume(tmp_path, {"stop.points": 8})
    assert result.summary["points"] == 8 and result.summary["sessions"] == 2
    assert_on_the_backbone(result.branch)
    mass, error = result.summary["modal_mass"], result.summary["modal_mass_error"]
    assert abs(mass - 2) < 3 * error < 0.06
    assert np.all(
        result.branch["damping_error"][5:] > error / mass * result.branch["damping_ratio"][5:]
    )
    assert not replay(tmp_path).difference


@pytest.mark.long
def test_the_backbone_is_that_of_the_structure_without_its_shaker(tmp_path):
    result = run(tmp_path, "backbone")
    branch, summary = result.branch, result.summary
    assert summary["status"] == "finished" and summary["points"] >= 20
    assert summary["periods"] <= 50 * summary["points"]
    assert branch["response_amplitude"][-1] == pytest.approx(5e-4, rel=0.01)
    assert_on_the_backbone(branch)
    inertia = (2 * np.pi * branch["forcing_frequency"]) ** 2 * branch["response_amplitude"]
    assert branch["acceleration_amplitude"] == pytest.approx(inertia, rel=0.02)


@pytest.mark.long
def test_a_constant_force_is_held_through_the_folds(tmp_path):
    campaign = foldtrack.load_campaign("constant-force")
    result = foldtrack.run(campaign, tmp_path)
    rows = json.loads((ROOT / "tests" / "reference" / "constant-force.json").read_text())
    found = score(tmp_path, Truth(rows["column"], rows["branch"], rows["folds"]))
    assert found.verdict == "right" and found.periods <= 1500
    size, distortion = cases.force_misses(result, campaign)
    assert size < 0.01 and distortion < 0.02
    assert np.ptp(result.branch["drive_amplitude"]) > 1  # the force would drop at resonance


@pytest.mark.long
@pytest.mark.parametrize("name", ["buffered", "device"])
def test_other_hardware_gives_the_same_backbone(tmp_path, name):
    result = foldtrack.run(cases.case("backbone", name, **{"stop.points": 6}), tmp_path)
    assert result.summary["status"] == "finished"
    assert_on_the_backbone(result.branch)


@pytest.mark.long
def test_a_response_sets_out_from_a_point_of_the_backbone(tmp_path):
    backbone = run(tmp_path / "backbone", "backbone", stop__points=8)
    changes = {"forcing.amplitude": 0.3, "stop.points": 2, "continuation.direction": "down"}
    changes |= {"forcing.frequency": 60.1, "continuation.step": 0.03}
    campaign = foldtrack.load_campaign("constant-force", changes)
    branch = foldtrack.run(campaign, tmp_path / "run", start_from=backbone.directory, at=7).branch
    size, omega = branch["response_amplitude"], 2 * np.pi * branch["forcing_frequency"]
    stiffness = 2 * (cases.OMEGA**2 * (1 + 4.5e5 * size**2) - omega**2)
    damping = 0.008 * cases.OMEGA * omega + 40 / np.pi * omega**2 * size
    assert np.hypot(stiffness, damping) * size == pytest.approx([0.3, 0.3], rel=0.04)


def test_an_accelerometer_gives_the_same_backbone(tmp_path):
    campaign = cases.case("backbone", "acceleration", **{"stop.points": 4})
    branch = foldtrack.run(campaign, tmp_path).branch
    sizes = branch["response_amplitude"] / (2 * np.pi * branch["forcing_frequency"]) ** 2
    assert_on_the_backbone({**branch, "response_amplitude": sizes})


def test_without_a_force_the_damping_is_said_to_include_the_shakers(tmp_path):
    result = run(tmp_path, "backbone", forcing__measured_by="", stop__points=2)
    assert result.branch["damping_ratio"] == pytest.approx(0.0306, rel=0.03)
    assert "includes the shaker's" in result.summary["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({**MISWIRED, "plant__cell_gain": -1}, "the channel force has the wrong sign"),
        ({**MISWIRED, "plant__cell_gain": 0}, "the channel force shows no signal"),
        ({**MISWIRED, "plant__cell_range": 0.5}, "the channel force clips at 0.5"),
        ({**MISWIRED, "plant__cell_range": 0.05}, "check that its sensor does not clip"),
        (
            {"limits__frequency": [40, 50], "forcing__frequency": 45},
            "no resonance between 40 and 50 Hz; the probe showed one at 60",
        ),
    ],
)
def test_a_fault_of_the_set_up_ends_gently_with_its_cause(tmp_path, changes, cause):
    result = run(tmp_path, "backbone", **changes)
    assert result.summary["status"] == "failed" and cause in result.summary["reason"]
    assert not History(tmp_path).points and result.summary["periods"] < 120
