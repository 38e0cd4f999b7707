"""The host's side of the link, against the emulator in lockstep and against scripted peers."""

import asyncio
import errno
import os
from contextlib import asynccontextmanager

import anyio
import pytest
import serial

from foldtrack import InputError, load_campaign
from foldtrack.actors.fast_loop import STEP_SECONDS
from foldtrack.hardware.serial import rig as serial_rig
from foldtrack.hardware.serial import wire
from foldtrack.hardware.serial.codec import Parser, encode, envelop
from foldtrack.hardware.serial.rig import SerialRig
from foldtrack.hardware.serial.threaded import ThreadedTransport
from foldtrack.protocols.errors import LinkLost, RigError
from foldtrack.protocols.rig import Change
from foldtrack.sim.emulator.terminal import Terminal
from foldtrack.sim.rig import SimulatedRig
from tests.hardware.devices import emulator

PENDULUM = load_campaign("pendulum")
START = (0.02, 3.0)
IDENTITY = wire.Identity(1, True, False, 32, 65536, 0, 20, 0.1, 1, 1000, "script")


@pytest.fixture(params=["this system's", "Windows'"])
def transport(request, monkeypatch):
    """The threads that serve a port on Windows work on any system."""
    if request.param == "Windows'":
        monkeypatch.setattr("foldtrack.hardware.serial.port.TRANSPORT", ThreadedTransport)


either_transport = pytest.mark.usefixtures("transport")


@asynccontextmanager
async def rig_on(port, overrides=None):
    """Unless a test says otherwise, no time-out is short enough for a busy machine to trip."""
    settings = {"rig.port": str(port), "rig.watchdog": 30, **(overrides or {})}
    rig = SerialRig(load_campaign("pendulum", settings))
    try:
        await rig.open()
        yield rig
    finally:
        await rig.close()


@asynccontextmanager
async def peer(reply):
    """A port whose device answers each frame with the bytes of `reply(frame)`."""
    terminal, parser, loop = Terminal(), Parser(), asyncio.get_running_loop()

    def serve():
        for frame in parser.feed(terminal.read()):
            terminal.write(reply(frame))

    loop.add_reader(terminal.descriptor, serve)
    try:
        yield terminal
    finally:
        loop.remove_reader(terminal.descriptor)
        terminal.close()


def arms_and_then(reply):
    def script(frame):
        if isinstance(frame, wire.Hello):
            return encode(IDENTITY)
        if isinstance(frame, wire.Arm):
            return encode(wire.StatusFrame(0, frame.run, wire.DeviceState.ARMED, 0, 0, 0, 0))
        return reply(frame)

    return peer(script)


async def drive(rig, samples):
    """Answer with a fixed pattern, and change the amplitude each period. Returns the counts."""
    await rig.arm(START)
    counts = []
    while len(counts) < samples:
        batch = await rig.read()
        assert batch.first == len(counts)
        counts += batch.counts
        for sample in range(batch.first, len(counts)):
            rig.write(sample, [0.1 * (sample % 7)])
            if sample % 64 == 63:
                rig.change(Change(sample + 2, (0.02 + 1e-6 * sample, 3.0)))
    return counts[:samples]


@pytest.mark.parametrize("faults", [{}, {"split": True}, {"batch": 0.002}, {"boot": 0.1}])
@either_transport
async def test_samples_equal_the_simulated_rigs_however_the_bytes_arrive(faults):
    wanted = await drive(SimulatedRig(load_campaign("pendulum", {"rig.clock": "real"})), 70)
    with emulator(PENDULUM, **faults) as (port, events):
        async with rig_on(port) as rig:
            assert await drive(rig, 70) == wanted
            assert await drive(rig, 70) == wanted
            assert rig.health().corrupt_frames == 0
    assert events == ["armed", "disarmed: stop"] * 2


