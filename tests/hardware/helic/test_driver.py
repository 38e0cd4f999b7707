"""The HELIC-DAQ driver against the emulator, on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

import foldtrack
from foldtrack.hardware.helic import wire
from foldtrack.hardware.helic.client import Client
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.protocols.errors import FoldtrackError
from foldtrack.rig import check_conformance
from foldtrack.sim.emulator.helic_device import HelicDevice
from foldtrack.sim.emulator.helic_server import HelicEmulator
from tests import support
from tests.hardware.devices import FOLDTRACK, emulator, program, servo_of
from tests.rigs.beam import assert_beam_is_right, phasor, true_force
from tests.rigs.drawing import campaign_text

pytestmark = pytest.mark.usefixtures("no_figures")
FORCE = {"channels": {"force": {"source": "adc1", "noise": 1e-4}}}
# A controller of its own spares a test the probing.
GIVEN = {
    "control": {"gain": 1000.0, "derivative_time": 0.005, "relaxation": 0.25},
    "continuation__response_scale": 1e-3,
    "stop__points": 2,
}


@contextmanager
def served(device=(), host=(), source="beam", **options):
    """The host's campaign, and the lines that the emulator reports."""
    campaign = support.campaign(source, **dict(device))
    with emulator(campaign, kind=HelicEmulator, **options) as (port, events):
        yield support.campaign(source, rig__port=port, **dict(host)), events


def outcome(campaign, out):
    """Why it ended, or why it did not start."""
    try:
        return foldtrack.run(campaign, out).summary["reason"]
    except FoldtrackError as error:
        return str(error)


@pytest.mark.long
def test_the_beam_is_right_with_packets_lost_and_the_connection_broken(tmp_path):
    with served(FORCE, FORCE, drop=0.01, unplug_at=12.0) as (campaign, events):
        run = foldtrack.run(campaign, tmp_path)
    assert_beam_is_right(run)
    assert np.nanmedian(abs(phasor(run.branch, "force") / true_force(run.branch) - 1)) < 0.01
    assert (events.count("armed"), events[-1]) == (3, "disarmed: stop")
    assert run.summary["link"]["lost_frames"] > 0
    assert not replay(tmp_path).difference


def test_names_of_the_campaigns_own_and_a_constant(tmp_path):
    names = {"helic": {"response": "laser", "output": "dac0", "proportional": "kp"}}
    device = {**names, "rig__sample_rate": 200.0}
    host = {**names, "stop__points": 3, "limits__command": 10}
    with served(device, host, "buckling") as (campaign, events):
        branch = foldtrack.run(campaign, tmp_path).branch
    assert branch["load"] == pytest.approx(branch["mean"] ** 3 - branch["mean"], abs=0.01)
    assert (branch["load"][-1] > -0.95, events) == (True, ["armed", "disarmed: stop"])


def test_the_driver_conforms_on_the_real_clock():
    with served(lockstep=False) as (campaign, events):
        check_conformance(campaign, 0.3)
    assert events.count("armed") == len(events) / 2 == 2


@pytest.mark.parametrize(
    ("device", "host", "complaint"),
    [
        ({"helic__proportional": "gain"}, {}, "a build with no PID would send the reference"),
        ({}, {"helic__response": "lazer"}, "helic.response: .* did you mean laser"),
        ({}, FORCE, 'channels.force: the device has no source "adc1"; it has coil, laser, '),
        ({}, {"helic__output": "forcing"}, 'helic.output is "forcing", which stands for something'),
        ({}, {"helic__derivative": "freq"}, 'helic.derivative is "freq", which stands for'),
        ({}, {"rig__sample_rate": 8000}, "the hardware samples at 4000 Hz"),
        ({"rig__sample_rate": 1000}, {}, "set rig.sample_rate = 1000"),
    ],
)
def test_a_device_that_does_not_suit_is_never_armed(device, host, complaint, tmp_path):
    with served(device, host) as (campaign, events), pytest.raises(FoldtrackError, match=complaint):
        foldtrack.run(campaign, tmp_path / "run")
    assert (events, (tmp_path / "run").exists()) == ([], False)


