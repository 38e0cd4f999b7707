"""Whole runs through a card that is several periods late."""

import re

import numpy as np
import pytest

import foldtrack
from foldtrack.logs.replay import replay
from tests import support
from tests.rigs import draw, shaker_cases
from tests.rigs.acquisition import late
from tests.rigs.beam import assert_beam_is_right
from tests.rigs.scoring import score
from tests.rigs.truth import compute_truth

pytestmark = pytest.mark.usefixtures("no_figures")
LATE = {"rig__sample_rate": 2950, "rig__block": 75, "rig__latency": 225}


def test_both_folds_are_passed_three_periods_late_and_a_resumed_run_replays(tmp_path):
    support.run(tmp_path, "beam", stop__points=16, **LATE)
    run = foldtrack.resume(tmp_path, {"stop.points": 200})
    assert_beam_is_right(run)
    assert run.summary["chosen"]["control.law"] == "predictive"
    assert not run.summary["losses"] and not replay(tmp_path).difference


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [({"control__gain": 5}, "control.natural is missing"), ({"control__harmonics": 3}, "alone")],
)
def test_settings_that_the_law_cannot_work_with_are_refused(keys, complaint):
    with pytest.raises(foldtrack.InputError, match=complaint):
        support.campaign("beam", control__law="predictive", **keys)


@pytest.mark.long
@pytest.mark.parametrize("number", [102, 106])
def test_a_drawn_rig_is_right_at_half_the_time_in_which_its_orbits_grow(tmp_path, number):
    truth = compute_truth(campaign := draw(number))
    foldtrack.run(foldtrack.load_campaign(campaign, late(campaign, 0.5 / truth.growth)), tmp_path)
    assert score(tmp_path, truth).verdict == "right"


@pytest.mark.long
def test_a_backbone_is_right_thirty_periods_late(tmp_path):
    keys = {"rig.sample_rate": 2400, "rig.block": 400, "rig.latency": 1200, "stop.points": 10}
    run = foldtrack.run(shaker_cases.case("backbone", "preset", **keys), tmp_path)
    frequency, damping = shaker_cases.backbone_misses(run.branch, support.table("backbone"))
    assert run.summary["points"] == 10 and not run.summary["losses"]
    assert frequency.shares.max() < 5e-4 and damping.shares.max() < 0.03


@pytest.mark.long
def test_multipliers_that_are_measured_through_the_delay_are_those_of_the_plant(tmp_path):
    keys = {"stability__measure": True, "stability__every": 4}
    branch = support.run(tmp_path / "run", "beam", **keys, **LATE).branch
    truth = shaker_cases.reference_of(support.campaign("beam"), tmp_path / "truth").branch

    def moduli(rows):
        return np.hypot(rows["multiplier_real"], rows["multiplier_imag"])

    phases = -np.unwrap(truth["response_phase"]), -np.unwrap(branch["response_phase"])
    misses = moduli(branch) - np.interp(phases[1], phases[0], moduli(truth))
    assert np.isfinite(misses).sum() >= 9 and np.nanmax(moduli(branch)) > 1.05
    assert np.nanmax(abs(misses) / branch["multiplier_error"]) < 4


@pytest.mark.long
def test_a_backbone_that_outgrows_the_delay_is_finished_as_far_as_it_goes(tmp_path):
    """The shaker's mass puts the structure's resonance on the unstable side of its own."""
    keys = {"rig.sample_rate": 1600, "rig.block": 200, "rig.latency": 600}
    keys |= {"plant.hardening": 8e6, "plant.armature": 0.2}
    keys |= {"continuation.recoveries": 1, "continuation.step": 0.08}
    campaign = shaker_cases.case("backbone", "preset", **keys)
    run = foldtrack.run(campaign, tmp_path / "late")
    assert run.summary["status"] == "finished" and 2 < run.summary["points"] < 8
    advice = re.search(
        "backbone lacks all beyond .* rig.latency = (\\d+)", run.summary["warnings"][-1]
    )
    keys = {"rig.latency": int(advice[1]), "rig.block": int(advice[1]) // 3}
    whole = foldtrack.run(foldtrack.load_campaign(campaign, keys), tmp_path / "advised")
    assert whole.summary["reason"].endswith("the end of limits.frequency")
    found, truth = run.branch, whole.branch
    # The late run may start lower, so the backbone is drawn out to rest.
    squares = np.polyfit(truth["response_amplitude"] ** 2, truth["forcing_frequency"] ** 2, 1)
    frequencies = np.sqrt(np.polyval(squares, found["response_amplitude"] ** 2))
    assert found["forcing_frequency"] == pytest.approx(frequencies, rel=2e-3)
