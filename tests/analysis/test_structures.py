"""Backbones and measured forcings, against tables and formulas for the structure alone."""

import json
from math import pi, tau

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from foldtrack import InputError, load_campaign
from foldtrack.analysis.chart.tables import compute_chart
from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.reference import write_reference
from foldtrack.results.tables import branch_rows
from tests.analysis.test_branch import TABLES, table
from tests.rigs import shaken

OMEGA = tau * 60
LARGE = {"stop.response_amplitude": [4e-4, 5e-4], "stop.points": 1}


@pytest.fixture
def reference(tmp_path):
    def write(preset, changes=(), plant=None):
        model = {"plant.model": f"{shaken.__file__}:{plant}"} if plant else {}
        return write_reference(load_campaign(preset, {**model, **dict(changes)}), tmp_path / "run")

    return write


def column(history, name):
    return np.array([row[name] for row in branch_rows(history)])


def tabled(name, amplitudes):
    rows = table("backbone")
    return CubicSpline(rows["response_amplitude"], rows[name])(amplitudes)


def duffings_frequency(amplitude, hardening):
    """To first order, which is within 2e-4 here."""
    return 60 * np.sqrt(1 + 0.75 * hardening * amplitude**2)


@pytest.mark.long
def test_the_backbone_is_that_of_the_structure_alone(reference):
    history = reference("backbone")
    sizes = column(history, "response_amplitude")
    assert history.end.status == "finished" and len(sizes) >= 40
    assert sizes[[0, -1]] == pytest.approx([0.03 / (2 * 2 * 0.002 * OMEGA**2), 5e-4], rel=1e-4)
    for ours, theirs, error in [
        ("forcing_frequency", "forcing_frequency", 1e-6),
        ("forcing_amplitude", "force_amplitude", 5e-5),
        ("damping_ratio", "damping_ratio", 2e-3),
    ]:
        assert column(history, ours) == pytest.approx(tabled(theirs, sizes), rel=error)
    assert set(column(history, "stable")) == {None}
    assert not history.bifurcations and not history.warnings


@pytest.mark.long
def test_a_constant_force_has_the_structures_folds_and_stability(reference):
    history = reference("constant-force")
    truth = json.loads((TABLES / "constant-force.json").read_text())
    assert [found.kind for found in history.bifurcations] == ["fold", "fold"]
    for found, (frequency, size) in zip(history.bifurcations, truth["folds"], strict=True):
        assert found.parameters[1] == pytest.approx(frequency, rel=1e-6)
        assert found.response_amplitude == pytest.approx(size, rel=1e-3)
    upper, lower = (found.after for found in history.bifurcations)
    stable = [not upper < point.number <= lower for point in history.points]
    assert column(history, "stable").tolist() == stable
    assert set(column(history, "stability_source")) == {"inferred"}
    assert not any(point.multipliers for point in history.points)


def test_the_measured_channel_is_a_pure_cosine_and_the_drive_is_reported(reference):
    (point,) = reference("constant-force", {"stop.points": 1}).points
    assert point.response_amplitude == pytest.approx(3.406795e-5, rel=1e-5)
    assert point.channels[0][1:] == pytest.approx([0.95] + [0] * 13, abs=1e-7)
    assert point.distortion < 1e-5
    s, x = 1j * tau * 57, complex(point.coefficients[1], -point.coefficients[2])
    shaker = 0.057 * s**2 + (21.51 + 6.78**2 / 2) * s + 9932
    volts = (0.95 + shaker * x) * 2 / 6.78 * (1 + s / 3000)
    assert point.drive_amplitude == pytest.approx(abs(volts), rel=1e-4)


@pytest.mark.long
def test_a_start_beyond_the_folds_of_its_s_curve_is_reached(reference):
    changes = {"forcing.frequency": 60.9, "stop.points": 1}
    (point,) = reference("constant-force", changes).points
    rows = np.array(json.loads((TABLES / "constant-force.json").read_text())["branch"])
    rising = rows[: rows[:, 1].argmax()]
    assert point.response_amplitude == pytest.approx(np.interp(60.9, *rising.T[:2]), rel=1e-3)


def test_a_constant_is_continued_at_a_constant_force(reference):
    changes = {"continuation.parameter": "mass", "stop.parameter": [2, 2.01], "plant.hardening": 0}
    last = reference("constant-force", {**changes, "continuation.step": 1}).points[-1]
    stiffness = 2.01 * abs(OMEGA**2 - (tau * 57) ** 2 + 0.004j * OMEGA * tau * 57)
    assert last.parameters == (0.95, 57, 2.01)
    assert last.response_amplitude == pytest.approx(0.95 / stiffness, rel=1e-3)


@pytest.mark.parametrize(("derivatives", "mass"), [(0, -2.0), (1, None), (2, None), (2, 2.0)])
def test_any_sensor_gives_the_same_frequency_and_damping(reference, derivatives, mass):
    unit = OMEGA**derivatives
    changes = {
        "plant.derivatives": derivatives,
        "plant.sign": -1,
        "continuation.modal_mass": mass,
        "limits.response": [-1.5e-3 * unit, 1.5e-3 * unit],
        "stop.response_amplitude": [4e-4 * unit, 5e-4 * unit],
    }
    (point,) = reference("backbone", {**LARGE, **changes}, "Sensed").points
    size = point.response_amplitude / (tau * point.parameters[1]) ** derivatives
    assert point.parameters[1] == pytest.approx(tabled("forcing_frequency", size), rel=1e-6)
    assert point.damping_ratio == pytest.approx(tabled("damping_ratio", size), rel=1e-3)


