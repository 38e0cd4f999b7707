"""Self-excited orbits, subharmonics, and branches that start from an earlier run."""

import json
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.integrate import solve_ivp

from foldtrack import InputError, load_campaign
from foldtrack.analysis.chart.tables import compute_chart
from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.reference import write_reference
from foldtrack.analysis.starts.first_orbit import tracer_for
from foldtrack.methods.continuation.arms import upward
from foldtrack.methods.packing import unpack
from foldtrack.wiring import derived
from foldtrack.wiring.offspring import started_from
from tests.analysis import normal_forms
from tests.analysis.normal_forms import CRITICAL, campaign_of

TABLES = Path(__file__).parents[1] / "reference"
CYCLE = {
    "continuation.orbits": "self-excited",
    "continuation.direction": "down",
    "plant.level": 0.5,
    "stop.parameter": [-0.5, 0.5],
    "continuation.step": 0.4,
}
THIRDS = {
    "plant.model": f"{normal_forms.__file__}:Subharmonic",
    "forcing.amplitude": 10.0,
    "forcing.frequency": 0.7,
    "stop.parameter": [0.3, 3.0],
    "rig.samples_per_period": 16,
}
ISLAND = {
    "plant.model": f"{normal_forms.__file__}:Island",
    "forcing.frequency": 1.0,
    "forcing.amplitude": 0.005,
    "continuation.parameter": "amplitude",
    "continuation.parameter_scale": None,
    "continuation.step": 0.3,
    "rig.samples_per_period": 16,
    "stop.parameter": [0.005, 0.04],
}


@pytest.fixture
def reference(tmp_path, monkeypatch):
    monkeypatch.setattr(derived, "_draw", lambda history: None)  # it takes most of the time
    numbers = count()

    def write(campaign, parent=None, at=None):
        campaign = started_from(campaign, parent and parent.directory, at, model=True)
        return write_reference(campaign, tmp_path / str(next(numbers)))

    return write


def truth(name):
    return json.loads((TABLES / f"{name}.json").read_text())


def assert_on_the_branch(history, name, slot):
    """Within the sag of the table's chords, and with its stability away from the changes."""
    rows = np.array(truth(name)["branch"])
    spans = np.ptp(rows[:, :2], axis=0)
    starts, chords = rows[:-1, :2] / spans, np.diff(rows[:, :2], axis=0) / spans
    for point in history.points:
        offsets = np.array([point.parameters[slot], point.response_amplitude]) / spans - starts
        shares = np.clip((offsets * chords).sum(axis=1) / (chords**2).sum(axis=1), 0, 1)
        distances = np.linalg.norm(offsets - shares[:, None] * chords, axis=1)
        nearest = int(np.argmin(distances))
        assert distances[nearest] < 3e-3
        assert point.stable in rows[nearest : nearest + 2, 2]
    folds = [found.parameters[slot] for found in history.bifurcations if found.kind == "fold"]
    assert folds == pytest.approx([fold[0] for fold in truth(name)["folds"]], rel=1e-5)


def assert_bautin(points):
    for point in points:
        _, frequency, level = point.parameters
        square = point.response_amplitude**2
        assert level - CRITICAL == pytest.approx(square**2 - square, abs=1e-6)
        assert frequency == pytest.approx((2 + square) / (2 * np.pi), rel=1e-6)
        exact = np.exp((2 * square - 4 * square**2) / frequency)
        assert point.multipliers.real == pytest.approx([exact], abs=1e-5)


@pytest.mark.long
def test_flutter_has_the_tabled_branch_and_hopf_point(reference):
    history = reference(load_campaign("flutter", {"continuation.step": 0.3}))
    assert_on_the_branch(history, "flutter", 2)
    assert history.points[0].parameters[1] == pytest.approx(truth("flutter")["frequency"][0], 1e-6)
    assert history.points[-1].response_amplitude == pytest.approx(0.0036, rel=1e-3)
    hopf = history.bifurcations[-1]
    assert (hopf.kind, hopf.parameters[1:]) == ("hopf", pytest.approx((2.4635, 17.957), 3e-5))


@pytest.mark.parametrize("guess", [0.06, 2.0])
def test_a_cycle_is_followed_from_rest_through_its_fold_to_its_hopf_point(reference, guess):
    history = reference(campaign_of("Bautin", {**CYCLE, "forcing.frequency": guess}))
    assert history.end.status == "finished"
    assert_bautin(history.points)
    first, *_, last = history.points
    assert last.response_amplitude == pytest.approx(0.02 * first.response_amplitude, rel=1e-3)
    fold, hopf = history.bifurcations
    assert (fold.kind, fold.parameters[2]) == ("fold", pytest.approx(CRITICAL - 0.25, abs=1e-6))
    assert (hopf.kind, hopf.after) == ("hopf", last.number)
    assert hopf.parameters == pytest.approx((0, 1 / np.pi, CRITICAL), abs=1e-6)
    assert hopf.coefficients == pytest.approx((CRITICAL, 0, 0), abs=1e-6)


