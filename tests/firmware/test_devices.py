"""The duties of a device, which the C core and the emulator must both meet. Time is made up."""

import math
import subprocess

import pytest
from msgspec.structs import astuple, replace

from foldtrack import load_campaign
from foldtrack.hardware.serial.codec import encode, envelop
from foldtrack.hardware.serial.wire import (
    Arm,
    Commands,
    DeviceState,
    Hello,
    Listen,
    LoopReadings,
    Ping,
    Readings,
    Schedule,
    StopFrame,
)
from foldtrack.sim.bench import Bench
from foldtrack.sim.emulator.board import Board
from tests.hardware.devices import sent_frames

# 200 samples a second, so that a tick is 5 ms. Both boards stop at 20 and at an amplitude of 0.1.
ARM = Arm(7, 64, 1, 250, 10.0, 0.0, 0.0625, 1.0, 8.0, 0.03125, 3.125)
LOOP = replace(ARM, law="fourier", gain=1.0, capture_gain=1.0, washout_periods=5, response_scale=1)


class CoreUnderTest:
    def __init__(self, process):
        self._process = process
        self._drive = None
        #: The amplitude and the command in each interval between samples, while they are on.
        self.outputs = []

    def _obey(self, *script):
        print(*script, "echo", sep="\n", file=self._process.stdin, flush=True)
        lines = []
        while (line := self._process.stdout.readline().strip()) != "echo":
            assert line, "the core crashed"
            lines.append(line)
            word, *numbers = line.split()
            if word in ("drive", "off"):
                self._drive = (float(numbers[0]), float(numbers[3])) if numbers else None
        return sent_frames(lines)

    def feed(self, data):
        return self._obey(f"rx {data.hex()}")

    def tick(self):
        frames = self._obey("wait 5")
        self.outputs += [self._drive] if self._drive else []
        return frames + self._obey("sample 0")

    def lose_zero(self):
        self._obey("ready 0")


class EmulatorUnderTest:
    def __init__(self, monkeypatch):
        self._board = Board(load_campaign("pendulum"), False, lambda line: None)
        self._now = 0.0
        self._starting = False
        self.outputs = []

        def advance(bench, sample, command):
            if self._board.state == DeviceState.ARMED:
                self.outputs.append((bench._plant.amplitude, command))
            bench.seconds += bench.interval

        monkeypatch.setattr(Bench, "advance", advance)

    def feed(self, data):
        replies = self._board.receive(data, self._now)
        self._starting = self._board.due() <= self._now  # sample 0 is due at once
        return replies

    def tick(self):
        self._now += 0.0 if self._starting else 0.005 + 1e-9
        self._starting = False
        return self._board.advance(self._now)

    def lose_zero(self):
        self._board.reboot(ready_at=math.inf)