@pytest.mark.long
def test_a_softening_backbone_that_ends_on_the_frequencys_limit_still_has_its_points(reference):
    history = reference("backbone", {"plant.hardening": -6e5, "limits.frequency": [58.5, 70]})
    frequencies, sizes = column(history, "forcing_frequency"), column(history, "response_amplitude")
    assert frequencies[-1] == 58.5 and len(frequencies) >= 40
    assert frequencies == pytest.approx(duffings_frequency(sizes, -6e5), rel=2e-4)


def test_a_slipping_joint_damps_as_coulomb_friction_does(reference):
    (point,) = reference("backbone", LARGE, "Joint").points
    coulomb = 4 * 0.5 / pi / (2 * 2 * OMEGA**2 * 4e-4)
    assert point.damping_ratio == pytest.approx(0.002 + coulomb, rel=0.01)


@pytest.mark.parametrize(("channel", "absolute"), [("acceleration", 0), ("force", 1)])
def test_base_excitation_leaves_the_table_out(reference, channel, absolute):
    changes = {"forcing.measured_by": channel, "plant.absolute": absolute}
    (point,) = reference("backbone", {**LARGE, **changes}, "OnTable").points
    assert point.parameters[1] == pytest.approx(duffings_frequency(4e-4, 6e5), rel=2e-4)
    assert point.damping_ratio == pytest.approx(0.005 * 60 / point.parameters[1], rel=2e-3)


def test_without_a_force_channel_the_shakers_damping_is_included_and_said_to_be(reference):
    changes = {"forcing.measured_by": "", "stop.points": 2, "plant.drag": 0}
    history = reference("backbone", changes)
    omega = np.sqrt((2 * OMEGA**2 + 9932) / 2.057)
    damping = (0.008 * OMEGA + 21.51 + 6.78**2 / 2) / (2 * 2.057 * omega)
    assert column(history, "forcing_frequency")[0] == pytest.approx(omega / tau, rel=1e-5)
    assert column(history, "response_phase") == pytest.approx(-pi / 2 - np.arctan(omega / 3000))
    assert column(history, "damping_ratio") == pytest.approx(damping, rel=0.01)
    assert "includes the shaker's" in history.warnings[0]


def test_the_limits_bound_the_drive_and_not_the_force(reference):
    history = reference("constant-force", {"limits.amplitude": [0, 0.355]})
    assert history.end.status == "stopped" and "the drive's amplitude" in history.end.reason
    assert column(history, "drive_amplitude").max() <= 0.355


def test_an_ordinary_reference_has_channels_and_ends_on_an_amplitude(reference):
    changes = {"channels.spring.unit": "N", "stop.response_amplitude": [0, 2.5]}
    last = reference("duffing", {**changes, "continuation.step": 0.6}, "Loaded").points[-1]
    assert last.response_amplitude == pytest.approx(2.5, rel=1e-6)
    (spring,) = last.channels
    assert len(spring) == 15
    assert spring[:3] == pytest.approx(3 * np.array(last.coefficients[:3]) + [1, 0, 0])


@pytest.mark.long
def test_a_backbone_leads_down_if_the_campaign_says_so(reference):
    history = reference("backbone", {"continuation.direction": "down"})
    first, *_, last = history.points
    assert history.end.status == "finished" and not history.bifurcations
    assert last.response_amplitude == pytest.approx(0.02 * first.response_amplitude, rel=1e-3)
    assert last.damping_ratio == pytest.approx(0.002, rel=0.01)


def test_a_mode_beyond_the_band_of_a_run_is_still_found(reference):
    changes = {"forcing.frequency": 20, "limits.frequency": None}
    (point,) = reference("backbone", {**LARGE, **changes}).points
    assert point.parameters[1] == pytest.approx(tabled("forcing_frequency", 4e-4), rel=1e-6)


def test_a_start_that_cannot_be_found_is_explained(reference):
    with pytest.raises(ModelError, match=r"no resonance in limits\.frequency .* at 60 Hz"):
        reference("backbone", {"limits.frequency": [40, 50], "forcing.frequency": 45})
    with pytest.raises(ModelError, match="the channel force does not answer the command"):
        reference("constant-force", plant="Deaf")


@pytest.mark.parametrize("preset", ["backbone", "constant-force"])
def test_a_chart_is_refused(preset):
    with pytest.raises(InputError, match="a chart is drawn only for a given forcing"):
        compute_chart(load_campaign(preset))


def test_a_plant_with_an_inlined_integrator_gets_a_smooth_drive_too(reference):
    changes = {"channels.spring.unit": "N", "forcing.measured_by": "spring", "stop.points": 1}
    history = reference("duffing", {**changes, "forcing.amplitude": 3}, "Loaded")
    (point,) = history.points
    omega = tau * point.parameters[1]
    assert point.drive_amplitude == pytest.approx(abs(1.03 - omega**2 + 0.1j * omega), rel=1e-6)
    assert not history.warnings
