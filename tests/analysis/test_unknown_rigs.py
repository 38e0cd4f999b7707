"""The model's branch for campaigns that give no scales, against exact answers."""

import numpy as np
import pytest

from foldtrack import load_campaign
from foldtrack.analysis.branch.tracing import trace
from foldtrack.analysis.chart.tables import compute_chart
from foldtrack.analysis.starts.first_orbit import tracer_for
from tests.rigs import FAULTS, draw
from tests.rigs.drawing import PLANTS
from tests.rigs.truth import Truth

LINEAR = f"""
plant = {{ model = '{PLANTS}:Structure', natural = 20, size = 1e-4, drive = 0.002, zeta = 0.001 }}
forcing = {{ amplitude = 1, frequency = 14 }}
continuation = {{ parameter = "frequency", step = 0.4 }}
stop = {{ parameter = [14, 30] }}
"""


@pytest.fixture
def linear(tmp_path):
    (tmp_path / "linear.toml").write_text(LINEAR)
    return tmp_path / "linear.toml"


@pytest.mark.parametrize(
    ("changes", "order"),
    [
        ({"limits.response": [0.0047, 0.0053], "plant.offset": 0.005}, 0),
        ({"limits.response": [-1.0, 1.0], "plant.sensor": "velocity"}, 1),
        ({}, 0),
    ],
    ids=["offset", "generous limits", "no limits"],
)
def test_a_narrow_resonance_is_followed_to_its_peak(linear, changes, order):
    branch = trace(tracer_for(load_campaign(linear, changes)))
    ratios = np.array([orbit.parameters[1] for orbit in branch.orbits]) / 20
    lag, mode = 1 + 1j * ratios / 8, 1 - ratios**2 + 0.002j * ratios
    exact = 2e-7 / abs(lag * mode) * (2 * np.pi * 20 * ratios) ** order
    assert branch.status == "finished" and ratios[-1] == 1.5
    assert [orbit.response_amplitude for orbit in branch.orbits] == pytest.approx(exact, rel=1e-3)
    assert abs(ratios - 1).min() < 0.001


def test_a_start_that_rings_for_thousands_of_periods_is_waited_for(linear):
    changes = {"limits.response": [-3e-4, 3e-4], "forcing.frequency": 20, "plant.cubic": 0.1}
    tracer = tracer_for(load_campaign(linear, {**changes, "continuation.patience": 200}))
    assert np.linalg.norm(tracer.shooting.start - tracer.first.position) < 0.02


def test_a_beam_in_si_units_has_its_folds_and_a_chart():
    unset = {"continuation.response_scale": None, "limits.response": [-0.0011, 0.0011]}
    campaign = load_campaign(FAULTS / "no-folds.toml", {**unset, "continuation.step": 0.4})
    stations = compute_chart(campaign, [60600.0]).stations
    folds = np.interp(stations.folds, stations.positions, stations.parameters)
    assert folds == pytest.approx(np.array(Truth.read(FAULTS / "no-folds.json").folds)[:, 0], 2e-3)


def test_a_long_step_past_a_corner_of_free_play_does_not_turn_back():
    campaign = draw(433, {"continuation.step": 0.2})
    branch = trace(tracer_for(campaign))
    assert len(branch.folds) == 2
    assert branch.orbits[-1].parameters[1] == pytest.approx(campaign.stop.parameter[1])
