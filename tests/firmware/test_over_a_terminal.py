import os
import signal
from contextlib import suppress

import pytest

import foldtrack
from foldtrack import load_campaign
from foldtrack.logs.replay import replay
from tests.hardware.devices import FOLDTRACK, program, servo_of


@pytest.mark.parametrize("loop", ["host", "device"])
@pytest.mark.long
def test_a_whole_campaign_against_the_c_core_finds_the_fold(native, loop, tmp_path):
    with program(native / "pendulum", "--lockstep") as (_, lines):
        campaign = load_campaign("pendulum", {"rig.port": lines.get(timeout=60), "rig.loop": loop})
        run = foldtrack.run(campaign, tmp_path / "run")
        assert [lines.get(timeout=60) for _ in range(2)] == ["armed", "disarmed: stop"]
    (fold,) = run.summary["bifurcations"]
    assert run.summary["status"] == "finished"
    assert fold["forcing_amplitude"] == pytest.approx(4.486e-3, rel=0.01)
    assert not replay(run.directory).difference


@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGSTOP], ids=["kill", "stop"])
@pytest.mark.parametrize("device", ["C core", "emulator"])
def test_the_watchdog_disarms_after_a_blow_to_both_processes(device, blow, request, tmp_path):
    """That it does so on time is in test_devices.py, where the time is made up."""
    command = [*FOLDTRACK, "emulate", "pendulum"]
    if device == "C core":
        command = [request.getfixturevalue("native") / "pendulum"]
    with program(*command) as (_, lines):
        options = ["--out", tmp_path / "run", "--set", f"rig.port={lines.get(timeout=60)}"]
        with program(*FOLDTRACK, "run", "pendulum", *options) as (host, _):
            assert lines.get(timeout=60) == "armed"
            servo = servo_of(host)
            try:
                os.kill(servo, signal.SIGSTOP)  # or it would see the other go
                host.send_signal(blow)
                os.kill(servo, blow)
                assert lines.get(timeout=60).startswith("disarmed: watchdog")
            finally:
                host.kill()
                with suppress(ProcessLookupError):
                    os.kill(servo, signal.SIGKILL)
