"""The pumps and their rig, judged by what a stand-in gives and receives."""

import asyncio
import math
import threading
from contextlib import nullcontext

import numpy as np
import pytest
from msgspec.structs import replace

import foldtrack
from foldtrack.hardware.fixed_rate.grid import on_grid
from foldtrack.hardware.fixed_rate.rig import SLOW_BLOCKS, FixedRateRig, pump_for
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.clipping import ClipDetector
from foldtrack.protocols.errors import LinkLost, Unsecured
from foldtrack.rig import BufferedCard, Change, RigError, SetpointController, Steering
from tests import support

START = (1.0, 11.9)
GAINS = {"control": {"gain": 5.0, "derivative_time": 0.03, "relaxation": 0.25}}


class Card(BufferedCard):
    def __init__(self, **keys):
        path = support.ROOT / "examples" / "buffered_card.toml"
        super().__init__(foldtrack.load_campaign(path, dotted(keys)))
        self.samples, self.received = 0, []

    def exchange(self, outputs):
        self.received += zip(outputs.forcing, outputs.command, strict=True)
        rig = self.campaign.rig
        angles = 70 * (self.samples + np.arange(rig.block)) / rig.sample_rate
        self.samples += rig.block
        return {"response": np.sin(angles), "force": np.cos(angles)}

    def off(self):
        pass


class Device(SetpointController):
    """Its response is the cosine of its phase, but for the samples in `lost`."""

    def __init__(self, packet=10, lost=(), **keys):
        path = support.ROOT / "examples" / "setpoint_controller.toml"
        campaign = foldtrack.load_campaign(path, GAINS | dotted(keys))
        # As a simulation, it need not prove its feedback.
        super().__init__(replace(campaign, rig=replace(campaign.rig, driver="")))
        self.packet, self.lost, self.command = packet, lost, 0.0
        self.samples, self.phase, self.received = 0, 0.3, []

    def write(self, setpoint):
        self.received.append(setpoint)

    def read(self):
        setpoint, counted = self.received[-1], 1 + np.arange(self.packet)
        phases = self.phase + math.tau * setpoint.frequency / 2000 * counted
        lost = np.isin(self.samples + counted, self.lost)
        self.phase, self.samples = phases[-1], self.samples + self.packet
        return {
            "phase": phases % math.tau,
            "response": np.where(lost, np.nan, np.cos(phases)),
            "force": np.sin(phases),
            "command": np.full(self.packet, self.command),
            "setpoint": np.full(self.packet, setpoint.number),
        }

    def off(self):
        pass


def dotted(keys):
    return {key.replace("__", "."): value for key, value in keys.items()}


def pump_of(driver):
    """With the slots in its period."""
    campaign = driver.campaign
    pump = pump_for(campaign, driver, campaign.rig.sample_rate, START)
    return pump, on_grid(campaign).rig.samples_per_period


def pumped(pump, slots, answer=np.sin):
    parts = []
    while pump.delivered < slots:
        for part in pump.step():
            parts.append(part)
            pump.write(part.first, answer(part.first + np.arange(len(part.counts))).tolist())
    return parts


def counts_in(parts):
    return np.array([count for part in parts for count in part.counts], "u4").astype("i4")


def steered(device, mode, amplitude=1.0, at=0):
    reference = (0.0, 1.0) + (0.0,) * (2 * device.campaign.control.harmonics - 1)
    return Change(at, (amplitude, START[1]), Steering(mode, reference))


@pytest.mark.parametrize("rate", [251.0, 9001.0])
def test_a_cards_blocks_change_no_value(rate):
    found = []
    for block in (1, 7, 128):
        card = Card(rig__sample_rate=rate, rig__block=block, rig__latency=127)
        pump, slots = pump_of(card)
        for k in range(1, 9):
            pump.change(Change((k + 8) * slots, (1 + k / 10, 11.9 - k / 7)))
        parts = pumped(pump, 20 * slots)
        digests = [digest for part in parts for digest in part.digests][:20]
        raws = [raw for part in parts for raw in part.raw][:20]
        outputs = card.received[: int(1.6 * rate)]
        found.append((counts_in(parts)[: 20 * slots].tolist(), outputs, digests, raws))
    assert found[0] == found[1] == found[2]


def test_a_card_keeps_within_the_drive_at_every_sample():
    card = Card(limits__drive=3.0, rig__sample_rate=251.0, rig__block=3, rig__latency=4)
    pump, slots = pump_of(card)
    pump.change(Change(10 * slots, (3.0, START[1])))  # whose steps are higher than the limit
    parts = pumped(pump, 30 * slots, lambda slots: 8 * np.sin(slots / 5))
    forcing, command = np.transpose(card.received)
    assert 2.999999 < abs(forcing + command).max() <= 3.0
    turns = (np.arange(100) + 0.5) * START[1] / 251
    assert forcing[:100] == pytest.approx(np.cos(math.tau * turns) / np.sinc(START[1] / 251))
    journalled = unpack(b"".join(raw.commands for part in parts for raw in part.raw))
    assert journalled == pytest.approx(command[: len(journalled)], abs=1e-6)