def tampered(monkeypatch, change):
    """`change` gets the emulated device and its records, by source, after each packet."""
    take = HelicDevice.take

    def taken(self, count):
        first, records = take(self, count)
        change(self, dict(zip(self._selected, records.T, strict=True)))
        return first, records

    monkeypatch.setattr(HelicDevice, "take", taken)


def stays_in_open_loop(device, signals):
    device.values["control_mode"] = 0


def shows_no_output(device, signals):
    signals["out"] *= 0


def feeds_back_another(device, signals):
    signals["pid_error"] += 0.1


def changes_its_rate(device, signals):
    device.values["sample_freq"] = 2000.0 if device.armed_seconds > 0.2 else 4000.0


def has_another_master(device, signals):
    signals["cmd_epoch"] += 5 * (device.armed_seconds > 0.2)


def is_disarmed(device, signals):
    if device.armed_seconds > 0.2:
        device.disarm("by somebody")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (stays_in_open_loop, "feedback does not act"),
        (shows_no_output, "does not follow the forcing"),
        (feeds_back_another, "but the device feeds back a source that reads"),
        (changes_its_rate, "sample rate has changed from 4000 to 2000 Hz"),
        (has_another_master, "another program is changing"),
        (is_disarmed, "something else has disarmed"),
    ],
)
def test_a_device_that_misbehaves_is_named_and_left_off(change, reason, monkeypatch, tmp_path):
    tampered(monkeypatch, change)
    with served(host=GIVEN) as (campaign, events):
        assert reason in outcome(campaign, tmp_path)
    assert (events.count("armed"), events[-1][:8]) == (1, "disarmed")
    assert foldtrack.open_run(tmp_path).summary["points"] == 0


@pytest.fixture
def plain_build(monkeypatch):
    """The platform's own PID build, with its `ctrl_*` names and no modes."""
    monkeypatch.setattr("foldtrack.sim.emulator.helic_device._has_modes", lambda keys: False)


@pytest.mark.usefixtures("plain_build")
def test_a_reference_that_goes_straight_to_the_actuator_stays_small(monkeypatch, tmp_path):
    outputs = []

    def passes_through(device, signals):
        signals["out"] += device.armed * device.values["target_coeffs"][0]
        outputs.extend(signals["out"])

    tampered(monkeypatch, passes_through)
    with served(host=GIVEN) as (campaign, events):
        assert "must not hold the forcing or the reference" in outcome(campaign, tmp_path)
    assert max(outputs) < 0.005 * campaign.limits.command
    assert events == ["armed", "disarmed: stop"]


def assert_points_are_the_beams(run):
    branch = run.branch
    ratio = branch["forcing_frequency"] / 38
    stiffness = 0.12 * (2 * np.pi * 38) ** 2 * (1 - ratio**2 + 0.008j * ratio)
    assert run.summary["status"] == "finished"
    assert abs(phasor(branch, "response") - true_force(branch) / stiffness).max() < 5e-6


@pytest.mark.usefixtures("plain_build")
def test_a_plain_pid_build_runs_with_the_usual_names(tmp_path):
    with served(host=GIVEN) as (campaign, events):
        assert_points_are_the_beams(foldtrack.run(campaign, tmp_path))
    assert events == ["armed", "disarmed: stop"]


def test_the_sources_and_sensitivities_of_the_campaign_are_used(monkeypatch, tmp_path):
    response = {"source": "probe", "unit": "m", "sensitivity": -1000.0}
    signals = {"response": response, "drive": {"source": "dac0", "sensitivity": 0.1}}
    forcings = []
    tampered(monkeypatch, lambda device, _: forcings.append(device.values["forcing_coeffs"][1]))
    with served(signals, signals | GIVEN) as (campaign, _):
        assert_points_are_the_beams(foldtrack.run(campaign, tmp_path))
    assert max(forcings) == pytest.approx(0.1 * 0.04)


