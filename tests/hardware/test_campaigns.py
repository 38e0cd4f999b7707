"""Whole campaigns over the emulator in lockstep."""

from pathlib import Path

import pytest

import foldtrack
from foldtrack import load_campaign
from foldtrack.logs.replay import replay
from tests.hardware.devices import FOLDTRACK, emulator, program
from tests.rigs.beam import phasor, true_force

FOLD = 4.486e-3
SHORT = {"stop.points": 3}
DROP = {"faults": [{"kind": "drop", "at": 5.0, "duration": 0.03}]}


def table(run):
    return (run.directory / "branch.csv").read_bytes()


@pytest.mark.long
def test_every_run_against_one_emulate_command_equals_the_simulation(tmp_path):
    with program(*FOLDTRACK, "emulate", "pendulum", "--lockstep") as (_, lines):
        port = {"rig.port": lines.get(timeout=60)}
        foldtrack.run(load_campaign("pendulum", {**port, "stop.points": 1}), tmp_path / "first")
        serial = foldtrack.run(load_campaign("pendulum", port), tmp_path / "second")
    assert table(serial) == table(foldtrack.run("pendulum", tmp_path / "simulated"))
    assert len(serial.summary["bifurcations"]) == 1
    assert not Path(port["rig.port"]).parent.exists()


@pytest.mark.parametrize(
    ("preset", "overrides"),
    [
        ("pendulum", {**SHORT, **DROP, "rig.latency": 2, "rig.counter_bits": 16}),
        ("pendulum", {**SHORT, "rig.loop": "device"}),
        ("duffing", SHORT),
        ("duffing", {**SHORT, "rig.loop": "device", "control.law": "fourier"}),
        ("buckling", {**SHORT, "rig.loop": "device"}),
    ],
    ids=["lost samples", "device loop", "frequency", "fourier", "plant constant"],
)
def test_lockstep_equals_the_simulation_and_replays(preset, overrides, tmp_path):
    campaign = load_campaign(preset, overrides)
    simulated = foldtrack.run(campaign, tmp_path / "simulated")
    with emulator(campaign) as (port, events):
        hardware = load_campaign(campaign, {"rig.port": port, "faults": []})
        serial = foldtrack.run(hardware, tmp_path / "serial")
    assert (serial.summary["status"], events) == ("finished", ["armed", "disarmed: stop"])
    assert table(serial) == table(simulated)
    assert serial.summary["link"]["samples"] >= 64 * serial.summary["periods"]
    assert not replay(serial.directory).difference


@pytest.mark.long
def test_a_run_recovers_from_an_unplug_and_a_reboot(tmp_path):
    campaign = load_campaign("pendulum", {"rig.loop": "device"})
    with emulator(campaign, unplug_at=50, reboot_at=110, outage=0.2, boot=0.05) as (port, events):
        run = foldtrack.run(load_campaign(campaign, {"rig.port": port}), tmp_path / "run")
    assert (run.summary["status"], events.count("armed")) == ("finished", 3)
    (fold,) = run.summary["bifurcations"]
    assert fold["forcing_amplitude"] == pytest.approx(FOLD, rel=0.01)
    assert not replay(run.directory).difference


@pytest.mark.parametrize("loop", [pytest.param("host", marks=pytest.mark.long), "device"])
def test_channels_cross_the_link_in_the_hosts_order(loop, tmp_path):
    settings = {"control": {"gain": 1000.0, "derivative_time": 0.005}, "rig.loop": loop, **SHORT}
    settings["continuation.response_scale"] = 1e-3
    on_device = {"force": {"source": "cell"}, "acceleration": {}}
    with emulator(load_campaign("beam", {"channels": on_device})) as (port, _):
        wanted = {"rig.port": port, "channels": dict(reversed(on_device.items()))}
        run = foldtrack.run(load_campaign("beam", settings | wanted), tmp_path / "run")
        with pytest.raises(foldtrack.InputError, match='no channel "force"; it has cell, acc'):
            foldtrack.run(
                load_campaign("beam", {**wanted, "channels": {"force": {}}}), tmp_path / "x"
            )
        plain = foldtrack.run(load_campaign("beam", {**settings, "rig.port": port}), tmp_path / "y")
    assert phasor(run.branch, "force") == pytest.approx(true_force(run.branch), rel=0.02)
    assert list(run.branch["response_amplitude"]) == list(plain.branch["response_amplitude"])
    assert not replay(run.directory).difference


def test_a_device_of_version_1_has_no_channels(tmp_path):
    with emulator(load_campaign("beam")) as (port, events):
        campaign = load_campaign("beam", {"rig.port": port, "channels": {"force": {}}})
        with pytest.raises(foldtrack.InputError, match="speaks version 1"):
            foldtrack.run(campaign, tmp_path)
    assert events == []
