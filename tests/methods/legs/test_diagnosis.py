"""Telling one fault of a rig from another, and from none."""

import re

import numpy as np
import pytest

import foldtrack
from foldtrack.logs.replay import replay
from foldtrack.methods.identify.ringing import Ringing
from foldtrack.protocols.events import Point
from tests import journals, support
from tests.rigs import failing
from tests.rigs.failing import Beam

pytestmark = pytest.mark.usefixtures("no_figures")
RASH = re.compile(r"[Rr]aise|higher|too long|Shorten|mains")


def rung(multiplier, orbit, start, noise, seed=0):
    values = orbit + (start - orbit) * multiplier ** np.arange(20)
    return values + noise * np.random.default_rng(seed).normal(size=(20, 2)) @ [1, 1j]


def test_ringing_shows_the_orbit_that_it_heads_for_within_its_errors():
    multiplier = 0.97 * np.exp(0.3j)
    for seed in range(50):
        fit = Ringing(rung(multiplier, 0.2j, 1.0, 0.002, seed), 0.0, large=False)
        assert abs(fit.orbit.value - 0.2j) < 3 * fit.orbit.error < 0.015
        assert abs(fit.multiplier.value - multiplier) < 3 * fit.multiplier.error < 0.006


def test_a_rig_that_does_not_ring_shows_its_orbit_but_no_push():
    still = rung(0.0, 3.0, 3.0, 0.0)
    assert Ringing(still, 1e-4, large=False).orbit == pytest.approx((3.0, 0.0), abs=1e-3)
    assert Ringing(still, 1e-4, large=True).push.error > 3.0


@pytest.mark.long
@pytest.mark.parametrize(
    ("fault", "cell", "named", "cleared", "periods"),
    [
        ({"amplifier": 0}, False, "amplifier or the actuator is dead", "specimen", 100),
        ({"amplifier": 0}, True, "amplifier or the actuator is dead", "specimen", 100),
        ({"amplifier": -1}, False, "amplifier or the sensor is reversed", "specimen", 100),
        ({"rail": 0.6}, False, "the amplifier clips", "specimen has changed", 1500),
        ({"cell": 0.7}, True, "of the channel force has changed", "amplifier", 1500),
        ({"natural": 0.97}, False, "specimen has changed: it rang at 40", "amplifier", 1500),
        ({"natural": 1.03}, True, "specimen has changed: it rang at 40", "amplifier", 1500),
    ],
)
def test_a_fault_is_named_and_the_drive_soon_off(tmp_path, fault, cell, named, cleared, periods):
    beam = Beam(fault)
    summary = failing.run(tmp_path, beam, cell=cell).summary
    assert summary["status"] == "failed"
    assert named in summary["reason"]
    assert cleared not in summary["reason"] and not RASH.search(summary["reason"])
    assert 0 < beam.driven < periods
    assert replay(tmp_path / "run").difference == ""


@pytest.mark.long
def test_an_amplifier_too_weak_for_the_force_is_named_and_no_slip_is(tmp_path):
    summary = failing.run(tmp_path, Beam({"amplifier": 0.35}), cell=True).summary
    said = " ".join([summary["reason"], *summary["warnings"]])
    assert "of the amplifier has changed" in said and "share a clock" not in said


@pytest.mark.long
def test_a_measured_force_makes_up_for_a_weakened_amplifier_and_names_it(tmp_path):
    summary = failing.run(tmp_path, Beam({"amplifier": 0.6}), cell=True).summary
    (warning,) = summary["warnings"]
    assert "of the amplifier has changed" in warning and "sensor" not in warning
    assert summary["bifurcations"][0]["response_amplitude"] == pytest.approx(failing.PEAK, rel=0.02)


@pytest.mark.long
def test_a_fading_sensor_is_among_the_candidates(tmp_path):
    summary = failing.run(tmp_path, Beam({"sensor": 0.5}, over=600)).summary
    said = " ".join([summary["reason"], *summary["warnings"]])
    assert "rings as it did" in said and "the sensor has changed" in said


@pytest.mark.long
@pytest.mark.parametrize(
    ("trouble", "cell", "warnings"),
    [
        ({"fault": {}, "kick": -1.3}, False, 0),
        ({"fault": {"amplifier": 0}, "lasts": 12}, True, 0),
        ({"fault": {"amplifier": 0}, "lasts": 52}, False, 1),
    ],
)
def test_a_knock_or_a_dropout_is_recovered_from(tmp_path, trouble, cell, warnings):
    summary = failing.run(tmp_path, Beam(**trouble), cell=cell).summary
    assert (summary["status"], len(summary["bifurcations"])) == ("finished", 2)
    assert summary["losses"]
    assert ["drops out" in text for text in summary["warnings"]] == [True] * warnings


@pytest.mark.long
@pytest.mark.parametrize(
    ("trouble", "cell"),
    [
        ({"fault": {"amplifier": 0}, "lasts": 12, "every": 130}, False),
        ({"fault": {"rail": 1.8}}, True),  # which spares the first point
    ],
)
def test_a_cause_that_stays_open_gets_candidates_and_no_rash_advice(tmp_path, trouble, cell):
    summary = failing.run(tmp_path, Beam(**trouble), cell=cell).summary
    assert summary["status"] == "failed"
    assert "amplifier may clip" in summary["reason"] and not RASH.search(summary["reason"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("preset", "size", "keys"),
    [
        ("beam", -0.08, {"stop__parameter": [35, 37]}),
        ("backbone", -0.015, {"stop__response_amplitude": [0, 2e-4]}),
    ],
)
def test_drift_that_throws_nothing_earns_one_warning(tmp_path, preset, size, keys):
    drift = {"kind": "drift", "constant": "natural_frequency", "size": size}
    summary = support.run(tmp_path, preset, faults=[drift], **keys).summary
    assert (summary["status"], summary["losses"]) == ("finished", [])
    assert sum("has drifted or changed" in text for text in summary["warnings"]) == 1
    assert foldtrack.resume(tmp_path).summary["warnings"] == summary["warnings"]
    assert replay(tmp_path).difference == ""


@pytest.mark.parametrize(
    ("keys", "most"),
    [({}, 40), ({"stop__recheck": False}, 0), ({"stop__points": 3}, 0)],
)
def test_the_closing_check_is_short_and_silent_and_can_be_left_out(tmp_path, keys, most):
    summary = support.run(tmp_path, "beam", stop__parameter=[35, 37], **keys).summary
    spent = summary["periods"] - journals.records(tmp_path, Point)[-1].period - 4  # of the ramp
    assert most / 2 <= spent <= most
    assert (summary["status"], summary["warnings"]) == ("finished", [])