def test_a_setpoint_leaves_room_for_the_forcing_and_a_device_must_keep_to_it():
    pump, slots = pump_of(device := Device(limits__drive=10.5))
    for amplitude in (1.0, 11.0, 4.0):
        pump.change(steered(device, "free", amplitude))
        pump.step()
    assert [(each.amplitude, each.limit) for each in device.received] == [
        (1.0, 9.0),
        (10.5, 0.0),
        (4.0, 6.5),
    ]
    device.command = 6.5
    pumped(pump, 3 * slots)
    device.command = -7.0
    with pytest.raises(RigError, match=r"beyond the 6\.5 that limits\.drive leaves"):
        pump.step()


def test_a_controllers_slots_come_at_once_in_parts_of_a_period():
    pump, slots = pump_of(device := Device())
    parts = []
    for step in range(120):
        if step == 40:
            pump.change(steered(device, "free", 2.0))
            period = pump.delivered // slots
        parts += pump.step()
        passed = (device.phase / math.tau - 1) * slots
        assert passed < 0 or passed - 2 < pump.delivered <= passed
    for part in parts:
        assert part.first // slots == (part.first + len(part.counts) - 1) // slots
        assert len(part.commands) == len(part.counts)
        assert part.changes == (part.first // slots > period)
        assert len(part.digests) == ((part.first + len(part.counts)) % slots == 0)
    wave = np.cos(math.tau * np.arange(pump.delivered) / slots)
    assert counts_in(parts) * 0.0002 == pytest.approx(wave, abs=0.00011)


def test_a_leap_of_the_frequency_is_no_gap():
    pump, slots = pump_of(device := Device())
    pumped(pump, slots)
    pump.change(Change(0, (1.0, 6.0), steered(device, "free").steering))
    device.phase += math.tau * (START[1] - 6.0) / 2000  # one more step at the old frequency
    pumped(pump, 3 * slots)
    assert pump.lost == 0


def test_a_gap_is_filled_alike_whatever_the_packets():
    found = []
    for packet in (1, 10, 400):
        pump, slots = pump_of(Device(packet, lost=range(520, 545)))
        found.append(counts_in(pumped(pump, 5 * slots))[: 5 * slots])
    assert np.array_equal(found[0], found[1])
    assert np.array_equal(found[0], found[2])
    wave = np.cos(math.tau * np.arange(5 * slots) / slots)
    assert found[0] * 0.0002 == pytest.approx(wave, abs=0.00011)


@pytest.mark.parametrize("reference", [True, False])
def test_a_change_goes_out_with_the_next_setpoint_and_free_drops_the_gain(reference):
    pump, slots = pump_of(device := Device())
    pump.change(steered(device, "track"))
    pumped(pump, 4 * slots)
    assert device.received[-1].gain == 5.0
    free = steered(device, "free", 0.5, at=10**6)
    pump.change(free if reference else Change(free.at, free.parameters, Steering("free", ())))
    pump.step()
    last = device.received[-1]
    assert (last.amplitude, last.gain, last.derivative_gain, last.offset) == (0.5, 0, 0, 0)


def test_each_channel_clips_by_itself():
    rows = np.tile(np.cos(math.tau * (np.arange(96) + 0.3) / 96), (4, 1))
    rows[1], rows[3] = rows[1].clip(max=0.8), rows[3].clip(min=-0.7)
    detector = ClipDetector()
    for period in range(8):
        rows[2:, 20] = math.nan if period % 2 else rows[0, 20]
        rails = detector.rails(rows, np.full(4, 1e-5))
    assert rails == {1: 0.8, 3: -0.7}


@pytest.mark.parametrize("lockstep", [False, True])
async def test_a_host_that_cannot_keep_up_is_told_once_and_its_answers_are_timed(lockstep):
    card = Card(rig__sample_rate=10_000.0, rig__block=20, rig__watchdog=5.0)
    card.lockstep, notices = lockstep, []
    rig = FixedRateRig(card.campaign, card)
    await rig.open()
    await rig.arm(START)
    for _ in range(2 * SLOW_BLOCKS):
        samples = await rig.read()
        notices += samples.notices
        await asyncio.sleep(0.004)
        rig.write(samples.first, [0.0] * len(samples.counts))
    await rig.close()
    assert ["a larger rig.block" in text for text in notices] == [True] * (not lockstep)
    assert rig.health().response_p99 >= 0.003


@pytest.mark.parametrize("recovers", [False, True])
async def test_a_fast_loop_that_is_stuck_is_turned_off_beside_it(recovers, monkeypatch):
    monkeypatch.setattr("foldtrack.hardware.fixed_rate.rig.HUNG", 1.0)
    card, release, threads = Card(rig__watchdog=0.1), threading.Event(), []

    def off():
        threads.append(threading.get_ident())
        if recovers:
            release.set()

    async def stuck():
        await rig.read()
        release.wait(60)

    card.lockstep, card.off = False, off
    rig = FixedRateRig(card.campaign, card)
    await rig.open()
    await rig.arm(START)
    with pytest.raises(LinkLost, match="fell behind"):
        await rig.host(stuck())
    with nullcontext() if recovers else pytest.raises(Unsecured, match="fast loop never returned"):
        await rig.disarm()
    assert len(set(threads)) == 1 + recovers
    release.set()
    await rig.close()