def test_a_cycle_round_a_stable_rest_is_found_and_has_no_hopf_point_near(reference):
    changes = {"plant.level": 0.2, "stop.response_amplitude": [0.8, 2.0]}
    history = reference(campaign_of("Bautin", CYCLE | changes))
    assert_bautin(history.points)
    assert history.points[-1].response_amplitude == pytest.approx(0.8, rel=1e-3)
    assert not history.bifurcations


def test_a_model_that_never_oscillates_is_explained(reference):
    with pytest.raises(ModelError, match=r"at level = -0\.2 the model does not oscillate"):
        reference(campaign_of("Bautin", CYCLE | {"plant.level": -0.2}))


def test_a_cycle_grows_from_a_hopf_point_of_equilibria(reference):
    rest = reference(campaign_of("Bautin", {"control.harmonics": 0}))
    history = reference(campaign_of("Bautin", CYCLE), rest, "hopf")
    assert_bautin(history.points)
    assert history.points[0].response_amplitude < 0.03
    assert history.points[-1].parameters[2] == 0.5
    assert [found.kind for found in history.bifurcations] == ["fold"]


@pytest.mark.long
def test_a_cycle_is_doubled_and_a_doubled_one_is_noticed(reference):
    changes = CYCLE | {
        "forcing.frequency": 0.17,
        "continuation.direction": "up",
        "continuation.response_scale": 4.0,
        "rig.samples_per_period": 16,
        "plant.level": 2.5,
        "stop.parameter": [2.5, 4.0],
    }
    campaign = campaign_of("Roessler", changes)
    single = reference(campaign)
    double = reference(campaign, single, "period-doubling")
    found = [history.bifurcations[0].parameters[2] for history in (single, double)]
    assert found == pytest.approx([2.8324, 3.8374], abs=1e-4)
    back = reference(
        campaign_of("Roessler", changes | {"plant.level": 3.3, "continuation.direction": "down"})
    )
    assert back.campaign.continuation.period_multiple == 2
    assert "joins a shorter orbit at level = 2.832" in back.end.reason
    assert not back.bifurcations


def test_an_orbit_of_three_periods_is_noticed_and_followed(reference):
    changes = {"stop.points": 3, "channels.position.unit": "m"}
    history = reference(load_campaign("duffing", THIRDS | changes))
    assert history.campaign.continuation.period_multiple == 3
    assert any("orbit of 3 periods" in getattr(event, "text", "") for event in history.events)
    point = history.points[-1]
    omega = 2 * np.pi * point.parameters[1]

    def rate(time, state):
        x, v, *variations = state
        slopes = np.array([[0, 1], [-1 - 3 * x * x, -0.1]]) @ np.reshape(variations, (2, 2))
        return [v, 10 * np.cos(omega * time) - x - x**3 - 0.1 * v, *slopes.ravel()]

    response, times = unpack(point.response), np.linspace(0, 6 * np.pi / omega, 49)
    speed = np.fft.irfft(np.fft.rfft(response) * 1j * omega / 3 * np.arange(25))[0]
    start = [response[0], speed, 1, 0, 0, 1]
    path = solve_ivp(rate, times[[0, -1]], start, "DOP853", times, rtol=1e-10, atol=1e-12).y
    assert path[0] == pytest.approx([*response, response[0]], abs=1e-4)
    lines = np.fft.rfft(path[0, :-1]) / 24
    assert point.response_amplitude == pytest.approx(abs(lines[1]), abs=1e-4) and abs(lines[1]) > 1
    assert point.channels[0][1:3] == pytest.approx([lines[3].real, -lines[3].imag], abs=1e-4)
    exact = np.sort_complex(np.linalg.eigvals(path[2:, -1].reshape(2, 2)))
    found = list(map(complex, point.multipliers.real, point.multipliers.imag))
    assert np.sort_complex(found) == pytest.approx(exact, abs=1e-3)


@pytest.mark.long
def test_the_loop_of_a_subharmonic_ends_after_one_lap(reference):
    changes = {"continuation.period_multiple": 3, "continuation.step": 0.6}
    history = reference(load_campaign("duffing", THIRDS | changes))
    assert "closed on itself" in history.end.reason
    assert [found.kind for found in history.bifurcations].count("fold") == 2


def test_a_period_multiple_that_the_model_does_not_settle_on_is_explained(reference):
    with pytest.raises(ModelError, match=r"after 1 period, and continuation\.period_multiple is 3"):
        reference(load_campaign("duffing", {"continuation.period_multiple": 3}))