@pytest.fixture(params=["C core", "emulator"])
def device(request, monkeypatch):
    if request.param == "emulator":
        yield EmulatorUnderTest(monkeypatch)
        return
    script = request.getfixturevalue("native") / "script"
    with subprocess.Popen([script], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as p:
        yield CoreUnderTest(p)
    assert p.returncode == 0


def send(device, *frames):
    return device.feed(b"".join(map(encode, frames)))


def status(device):
    return send(device, Ping(9))[-1]


def ticks(device, count):
    return [frame for _ in range(count) for frame in device.tick()]


def converse(device, commands, run=7):
    for sample, command in enumerate(commands):
        device.tick()
        send(device, Commands(run, sample, (command,)))


def acted(device):
    return [command for _, command in device.outputs]


def test_it_boots_disarmed_and_ignores_commands(device):
    assert send(device, Commands(0, 0, (1.0,))) + ticks(device, 3) == []
    assert (status(device).token, status(device).state, device.outputs) == (
        9,
        DeviceState.BOOTED,
        [],
    )


def test_it_says_what_it_is(device):
    (identity,) = send(device, Hello())
    assert (identity.version, identity.ready, identity.encoder_counts) == (1, True, 65536)
    assert (identity.command_limit, identity.amplitude_limit) == pytest.approx((20, 0.1))


@pytest.mark.parametrize("latency", [0, 1, 3])
def test_a_command_acts_after_the_latency(device, latency):
    send(device, replace(ARM, latency=latency))
    converse(device, [1, 2, 3, 4, 5, 6])
    assert acted(device) == ([0] * latency + [1, 2, 3, 4, 5])[:5]


def test_a_late_command_acts_at_once_and_is_counted(device):
    send(device, ARM)
    assert [frame.first for frame in ticks(device, 4)] == [0, 1, 2, 3]
    send(device, Commands(7, 0, (1.0, 2.0, 3.0, 4.0)))
    ticks(device, 3)
    assert acted(device) == [0, 0, 0, 3, 4, 4]
    assert status(device).late_commands == 3


@pytest.mark.parametrize(("asked", "limit"), [(10.0, 10.0), (1e30, 20.0)])
def test_commands_are_clamped_by_the_run_and_by_the_board(device, asked, limit):
    send(device, replace(ARM, latency=0, command_limit=asked))
    converse(device, [1e6, -math.inf, math.nan, 0])
    assert acted(device) == [limit, -limit, 0]


@pytest.mark.parametrize(("asked", "limit"), [(0.0625, 0.0625), (5.0, 0.1)])
def test_changes_act_at_their_sample_and_are_clamped(device, asked, limit):
    send(device, replace(ARM, amplitude_high=asked))
    send(device, Schedule(7, 0, 2, 9.0, 3.125), Schedule(7, 1, 3, math.nan, 3.125))
    ticks(device, 5)
    assert [size for size, _ in device.outputs] == pytest.approx([0.03125, 0.03125, limit, 0])


def test_changes_are_taken_once_and_in_order(device):
    first, second = Schedule(7, 0, 1, 0.0625, 3.125), Schedule(7, 1, 2, 0.015625, 3.125)
    replies = send(device, ARM, second, first, first, second, first)
    assert [reply.changes for reply in replies] == [0, 0, 1, 1, 2, 2]
    ticks(device, 5)
    assert [size for size, _ in device.outputs] == [0.03125, 0.0625, 0.015625, 0.015625]


@pytest.mark.parametrize("order", [StopFrame(), Hello()])
def test_a_stop_is_acknowledged_and_turns_the_outputs_off(device, order):
    send(device, ARM)
    ticks(device, 3)
    assert len(send(device, order)) == 1
    assert ticks(device, 3) == []
    assert (status(device).state, len(device.outputs)) == (DeviceState.STOPPED, 2)


@pytest.mark.parametrize("arm", [ARM, LOOP], ids=["host loop", "device loop"])
def test_the_watchdog_fires_on_time_and_only_commands_feed_it(device, arm):
    send(device, arm)
    converse(device, [1.0] * 60)
    useless = (Ping(1), Commands(8, 60), Commands(7, 5000), Commands(7, 3), arm)
    for _ in range(49):
        device.tick()
        assert send(device, *useless)[-1].state == DeviceState.ARMED
    assert device.tick()[-1].state == DeviceState.WATCHDOG
    assert send(device, Commands(7, 60, (1.0,)), arm)[-1].state == DeviceState.WATCHDOG
    assert (ticks(device, 2), len(device.outputs)) == ([], 59 + 49)


def test_a_host_that_falls_ever_further_behind_trips_the_watchdog(device):
    send(device, ARM)
    for sample in range(60):
        ticks(device, 3)
        send(device, Commands(7, sample, (1.0,)))
    assert status(device).state == DeviceState.WATCHDOG


def test_signs_of_life_carry_a_device_loop_through_a_period_longer_than_the_watchdog(device):
    send(device, LOOP)
    frames = []
    for _ in range(8):
        frames += ticks(device, 8) + send(device, Commands(7, 0))
    assert sum(len(f.pairs) for f in frames if isinstance(f, LoopReadings)) == 64
    assert status(device).state == DeviceState.ARMED


def test_nothing_from_an_earlier_run_survives_arming(device):
    send(device, replace(ARM, latency=2))
    converse(device, [5.0] * 4)
    send(device, Schedule(7, 0, 5, 0.0625, 3.125), replace(ARM, run=8))
    device.outputs.clear()
    frames = ticks(device, 1) + send(device, Commands(7, 0, (6.0,))) + ticks(device, 8)
    assert [(frame.run, frame.first) for frame in frames] == [(8, n) for n in range(9)]
    assert set(device.outputs) == {(0.03125, 0.0)}
    assert status(device).changes == 0


def test_listening_sends_samples_and_drives_nothing(device):
    device.lose_zero()
    assert send(device, Listen(*astuple(ARM)))[0].state == DeviceState.LISTENING
    converse(device, [5.0] * 3)
    assert isinstance(device.tick()[0], Readings)
    assert device.outputs == []


def test_it_refuses_to_arm_before_the_sensor_has_its_zero(device):
    device.lose_zero()
    identity, reply = send(device, Hello(), ARM)
    assert (identity.ready, reply.state, ticks(device, 2)) == (False, DeviceState.NOT_READY, [])


@pytest.mark.parametrize(
    ("arm", "state"),
    [
        (replace(ARM, samples_per_period=0), DeviceState.REFUSED_SETTINGS),
        (replace(ARM, watchdog_ms=0), DeviceState.REFUSED_SETTINGS),
        (replace(ARM, command_limit=math.nan), DeviceState.REFUSED_SETTINGS),
        (replace(ARM, frequency=1e9), DeviceState.REFUSED_SETTINGS),
        (replace(LOOP, law="magic"), DeviceState.REFUSED_LAW),
        (replace(LOOP, harmonics=33), DeviceState.REFUSED_LAW),
        (replace(ARM, constants="colour"), DeviceState.REFUSED_CONSTANTS),
        (replace(ARM, constants="damping"), DeviceState.ARMED),
    ],
)
def test_it_says_what_it_cannot_do(device, arm, state):
    assert send(device, arm)[0].state == state


def test_damage_costs_one_frame_and_is_counted(device):
    stop = encode(StopFrame())
    damage = [stop[:2] + b"\x07" + stop[3:], b"x" * 5000, envelop(b"\x06extra"), envelop(b"\x55")]
    send(device, ARM)
    assert [reply for piece in damage for reply in device.feed(piece)] == []
    assert (status(device).state, status(device).corrupt_frames) == (DeviceState.ARMED, 4)
