"""Looking a serial rig over without arming it."""

import math
import time
from itertools import pairwise

import numpy as np
from msgspec import Struct

from foldtrack.hardware.serial.rig import SerialRig
from foldtrack.hardware.serial.wire import Identity, unwrap
from foldtrack.protocols.campaign import Campaign, armed_parameters, count_size
from foldtrack.protocols.rig import LinkHealth

_FEWEST_SAMPLES = 16
# A sample on the line, with its share of the framing, by `rig.loop`.
_BYTES_A_SAMPLE = {"host": 14, "device": 10.5}
_STATUS_BYTES_A_SECOND = 360
_FRAMING = 10  # bytes round the values of the channels
_BITS_A_BYTE = 10


class Inspection(Struct, frozen=True):
    device: Identity
    rate: float  # samples a second, as measured
    wanted_rate: float
    line_load: float  # share of rig.baud that the campaign's start needs
    noise: float | None  # standard deviation, in response units
    health: LinkHealth
    problems: tuple[str, ...]  # these would spoil a run
    remarks: tuple[str, ...]  # these may not


async def commission(campaign: Campaign, seconds: float) -> Inspection:
    """Listen to the rig for `seconds`, or on a slow rig until there are enough samples."""
    rig = SerialRig(campaign)
    counts: list[int | None] = []
    arrivals: list[tuple[float, int]] = []
    try:
        device = await rig.greet()
        await rig.select_channels()
        await rig.listen(armed_parameters(campaign))
        end = time.perf_counter() + seconds
        while time.perf_counter() < end or len(counts) < _FEWEST_SAMPLES or len(arrivals) < 3:
            samples = await rig.read()
            rig.write(samples.first, [0.0] * len(samples.counts))
            counts += samples.counts
            arrivals.append((time.perf_counter(), len(counts)))
        health = rig.health()
    finally:
        await rig.close()
    wanted = campaign.forcing.frequency * campaign.rig.samples_per_period
    for_channels = _FRAMING + 4 * len(campaign.channels) if campaign.channels else 0
    traffic = wanted * (_BYTES_A_SAMPLE[campaign.rig.loop] + for_channels) + _STATUS_BYTES_A_SECOND
    load = traffic * _BITS_A_BYTE / campaign.rig.baud
    rate = measured_rate(arrivals)
    return Inspection(
        device=device,
        rate=rate,
        wanted_rate=wanted,
        line_load=load,
        noise=sensor_noise(campaign, counts),
        health=health,
        problems=_problems(device, rate / wanted, health),
        remarks=_remarks(campaign, device, wanted, load, health),
    )


def measured_rate(arrivals: list[tuple[float, int]]) -> float:
    """Samples a second, from the time and the total at each arrival. A hiccup does not bias it."""
    times, totals = np.array(arrivals).T
    half = len(times) // 2
    return float(1 / np.median((times[half:] - times[:-half]) / (totals[half:] - totals[:-half])))


def sensor_noise(campaign: Campaign, counts: list[int | None]) -> float | None:
    """From third differences, in which slow motion cancels and white noise grows by √20."""
    modulus = 2**campaign.rig.counter_bits
    steps = [
        math.nan if before is None or after is None else unwrap(after - before, 0, modulus)
        for before, after in pairwise(counts)
    ]
    differences = np.diff(np.array(steps, dtype=float), 2)
    differences = differences[~np.isnan(differences)]
    if not differences.size:
        return None
    return float(np.sqrt(np.mean(differences**2) / 20)) * count_size(campaign)


def _problems(device: Identity, speed: float, health: LinkHealth) -> tuple[str, ...]:
    problems = []
    if abs(speed - 1) > 0.02 and not device.lockstep:
        problems.append(
            f"samples come at {speed:.1%} of the rate asked for; check the device's clock, or "
            "raise rig.baud if the line is full"
        )
    if health.lost_frames > 0.05 * health.samples:
        problems.append(
            f"{health.lost_frames} of {health.samples} samples were lost; check the cable, or "
            "raise rig.baud if the line is full"
        )
    return tuple(problems)


def _remarks(
    campaign: Campaign, device: Identity, rate: float, load: float, health: LinkHealth
) -> tuple[str, ...]:
    rig = campaign.rig
    remarks = []
    needed = math.ceil(health.latency_p99 * rate)
    if rig.loop == "host" and needed > rig.latency and not device.lockstep:
        remarks.append(
            f"commands can be late with rig.latency = {rig.latency}; {needed} would cover the "
            'round trip, and rig.loop = "device" avoids it'
        )
    if health.latency_p99 > rig.watchdog / 2:
        remarks.append("the round trip is over half of rig.watchdog; raise that")
    if load > 0.9:
        remarks.append("the line is too full unless the port is native USB; raise rig.baud")
    if not device.ready:
        remarks.append("the sensor had not found its zero yet; a run waits for it")
    return tuple(remarks)