def test_the_swing_grows_from_the_period_doubling_and_shrinks_back(reference):
    coarse = {"continuation.step": 0.4, "rig.samples_per_period": 16}
    hanging = reference(load_campaign("hanging", coarse))
    swing = reference(load_campaign("swing", coarse), hanging, "period-doubling")
    assert_on_the_branch(swing, "swing", 0)
    assert swing.points[-1].parameters[0] == 0.02
    assert len(unpack(swing.points[0].response)) == 32
    back = reference(load_campaign("swing", coarse), swing, 3)
    assert back.points[0].response_amplitude == pytest.approx(swing.points[3].response_amplitude)
    assert back.end.status == "finished"
    assert "joins a shorter orbit at amplitude = 0.01406" in back.end.reason


@pytest.mark.long
def test_an_isola_is_reached_along_a_noisy_route_and_closes(reference, tmp_path):
    curve = reference(campaign_of("Island", ISLAND))
    assert_on_the_branch(curve, "s-curve", 0)
    upper = [point for point in curve.points if point.response_amplitude > 1]
    point = min(upper, key=lambda point: abs(point.parameters[0] - 0.027))
    sweep = {"continuation.parameter": "frequency", "stop.parameter": [0.98, 1.02]}
    campaign = campaign_of("Island", ISLAND | sweep | {"forcing.amplitude": 0.027})
    campaign = started_from(campaign, curve.directory, point.number, model=True)
    (route,) = campaign.origin.routes
    noise = np.random.default_rng(0).normal(0.02, 0.02, np.shape(route.coefficients))
    route = replace(route, coefficients=tuple(map(tuple, (route.coefficients + noise).tolist())))
    isola = reference(replace(campaign, origin=replace(campaign.origin, routes=(route,))))
    assert_on_the_branch(isola, "isola", 1)
    assert "closed on itself" in isola.end.reason
    with pytest.raises(ModelError, match=r"amplitude = 0\.01 its orbit ends in a fold"):
        weak = campaign_of("Island", ISLAND | sweep | {"forcing.amplitude": 0.01})
        reference(weak, curve, point.number)


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_each_arm_of_a_pitchfork_is_followed_and_retraced(reference, direction, sign):
    trunk = reference(campaign_of("Pitchfork"))
    campaign = campaign_of("Pitchfork", {"continuation.direction": direction})
    arm = reference(campaign, trunk, "branch-point")
    assert arm.points[-1].parameters[2] == 0.5
    for point in arm.points:
        exact = sign * np.sqrt(point.parameters[2] - CRITICAL)
        assert (point.coefficients[0], point.stable) == (pytest.approx(exact, abs=1e-6), True)
    again = reference(campaign_of("Pitchfork"), arm, 3)
    assert again.points[0].coefficients[0] == pytest.approx(arm.points[3].coefficients[0])


@pytest.mark.parametrize(("direction", "end"), [("up", 0.1), ("down", 0.5)])
def test_the_mean_picks_the_arm_of_a_transcritical_point(reference, direction, end):
    trunk = reference(campaign_of("StraightTranscritical"))
    campaign = campaign_of("StraightTranscritical", {"continuation.direction": direction})
    last = reference(campaign, trunk, "branch-point").points[-1]
    assert (last.parameters[2], last.coefficients[0]) == pytest.approx((end, CRITICAL - end))


def test_a_small_mean_does_not_pick_the_arm_here_any_more_than_on_the_rig(reference):
    trunk = reference(campaign_of("SwingingPitchfork"))
    last = reference(campaign_of("SwingingPitchfork"), trunk, "branch-point").points[-1]
    size = np.sqrt(0.5 - CRITICAL)
    assert last.coefficients == pytest.approx((-0.2 * size, size, 0), abs=1e-6)
    assert upward(np.array(last.coefficients)) == 1


def test_a_delayed_subharmonic_is_an_orbit_too():
    tracer = tracer_for(load_campaign("duffing", THIRDS))
    copies = [delay @ tracer.first.position for delay in tracer.shooting.delays()]
    assert len(copies) == 2
    for copy in copies:
        assert np.linalg.norm(copy - tracer.first.position) > 0.1
        assert tracer.shooting.residual(copy) == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("preset", "changes", "cause"),
    [
        ("flutter", {}, "only for a given forcing"),
        ("duffing", {"continuation.period_multiple": 3}, "period_multiple is 3, and a chart"),
        ("duffing", THIRDS, "settles on an orbit of 3 periods, and a chart"),
    ],
)
def test_a_chart_is_refused(preset, changes, cause):
    with pytest.raises(InputError, match=cause):
        compute_chart(load_campaign(preset, changes))