@pytest.mark.parametrize("fault", ["corrupt", "drop"])
async def test_damaged_frames_become_gaps_and_are_counted(fault):
    with emulator(PENDULUM, **{fault: 0.03}) as (port, _):
        async with rig_on(port) as rig:
            counts = await drive(rig, 600)
            health = rig.health()
    assert 0 < counts.count(None) <= health.lost_frames < 60
    assert (health.corrupt_frames > 0) == (fault == "corrupt")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("reboot_at", "rebooted"), ("unplug_at", "unplugged")],
)
@either_transport
async def test_an_accident_is_a_lost_link_and_the_same_port_comes_back(fault, reason):
    with emulator(PENDULUM, **{fault: 0.1}, outage=0.5) as (port, _):
        async with rig_on(port) as rig:
            with pytest.raises(LinkLost, match=reason):
                await drive(rig, 1000)
        while not os.path.exists(port):
            await anyio.sleep(0.02)
        async with rig_on(port) as rig:
            assert None not in await drive(rig, 100)


async def test_a_device_that_stops_reading_is_a_lost_link():
    with emulator(PENDULUM, stall_at=0, outage=600) as (port, _):
        async with rig_on(port) as rig:
            await rig.arm(START)
            rig._patience = 0.2
            with pytest.raises(LinkLost, match="has not answered"):
                while True:
                    await rig.read()


async def test_a_stuck_controller_trips_the_watchdog_although_the_loop_runs():
    with emulator(PENDULUM, lockstep=False) as (port, events):
        async with rig_on(port, {"rig.watchdog": 0.1}) as rig:
            rig._patience = 60
            with pytest.raises(LinkLost, match="watchdog"):
                await rig.arm(START)  # on a busy machine it can trip already here
                while True:
                    await rig.read()
    assert events[-1].startswith("disarmed: watchdog")


@either_transport
async def test_a_peer_that_reads_nothing_blocks_neither_writing_nor_closing():
    async with arms_and_then(lambda frame: b"") as terminal, rig_on(terminal.port) as rig:
        await rig.arm(START)
        asyncio.get_running_loop().remove_reader(terminal.descriptor)
        for first in range(0, 64_000, 160):
            rig.write(first, [1.0] * 160)
            await anyio.sleep(0)
        with pytest.raises(LinkLost, match="stopped reading"):
            await rig.read()
        rig._patience = 0.2


@pytest.mark.parametrize("failed", [False, True])
@either_transport
async def test_a_stop_is_repeated_until_it_is_acknowledged(failed):
    stops = []

    def reply(frame):
        if isinstance(frame, wire.Commands) and frame.values:
            return encode(wire.StatusFrame(0, frame.run, wire.DeviceState.WATCHDOG, 0, 0, 0, 0))
        stops.extend([frame] if isinstance(frame, wire.StopFrame) else [])
        return (
            encode(wire.StatusFrame(0, 0, wire.DeviceState.STOPPED, 0, 0, 0, 0))
            if stops[2:]
            else b""
        )

    async with arms_and_then(reply) as terminal, rig_on(terminal.port) as rig:
        await rig.arm(START)
        if failed:
            rig.write(0, [1.0])
            with pytest.raises(LinkLost, match="watchdog"):
                await rig.read()
        await rig.disarm()
        assert len(stops) >= 3


async def test_unacknowledged_arming_is_a_lost_link_however_long_the_watchdog(monkeypatch):
    asked = []

    async def unanswered(frame, answered, seconds):
        asked.append(seconds)
        return isinstance(frame, wire.StopFrame)

    async with arms_and_then(lambda frame: b"") as terminal, rig_on(terminal.port) as rig:
        monkeypatch.setattr(rig, "_ask", unanswered)
        with pytest.raises(LinkLost, match="did not acknowledge arming"):
            await rig.arm(START)
    assert len(asked) == 2
    assert max(asked) < STEP_SECONDS


async def test_a_stop_that_is_never_acknowledged_is_an_error():
    async with arms_and_then(lambda frame: b"") as terminal, rig_on(terminal.port) as rig:
        await rig.arm(START)
        rig._patience = 0.2
        with pytest.raises(RigError, match="did not acknowledge the stop"):
            await rig.disarm()


async def test_a_devices_own_fault_ends_the_run_without_a_retry():
    def reply(frame):
        faulty = isinstance(frame, wire.Commands) and frame.values
        return (
            encode(wire.StatusFrame(0, frame.run, wire.DeviceState.FAULT, 0, 0, 0, 0))
            if faulty
            else b""
        )

    async with arms_and_then(reply) as terminal, rig_on(terminal.port) as rig:
        await rig.arm(START)
        rig.write(0, [1.0])
        with pytest.raises(RigError, match="fault") as caught:
            await rig.read()
        rig._patience = 0.2
    assert not isinstance(caught.value, LinkLost)


