"""Processor time for a block of a card, in the layer between its driver and the actors.

Run as `python -m benchmarks.pump`.
"""

import sys
import time

import numpy as np

import foldtrack
from benchmarks.common import Scorecard
from foldtrack.hardware.fixed_rate.card import CardPump
from foldtrack.rig import BufferedCard
from tests import support

BLOCKS = 3000


class Playback(BufferedCard):
    """Takes its outputs, and gives noisy waves that were made beforehand."""

    def __init__(self, campaign):
        super().__init__(campaign)
        rig, self.names = campaign.rig, ["response", *campaign.channels]
        samples = np.arange(BLOCKS * rig.block).reshape(BLOCKS, 1, -1)
        wave = np.cos(2 * np.pi * campaign.forcing.frequency / rig.sample_rate * samples)
        noise = np.random.default_rng(0).normal(0, 0.002, (BLOCKS, len(self.names), rig.block))
        self.blocks = iter(wave + noise)

    def exchange(self, outputs):
        self.drive = outputs.forcing + outputs.command
        return dict(zip(self.names, next(self.blocks), strict=True))

    def off(self):
        pass


def microseconds(channels, rate, frequency, block):
    """For each block."""
    keys = {
        "rig.sample_rate": rate,
        "rig.block": block,
        "rig.latency": 3 * block,
        "forcing.frequency": frequency,
        "limits.frequency": [0.9 * frequency, 1.1 * frequency],
        "stop.parameter": [0.9 * frequency, 1.1 * frequency],
        "channels": {name: {} for name in ["force", *(f"a{n}" for n in range(7))][:channels]},
    }
    campaign = foldtrack.load_campaign(support.ROOT / "examples" / "buffered_card.toml", keys)
    pump, times = CardPump(campaign, Playback(campaign), rate, (1.0, frequency)), []
    for _ in range(BLOCKS):
        began = time.thread_time()
        for samples in pump.step():
            pump.write(samples.first, [0.1] * len(samples.counts))
        times.append(time.thread_time() - began)
    return 1e6 * np.array(times)


def main():
    score = Scorecard()
    for name, case, most in (
        ("8 channels at 48 kHz on 500 Hz, blocks of 128", (8, 48000.0, 500.0, 128), 350),
        ("1 channel at 12.8 kHz on 317 Hz, blocks of 8", (1, 12800.0, 317.0, 8), 100),
    ):
        times = min((microseconds(*case) for _ in range(3)), key=np.mean)
        score(f"{name}, mean µs", times.mean(), most=most)
        score(f"{name}, 99th percentile, µs", np.percentile(times, 99))
    return score.missed


if __name__ == "__main__":
    sys.exit(main())