@pytest.mark.long
def test_equilibria_are_followed_though_the_targets_mean_may_not_move(tmp_path):
    """The rig rests at 60 times its travel from the sensor's zero, as a laser's target does."""
    (file := tmp_path / "rig.toml").write_text(campaign_text(19))
    keys = {"plant__offset": 0.25, "limits__response": [0.24, 0.26]}
    with served(keys, keys, file) as (campaign, events):
        run = foldtrack.run(campaign, tmp_path / "run")
    fold = 0.38490 * campaign.plant["strength"]
    assert support.folds_of(run, "load") == pytest.approx([fold, -fold], rel=0.003)
    assert (run.summary["losses"], set(events)) == ([], {"armed", "disarmed: stop"})


def test_the_emulator_has_the_habits_of_the_build_with_modes():
    def output(count=100):
        client.set(wire.LOCKSTEP, count)
        return client.packets(5.0)[-1][1][-1, 0]

    def series(mean):
        return [mean, *[0.0] * 32]

    with served() as (campaign, events):
        client = Client(campaign.rig.port)
        client.discover()
        client.start_stream(["out"])
        client.set("pid_kp", 1000.0)
        client.set("target_coeffs", *series(5e-5))
        client.set("forcing_coeffs", *series(0.01))
        client.set("arm", 1)
        assert output() == pytest.approx(0.01)  # it boots in open loop
        with pytest.raises(FoldtrackError, match="refused control_mode"):
            client.set("control_mode", 1)
        client.set("arm", 0)
        client.set("control_mode", 1)
        client.set("arm", 1)
        assert [output(990), output(10)] == [0, 0]
        assert output(1) == pytest.approx(0.06, abs=0.005)
        client.set("target_coeffs", *series(6e-5))
        output(1)
        assert output() == 0
        client.set("arm", 0)
        assert client.get("safety") == [wire.Safety.TRIPPED]
        client.close()
    assert events[-1] == "disarmed: tripped, as the target's mean has moved"


def test_a_rig_that_rings_is_left_to_rest_before_arming(monkeypatch, tmp_path):
    def plucked(device, signals):
        if device.values["ticks"] <= len(signals["out"]):
            device._device.bench._state = (5e-4, 0.0, 0.0)

    tampered(monkeypatch, plucked)
    with served(host=GIVEN) as (campaign, events):
        assert_points_are_the_beams(foldtrack.run(campaign, tmp_path))
    assert events == ["armed", "disarmed: stop"]


def test_a_build_whose_pid_may_not_start_is_named(monkeypatch, tmp_path):
    """As published, its limits for that are zero."""
    monkeypatch.setattr("foldtrack.sim.emulator.helic_device.rough_response_scale", lambda _: -1)
    with served(host=GIVEN) as (campaign, events):
        assert "PID_ENTRY" in outcome(campaign, tmp_path)
    assert events == ["armed", "disarmed: tripped, as the rig does not rest at the target's mean"]


@pytest.mark.parametrize(("frequency", "reason"), [(0.0, "was reached"), (5.0, "has tripped")])
def test_a_trip_is_cleared_only_on_a_device_unused_since_its_reset(
    frequency, reason, monkeypatch, tmp_path
):
    build = HelicDevice.__init__

    def built(self, *arguments):
        build(self, *arguments)
        self.values["freq"] = frequency
        self.trip("no laser")

    monkeypatch.setattr(HelicDevice, "__init__", built)
    with served(host=GIVEN) as (campaign, events):
        assert reason in outcome(campaign, tmp_path)
    assert ("armed" in events) == (not frequency)


