"""Campaigns that hold only what a lab knows. `benchmarks/rigs.py` runs many more."""

import shutil

import numpy as np
import pytest

import foldtrack
from foldtrack.logs.replay import replay
from foldtrack.protocols.events import Chosen, Notice, Point, ZeroShift
from foldtrack.protocols.messages import Measurement, Order
from tests import journals, support
from tests.rigs import FAULTS, KINDS, draw, orbit_cases
from tests.rigs.beam import assert_beam_is_right
from tests.rigs.scoring import score
from tests.rigs.truth import Truth, compute_truth
from tests.support import PENDULUM_FOLD, amplitude_errors, folds_of

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    return support.run(tmp_path_factory.mktemp("beam") / "run", "beam")


def cut_short(beam, directory, point):
    """A copy of the run that died after this point."""
    shutil.copytree(beam.directory, directory / "copy")
    journals.crash_after(directory / "copy", journals.rows(directory / "copy", Point)[point][0])
    return directory / "copy"


def test_the_beam_needs_no_settings(beam):
    assert_beam_is_right(beam)
    assert beam.summary["periods"] < 800
    assert (beam.summary["sessions"], beam.summary["warnings"]) == (1, [])
    assert beam.summary["chosen"]["control.law"] == "resonant"
    assert np.median(beam.branch["control_share"]) < 0.05
    assert np.ptp(np.unwrap(beam.branch["response_phase"])) == pytest.approx(np.pi, abs=0.2)
    assert replay(beam.directory).difference == ""


def test_the_loop_stays_open_until_the_controller_is_chosen(beam):
    records = journals.records(beam.directory, Order, Chosen)
    before = records[: [type(record) for record in records].index(Chosen)]
    assert {setpoint.steering.mode for setpoint in before} == {"free"}
    assert 0 < max(setpoint.steering.probe for setpoint in before) < 0.5


def test_the_runs_own_campaign_file_skips_the_probing(beam, tmp_path):
    again = support.run(tmp_path, beam.directory / "campaign.toml", stop__points=3)
    assert not any(setpoint.steering.probe for setpoint in journals.records(tmp_path, Order))
    assert again.summary["startup_periods"] < beam.summary["startup_periods"] - 40
    assert (again.summary["chosen"], again.campaign.control) == ({}, beam.campaign.control)


def test_keys_that_are_given_are_obeyed(tmp_path):
    given = {"control__law": "fourier", "control__harmonics": 3, "continuation__step": 0.05}
    run = support.run(tmp_path, "beam", stop__points=2, **given)
    assert (run.campaign.control.law, run.campaign.control.harmonics) == ("fourier", 3)
    assert (run.campaign.continuation.step, run.summary["points"]) == (0.05, 2)
    assert not {"control.law", "control.harmonics"} & set(run.summary["chosen"])


@pytest.mark.long
def test_a_device_is_armed_again_with_a_law_that_it_has(tmp_path):
    run = support.run(tmp_path, "beam", rig__loop="device")
    assert_beam_is_right(run)
    assert (run.campaign.control.law, run.summary["sessions"]) == ("ptdf", 2)
    assert replay(tmp_path).difference == ""


