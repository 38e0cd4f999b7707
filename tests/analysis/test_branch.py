"""The model's branch, against the reference tables and exact normal forms."""

from pathlib import Path

import numpy as np
import pytest

from foldtrack import load_campaign
from foldtrack.analysis.branch.tracing import trace
from foldtrack.analysis.chart.stations import choose_stations
from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.solver.shooting import PARAMETER
from foldtrack.analysis.starts.first_orbit import tracer_for
from tests.analysis import normal_forms
from tests.analysis.normal_forms import CRITICAL, campaign_of

TABLES = Path(__file__).parents[1] / "reference"
LONG_STEPS = {"continuation.step": 0.6}


def table(name):
    return np.genfromtxt(TABLES / f"{name}.csv", delimiter=",", names=True)


def dominant(row):
    return complex(row["multiplier_real"], row["multiplier_imag"])


def branch_of(campaign):
    return trace(tracer_for(campaign))


def test_the_pendulum_has_the_tabled_orbits_on_both_sides_of_its_start():
    rows = table("pendulum_branch")[:2:-5]
    tracer = tracer_for(load_campaign("pendulum", LONG_STEPS))
    stations = choose_stations(tracer, rows["mean"].tolist(), 0)
    assert rows["mean"].min() < -4.3 and rows["mean"].max() > tracer.first.mean
    assert stations.parameters == pytest.approx(rows["forcing_amplitude"], rel=1e-6)
    for orbit, row in zip(stations.orbits, rows, strict=True):
        assert abs(orbit.multipliers[0] - dominant(row)) < 1e-4


@pytest.mark.parametrize("row", table("pendulum_folds")[[0, -1]], ids=["slow", "fast"])
def test_the_pendulums_fold_is_found_at_other_frequencies(row):
    changes = {"forcing.frequency": float(row["forcing_frequency"]), **LONG_STEPS}
    branch = branch_of(load_campaign("pendulum-folds", changes))
    ((after, fold),) = branch.folds
    assert fold.parameters[0] == pytest.approx(row["forcing_amplitude"], rel=1e-6)
    assert fold.mean == pytest.approx(row["mean"], abs=1e-5)
    assert len(branch.orbits) == after + 2  # stop.folds


def test_duffing_has_the_tabled_folds_and_multipliers():
    tracer = tracer_for(load_campaign("duffing", LONG_STEPS))
    branch = trace(tracer)
    (folds,) = (row for row in table("duffing_folds") if row["forcing_amplitude"] == 1)
    assert [found.kind for _, found in branch.crossings] == ["fold", "fold"]
    assert [fold.parameters[1] for _, fold in branch.folds] == pytest.approx(
        [folds["upper_frequency"], folds["lower_frequency"]], rel=1e-6
    )
    assert branch.orbits[-1].parameters[1] == tracer.campaign.stop.parameter[1]
    scale = tracer.shooting.space.parameter_scales[0]
    rows = table("duffing_branch")[3:-3:17]
    assert np.abs([dominant(row) for row in rows]).max() > 1.2
    for row in rows:
        wanted = row["forcing_frequency"] / scale
        candidates = [
            tracer.between(before, after, share, PARAMETER)
            for before, after in zip(branch.orbits, branch.orbits[1:], strict=False)
            for old, new in [(before.position[0], after.position[0])]
            if 0 <= (share := (wanted - old) / (new - old)) <= 1
        ]
        orbit = min(candidates, key=lambda o: abs(o.response_amplitude - row["response_amplitude"]))
        assert orbit.response_amplitude == pytest.approx(row["response_amplitude"], rel=1e-5)
        assert abs(orbit.multipliers[0] - dominant(row)) < 1e-4


def test_buckling_has_the_exact_folds_and_multipliers():
    branch = branch_of(load_campaign("buckling", LONG_STEPS))
    load = 2 / 3**1.5
    assert [fold.parameters[2] for _, fold in branch.folds] == pytest.approx([load, -load], 1e-6)
    for orbit in branch.orbits:
        rates = np.roots([1, 0.5, 3 * orbit.mean**2 - 1]).astype(complex)
        exact = np.sort_complex(np.exp(rates / orbit.parameters[1]))
        assert np.sort_complex(orbit.multipliers) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("plant", "kinds"),
    [
        ("Pitchfork", ["branch-point"]),
        ("CurvedTranscritical", ["branch-point"]),
        ("Hopf", ["torus"]),
        ("Flip", ["period-doubling"]),
        ("NeutralSaddle", []),
        ("Undamped", []),
    ],
)
def test_each_kind_of_bifurcation_is_named_and_located(plant, kinds):
    branch = branch_of(campaign_of(plant))
    assert (branch.status, branch.orbits[-1].parameters[2]) == ("finished", 0.5)
    assert [found.kind for _, found in branch.crossings] == kinds
    for after, found in branch.crossings:
        assert found.orbit.parameters[2] == pytest.approx(CRITICAL, rel=1e-6)
        before, following = branch.orbits[after : after + 2]
        assert before.parameters[2] < CRITICAL < following.parameters[2]


def test_the_side_branch_of_a_pitchfork_turns_at_a_branch_point_and_not_a_fold():
    branch = branch_of(
        campaign_of("Pitchfork", {"plant.level": 0.5, "continuation.direction": "down"})
    )
    ((_, found),) = branch.crossings
    assert found.kind == "branch-point"
    assert found.orbit.parameters[2] == pytest.approx(CRITICAL, rel=1e-6)
    assert branch.orbits[-1].mean == pytest.approx(-branch.orbits[0].mean)


def test_a_loop_ends_after_one_lap():
    branch = branch_of(campaign_of("Circle", {"stop.parameter": [-1.0, 1.0]}))
    assert "closed on itself" in branch.reason
    levels = [fold.parameters[2] for _, fold in branch.folds]
    assert levels == pytest.approx([CRITICAL + 0.3, CRITICAL - 0.3], abs=1e-7)


def test_a_rotation_is_found_whatever_the_order_and_units_of_the_state():
    model = {"plant.model": f"{normal_forms.__file__}:PendulumInDegrees"}
    theirs = tracer_for(load_campaign("pendulum", model)).first
    ours = tracer_for(load_campaign("pendulum")).first
    assert theirs.response == pytest.approx(ours.response, abs=1e-6)
    assert theirs.multipliers == pytest.approx(ours.multipliers, abs=1e-6)


def test_the_branch_ends_at_stop_points_and_before_a_limit():
    assert len(branch_of(campaign_of("Hopf", {"stop.points": 2})).orbits) == 2
    branch = branch_of(load_campaign("pendulum", {"limits.amplitude": [0.017, 0.1]}))
    assert branch.status == "stopped"
    assert "limits.amplitude" in branch.reason
    assert 0.017 <= min(orbit.parameters[0] for orbit in branch.orbits) < 0.018


def test_a_model_that_fails_on_the_way_keeps_the_orbits_before():
    branch = branch_of(campaign_of("Fragile"))
    assert branch.status == "failed"
    assert "ValueError" in branch.reason
    assert 0.3 < branch.orbits[-1].parameters[2] <= CRITICAL


def test_a_start_without_an_orbit_is_explained():
    with pytest.raises(ModelError, match="at the start: the model ran away"):
        tracer_for(campaign_of("Runaway"))
    with pytest.raises(ModelError, match="start where the rotation is stable"):
        tracer_for(load_campaign("pendulum", {"forcing.amplitude": 0.002}))