@pytest.mark.parametrize("reports_arming", [True, False])
def test_a_build_without_a_safety_gate_is_refused(reports_arming, monkeypatch, tmp_path):
    """The specification has such a build ignore `arm`, and the firmware has it report that too."""
    set_ = HelicDevice._set
    if reports_arming:
        monkeypatch.setattr(HelicDevice, "driving", True)
    else:
        monkeypatch.setattr(HelicDevice, "_set", lambda s, p, x: p.name == "arm" or set_(s, p, x))
    with served() as (campaign, events):
        assert "has no safety gate" in outcome(campaign, tmp_path)
    assert events == []


def test_after_a_trip_it_is_never_armed_again(tmp_path):
    with served(host=GIVEN, trip_at=0.3) as (campaign, events):
        assert "safety gate has tripped" in outcome(campaign, tmp_path / "run")
        with pytest.raises(FoldtrackError, match="safety gate has tripped"):
            foldtrack.resume(tmp_path / "run")
        assert "safety gate has tripped" in outcome(campaign, tmp_path / "new")
    assert events == ["armed", "disarmed: tripped"]


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a second address on loopback")
def test_the_stream_is_taken_from_the_device_alone():
    with served() as (campaign, _), socket.socket(type=socket.SOCK_DGRAM) as stranger:
        client = Client(campaign.rig.port)
        client.discover()
        client.start_stream(["laser"])
        stranger.bind(("127.0.0.2", 0))
        stranger.sendto(wire.encode_packet(0, 77, np.ones((3, 1))), client._stream.getsockname())
        client.set(wire.LOCKSTEP, 4)
        packets = client.packets(5.0)
        client.close()
    assert [(first, len(records)) for first, records in packets] == [(0, 4)]


@pytest.mark.parametrize("port", ["helic://", "helic://127.0.0.1:port", "helic://127.0.0.1/x"])
def test_a_wrong_address_is_named(port, tmp_path):
    assert "write it as helic://HOST" in outcome(support.campaign("beam", rig__port=port), tmp_path)


def test_something_else_at_the_address_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = f"helic://127.0.0.1:{silent.getsockname()[1]}"
        assert "no free HELIC-DAQ" in outcome(support.campaign("beam", rig__port=port), tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signals")
@pytest.mark.parametrize("name", ["SIGKILL", "SIGSTOP"])
def test_the_output_goes_off_when_the_servo_dies_or_freezes(name, tmp_path):
    with program(*FOLDTRACK, "emulate", "beam", "--protocol", "helic") as (_, lines):
        port = f"rig.port={lines.get(timeout=60)}"
        command = support.command_line("run", "beam", "--set", port, "--out", tmp_path / "run")
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as host:
            assert lines.get(timeout=60) == "armed"
            servo = servo_of(host)
            try:
                time.sleep(0.2)
                os.kill(servo, getattr(signal, name))
                assert lines.get(timeout=10) == "disarmed: the connection closed"
            finally:
                host.kill()
                with suppress(ProcessLookupError):
                    os.kill(servo, signal.SIGKILL)


def test_a_command_beyond_what_the_drive_leaves_ends_the_run(tmp_path):
    drive = support.campaign("beam").forcing.amplitude + 0.0008
    with served(host=GIVEN | {"limits__drive": drive}) as (campaign, events):
        reason = outcome(campaign, tmp_path)
    assert "beyond the 0.0008 that limits.drive leaves beside the forcing" in reason
    assert events == ["armed", "disarmed: stop"]


@pytest.mark.parametrize(
    ("host", "unit"), [({}, "mm"), ({"response__unit": "in"}, "in")], ids=["device", "campaign"]
)
def test_the_responses_unit_is_the_devices_and_not_the_plants(tmp_path, host, unit):
    with served({"response__unit": "mm"}, GIVEN | {"stop__hours": 1e-5} | host) as (campaign, _):
        foldtrack.run(campaign, tmp_path)
    assert History(tmp_path).units["response"] == unit