def test_a_crash_on_the_unstable_part_resumes_without_probing_again(beam, tmp_path):
    unstable = np.flatnonzero(beam.branch["stable"] == 0)
    run = foldtrack.resume(cut_short(beam, tmp_path, unstable[len(unstable) // 2]))
    assert_beam_is_right(run)
    assert (len(journals.records(run.directory, Chosen)), run.summary["warnings"]) == (1, [])
    assert replay(run.directory).difference == ""


def test_a_crash_during_the_probing_resumes(beam, tmp_path):
    copy = shutil.copytree(beam.directory, tmp_path / "copy")
    journals.crash_after(copy, journals.rows(copy, Order)[3][0])
    run = foldtrack.resume(copy, {"stop.points": 2})
    assert (run.summary["points"], run.campaign.control.law) == (2, "resonant")
    assert replay(copy).difference == ""


@pytest.mark.parametrize("point", [1, 12, 30])
def test_a_resonance_that_moved_by_half_a_per_cent_is_not_joined_on(beam, tmp_path, point):
    drift = {"kind": "drift", "constant": "natural_frequency", "size": 19.0, "duration": 0.01}
    summary = foldtrack.resume(cut_short(beam, tmp_path, point), {"faults": [drift]}).summary
    assert (summary["status"], summary["points"]) == ("failed", point + 1)
    assert "no longer holds" in summary["reason"]


@pytest.mark.parametrize("loop", ["host", "device"])
@pytest.mark.long
def test_a_shifted_sensor_zero_is_a_warning_and_the_run_goes_on(tmp_path, loop):
    campaign = draw(list(KINDS).index("hardening"), {"stop.points": 10, "rig.loop": loop})
    before = foldtrack.run(campaign, tmp_path)
    shift = 0.08 * before.campaign.continuation.response_scale
    drift = {"kind": "drift", "constant": "offset", "size": shift / 1e-3, "duration": 1e-3}
    run = foldtrack.resume(tmp_path, {"stop.points": 16, "faults": [drift]})
    assert (run.summary["status"], run.summary["losses"]) == ("finished", [])
    (warning,) = run.summary["warnings"]
    assert "zero" in warning
    (event,) = journals.records(tmp_path, ZeroShift)
    assert event.size == pytest.approx(shift, rel=0.05)
    assert np.all(np.diff(run.branch["response_amplitude"]) > 0)
    assert replay(tmp_path).difference == ""


@pytest.mark.long
def test_a_hard_knock_on_the_beam_is_recovered_from(beam, tmp_path):
    knock = {"kind": "kick", "at": beam.branch["rig_seconds"][25], "size": 0.4}
    run = support.run(tmp_path, "beam", faults=[knock])
    assert_beam_is_right(run)
    assert "recovered" in [notice.kind for notice in journals.records(tmp_path, Notice)]


@pytest.mark.parametrize("kind", ["light", "velocity", "two-actuators", "hum", "equilibria"])
@pytest.mark.long
def test_a_drawn_rig_comes_out_right(tmp_path, kind):
    campaign = draw(list(KINDS).index(kind))
    foldtrack.run(campaign, tmp_path)
    result = score(tmp_path, compute_truth(campaign))
    assert (result.verdict, result.periods < 1100) == ("right", True), result.figures
    assert 0.5 < np.sqrt(np.mean(np.square(result.distance_z))) < 1.8


@pytest.mark.long
def test_a_wrong_slope_on_a_noisy_rig_does_not_confirm_itself(tmp_path):
    campaign = draw(56, {"seed": 56, "stop.points": 26, "start.ramp": False})
    foldtrack.run(campaign, tmp_path)
    assert np.abs(score(tmp_path, compute_truth(draw(56))).distance_z).max() < 5


@pytest.mark.parametrize("number", [31, 35, 63])
def test_a_step_as_large_as_the_motion_does_not_pass_for_a_knock(tmp_path, number):
    foldtrack.run(draw(number, {"seed": number, "stop.points": 1}), tmp_path)
    assert len(journals.records(tmp_path, Point)) == 1
    assert not any(period.verdict == "lost" for period in journals.records(tmp_path, Measurement))


def test_a_probe_that_bends_the_spring_is_tried_again_more_gently(tmp_path):
    run = foldtrack.run(
        draw(35, {"seed": 3_000_035, "stop.points": 1, "start.ramp": False}), tmp_path
    )
    first, second = [probe for probe in probes_of(tmp_path) if probe][-2:]
    assert (run.summary["points"], second) == (1, pytest.approx(first / 3))


@pytest.mark.long
def test_a_superharmonic_resonance_is_held_in_its_own_harmonic(tmp_path):
    unset = ("law", "gain", "derivative_time", "relaxation", "harmonics")
    overrides = dict.fromkeys(f"control.{key}" for key in unset)
    run = foldtrack.run(foldtrack.load_campaign(FAULTS / "false-orbits.toml", overrides), tmp_path)
    assert run.campaign.control.harmonics == 3
    assert score(tmp_path, Truth.read(FAULTS / "false-orbits.json")).verdict == "right"


def test_the_pendulum_needs_only_its_spin_up_and_winding(tmp_path):
    unset = (
        "control__gain",
        "control__derivative_time",
        "control__harmonics",
        "continuation__step",
    )
    run = support.run(tmp_path, **dict.fromkeys(unset))
    assert run.summary["status"] == "finished"
    assert (run.campaign.control.law, run.campaign.control.harmonics) == ("ptdf", 0)
    assert folds_of(run) == [pytest.approx(PENDULUM_FOLD, rel=0.003)]
    assert np.sqrt(np.mean(amplitude_errors(run) ** 2)) < 0.0025


def test_a_dead_actuator_is_named(tmp_path):
    summary = support.run(tmp_path, "duffing", control__gain=None, plant__input_gain=0).summary
    assert (summary["status"], summary["points"]) == ("failed", 0)
    assert summary["reason"].startswith("a probe of")
    assert "reaches the actuator" in summary["reason"]


def test_transients_that_contradict_an_inferred_label_empty_it(tmp_path):
    source = support.ROOT / "examples" / "forced_van_der_pol.toml"
    run = support.run(tmp_path, source, stability__measure=False, stop__parameter=[0.18, 0.26])
    frequency, stable = run.branch["forcing_frequency"], run.branch["stable"]
    assert np.all(stable[frequency < 0.205] == 1)  # the torus is at 0.2071 Hz, by shooting
    assert np.isnan(stable[-1])
    assert "transients look unstable" in run.summary["warnings"][0]


def probes_of(directory):
    return [setpoint.steering.probe for setpoint in journals.records(directory, Order)]


def test_a_rig_is_not_probed_through_a_dead_sensor(tmp_path):
    run = support.run(tmp_path, "beam", faults=[{"kind": "freeze", "at": 0.0}])
    assert run.summary["reason"].startswith("the sensor shows no response")
    assert not any(probes_of(tmp_path))


def test_a_sensor_that_shows_only_noise_gets_a_small_probe(tmp_path):
    unplugged = {"plant.size": 0, "continuation.orbits": "forced", "forcing.amplitude": 0.01}
    campaign = orbit_cases.own("Cycle", orbit_cases.REST | unplugged)
    assert foldtrack.run(campaign, tmp_path).summary["reason"].startswith("the sensor shows no")
    assert max(probes_of(tmp_path)) == pytest.approx(0.03 * campaign.limits.command)


def test_a_sweep_from_rest_without_limits_gets_a_scale_of_the_rigs_size(tmp_path):
    sweep = {"continuation__parameter": "amplitude", "stop__parameter": [0.0, 0.1]}
    start = {"forcing__amplitude": 0.0, "forcing__frequency": 30.0}
    run = support.run(tmp_path, "beam", limits__response=None, **sweep, **start)
    assert run.summary["status"] == "finished"
    height = run.branch["response_amplitude"].max()
    assert run.campaign.continuation.response_scale == pytest.approx(height, rel=0.2)


@pytest.mark.parametrize("change", [{"control.law": "ptdf"}, {"control.gain": None}])
def test_no_setting_of_the_old_controller_is_left_in_a_new_one(beam, tmp_path, change):
    run = foldtrack.resume(cut_short(beam, tmp_path, 5), {"stop.points": 9, **change})
    assert (run.summary["points"], run.summary["losses"]) == (9, [])
    _, second = journals.records(run.directory, Chosen)
    assert second.values.keys() & {"control.cutoff", "control.derivative_time"}


@pytest.mark.long
def test_repeated_knocks_are_not_blamed_on_the_controller(tmp_path):
    # The second comes while the rig is examined, and the third once it is back on its orbit.
    knocks = [{"kind": "kick", "at": at, "size": 0.25} for at in (3.6, 4.6, 6.85)]
    run = support.run(tmp_path, "beam", faults=knocks, limits__response=[-0.0012, 0.0012])
    assert_beam_is_right(run)
    assert len(run.summary["losses"]) >= 2


@pytest.mark.parametrize(("preset", "tolerance"), [("beam", 2e-5), ("duffing", 2e-6)])
def test_a_tolerance_below_the_noise_is_named(tmp_path, preset, tolerance):
    settings = {"continuation__tolerance": tolerance, "continuation__patience": 60}
    assert "below the noise" in support.run(tmp_path, preset, **settings).summary["reason"]