@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        (b"", "does not answer at 115200 baud; set rig.baud"),
        (b"\xf8\x80\x00\x78\xfe", "nothing that can be read at 115200 baud; set rig.baud"),
        (envelop(b"\x81\x09"), "speaks version 9 .* flash the firmware"),
        (encode(wire.Identity(1, False, False, 32, 65536, 0, 20, 1, 1, 999)), "come to rest"),
    ],
    ids=["silent", "wrong baud", "other version", "never at rest"],
)
async def test_a_wrong_device_gets_advice(answer, advice, monkeypatch):
    monkeypatch.setattr(serial_rig, "BOOT_TIME", 1.0)
    async with peer(lambda frame: answer) as terminal:
        with pytest.raises(InputError, match=advice):
            async with rig_on(terminal.port, {"rig.reconnect": 0}):
                pass
        serial.Serial(str(terminal.port), exclusive=True).close()  # the port was released


async def test_a_port_that_cannot_be_had_gets_advice(tmp_path, monkeypatch):
    async def refusal(port):
        with pytest.raises(InputError) as caught:
            async with rig_on(port):
                pass
        return str(caught.value)

    def forbid(*_, **__):
        raise serial.SerialException(errno.EACCES, "denied")

    (tmp_path / "file").touch()
    assert "does not exist; plug the device in" in await refusal(tmp_path / "missing")
    assert "no usable serial port" in await refusal(tmp_path / "file")
    with emulator(PENDULUM) as (port, _):
        async with rig_on(port):
            assert "is busy; stop the other run" in await refusal(port)
    monkeypatch.setattr(serial, "Serial", forbid)  # root may open anything
    assert "dialout" in await refusal(tmp_path / "file")


@pytest.mark.parametrize(
    ("cause", "advice"),
    [
        ("FileNotFoundError(2, 'Datei nicht gefunden.', None, 2)", "does not exist; plug"),
        ("PermissionError(13, 'Access is denied.', None, 5)", "is busy; stop the other run"),
    ],
)
async def test_so_does_one_on_windows_where_the_error_has_no_number(cause, advice, monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(f"could not open port 'COM3': {cause}")

    monkeypatch.setattr(serial, "Serial", refuse)
    with pytest.raises(InputError, match=advice):
        async with rig_on("COM3"):
            pass


@pytest.mark.parametrize(
    ("preset", "served", "asked", "advice"),
    [
        ("pendulum", {"noise.encoder_counts": 4096}, {}, "the device reports 4096"),
        ("pendulum", {"rig.counter_bits": 16}, {}, "counter has 16 bits"),
        ("pendulum", {}, {"forcing.amplitude": 0.2, "limits.amplitude": [0, 1]}, "0 to 0.1"),
        ("pendulum", {}, {"forcing.frequency": 20, "rig.watchdog": 60}, "would wrap"),
        ("pendulum", {"limits.command": 0.7}, {}, "clamps commands at ±0.7, .* set it to that"),
        ("duffing", {"rig.resolution": 0.001}, {}, "0.001.*set rig.resolution"),
    ],
)
async def test_a_campaign_that_misdescribes_the_device_is_refused(preset, served, asked, advice):
    refused = pytest.raises(InputError, match=advice)
    with emulator(load_campaign(preset, served)) as (port, events), refused:
        await SerialRig(load_campaign(preset, {"rig.port": port, **asked})).open()
    assert events == []


@pytest.mark.parametrize("served", [0.7, None])
async def test_a_command_limit_that_the_device_can_apply_is_accepted(served):
    with emulator(load_campaign("pendulum", {"limits.command": served})) as (port, events):
        async with rig_on(port, {"limits.command": 0.7}) as rig:  # more than its float32
            await rig.arm(START)
    assert events[0] == "armed"


async def test_a_change_that_the_device_would_clamp_is_refused():
    with emulator(PENDULUM) as (port, _):
        async with rig_on(port) as rig:
            await rig.arm(START)
            with pytest.raises(RigError, match="outside the device's range"):
                rig.change(Change(9, (0.5, 3.0)))
