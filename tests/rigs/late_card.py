"""A card with converters, in front of a linear oscillator whose phases are known exactly.

The plant is simulated at four times the card's rate. Its clock and its state outlast each opening.
The campaign's `notes` hold the card's habits, as JSON.
"""

import importlib
import json
import math

import numpy as np
from scipy import signal

import foldtrack
from foldtrack.rig import BufferedCard, LinkLost

RATE, FINE = 800.0, 4
NATURAL, DAMPING = math.tau * 20.0, 0.02
# The output's filter: a step for each sample, or a smooth curve that comes 4 samples late.
HELD, SMOOTH = (
    np.array([0.5, 1, 1, 1, 0.5]),
    FINE * signal.firwin(8 * FINE + 1, 1 / FINE, window=("kaiser", 8)),
)
CHANNELS = {"velocity": {}, "force": {"unit": "N"}, "wire": {}}
# A driver's file is run anew at each opening, but the module that the tests import is not.
BENCHES = {}


def true_response(frequency):
    """To a unit of force."""
    ratio = math.tau * frequency / NATURAL
    return 1 / (1 - ratio**2 + 2j * DAMPING * ratio)


def campaign(folder, habits, **keys):
    settings = {
        "name": str(folder),
        "notes": json.dumps(habits),
        "rig": {"driver": f"{__file__}:LateCard", "sample_rate": RATE, "block": 4, "latency": 8},
        "rig.resolution": 1e-4,
        "channels": CHANNELS,
        "forcing": {"amplitude": 1.0, "frequency": 18.0},
        "continuation": {"parameter": "frequency", "step": 0.25},
        "limits": {"command": 50.0, "amplitude": [0, 10], "response": [-80.0, 80.0]},
        "limits.frequency": [15.0, 25.0],
        "stop": {"parameter": [18.0, 22.0]},
    }
    overrides = {key.replace("__", "."): value for key, value in keys.items()}
    (path := folder.with_suffix(".toml")).write_text("")
    return foldtrack.load_campaign(path, settings | overrides)


class _Bench:
    def __init__(self, seed):
        self.random, self.samples, self.openings = np.random.default_rng(seed), 0, 0
        self.states = {name: np.zeros(2) for name in ("response", "velocity")}
        warped = NATURAL / math.tan(NATURAL / (2 * FINE * RATE)) / 2
        below = [1, 2 * DAMPING * NATURAL, NATURAL**2]
        tops = {"response": [NATURAL**2], "velocity": [NATURAL, 0]}
        self.filters = {name: signal.bilinear(top, below, warped) for name, top in tops.items()}

    def readings(self, force):
        found = {"force": force}
        for name, state in self.states.items():
            found[name], state[:] = signal.lfilter(*self.filters[name], force, zi=state)
        self.samples += len(force) // FINE
        return found


class LateCard(BufferedCard):
    """Its habits, all in samples:

    delays    of its converters, at each opening in turn
    declares  whether it tells of them, and of a smooth output
    smooth    whether the output is
    slips     pairs of when, and by how much the delay grows
    drift     the share by which the output's clock is slow
    drops     when the stream breaks off
    gains     pairs of when, and the amplifier's gain from then on
    """

    lockstep = True

    def open(self):
        self.habits = habits = json.loads(self.campaign.notes)
        benches = importlib.import_module("tests.rigs.late_card").BENCHES
        self.bench = bench = benches.setdefault(self.campaign.name, _Bench(self.campaign.seed))
        delays, smooth = habits.get("delays", [0]), habits.get("smooth", False)
        delay, bench.openings = delays[bench.openings % len(delays)], bench.openings + 1
        self.taps, self.delay = (SMOOTH, delay - 4) if smooth else (HELD, delay)
        if habits.get("declares"):
            self.converter_delay, self.smooth_output = delay, smooth
        return RATE

    def exchange(self, outputs):
        bench, habits, block = self.bench, self.habits, self.campaign.rig.block
        if outputs.first == 0:
            self.began, self.memory, self.sent = bench.samples, np.zeros(len(self.taps) - 1), []
        pulses = np.kron(outputs.forcing + outputs.command, np.eye(FINE)[0])
        curve, self.memory = signal.lfilter(self.taps, [1.0], pulses, zi=self.memory)
        self.sent += curve.tolist()
        now = bench.samples - self.began + np.arange(block * FINE) / FINE
        slips = (size for at, size in habits.get("slips", ()) if self.began <= at <= bench.samples)
        places = FINE * (now - self.delay - sum(slips) - habits.get("drift", 0.0) * now)
        first = max(math.floor(places[0]), 0)
        recent = self.sent[first : first + 2 * block * FINE]
        wire = np.interp(places - first, np.arange(len(recent)), recent, left=0.0)
        gains = [1.0, *(gain for at, gain in habits.get("gains", ()) if at <= bench.samples)]
        found = bench.readings(gains[-1] * wire) | {"wire": habits.get("wire", -0.5) * wire}
        if any(0 <= bench.samples - at < block for at in habits.get("drops", ())):
            raise LinkLost("the stream broke off")
        return {name: x[::FINE] + bench.random.normal(0, 0.002, block) for name, x in found.items()}

    def off(self):
        pass


class CardApart(LateCard):
    """It is opened in the servo's own process."""

    lockstep = False
