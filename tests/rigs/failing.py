"""A hardening beam on a card, with an amplifier, a sensor and a force cell that can fail.

It keeps its own account of what it suffers, which no fault of a sensor can falsify.
"""

import math
import random
import sys
from collections import deque
from dataclasses import dataclass, field

import foldtrack
from foldtrack.rig import BufferedCard

NATURAL, DAMPING, SHIFT, PEAK, RATE = 40.0, 0.008, 0.05, 1e-3, 1600
OMEGA = math.tau * NATURAL
FORCE = 2 * DAMPING * OMEGA**2 * (1 + SHIFT) * PEAK  # on a mass of 1 kg
CUBIC = ((1 + SHIFT) ** 2 - 1) / 0.75 / PEAK**2
SOUND = {"amplifier": 1.0, "rail": 100.0, "sensor": 1.0, "cell": 1.0, "natural": 1.0}


@dataclass
class Beam:
    """The `fault` begins as the sweep passes the natural frequency. Times are in periods."""

    fault: dict[str, float]
    over: float = 0.0
    lasts: float = math.inf
    every: float = math.inf
    kick: float = 0.0  # of the velocity as the fault begins, in that of the peak
    shaker: float = 0.0  # the damping ratio that it adds
    age: float = -1.0
    driven: float = 0.0  # the age at which it last had a drive
    x: float = 0.0
    v: float = 0.0
    force: float = 0.0
    noise: random.Random = field(default_factory=lambda: random.Random(7))

    def now(self):
        if self.age < 0 or self.age % self.every > self.lasts:
            return SOUND
        share = min(self.age / self.over, 1.0) if self.over else 1.0
        return SOUND | {k: SOUND[k] + share * (to - SOUND[k]) for k, to in self.fault.items()}

    def sample(self, drive, frequency):
        if self.age >= 0:
            self.age += frequency / RATE
        elif frequency > 1.01 * NATURAL:
            self.age, self.v = 0.0, self.v + self.kick * OMEGA * PEAK
        self.driven, now = self.age if drive else self.driven, self.now()
        push = FORCE * now["amplifier"] * min(max(drive, -now["rail"]), now["rail"])
        omega, seen, step, force = OMEGA * now["natural"], self.x, 1 / RATE / 4, 0.0
        for _ in range(4):  # leapfrog
            self.x += step / 2 * self.v
            given = push - 2 * self.shaker * OMEGA * self.v
            own = omega * (2 * DAMPING * self.v + omega * self.x * (1 + CUBIC * self.x**2))
            self.v += step * (given - own)
            self.x += step / 2 * self.v
            force += given / 4
        felt, self.force = (self.force + force) / 2, force
        return (
            now["sensor"] * seen + self.noise.gauss(0, 1e-3 * PEAK),
            now["cell"] * felt + self.noise.gauss(0, 3e-3 * FORCE),
        )


class Card(BufferedCard):
    lockstep = True
    beam: Beam

    def open(self):
        # A driver's file is loaded afresh, and the test has the beam in the one that it imported.
        self.beam = sys.modules["tests.rigs.failing"].Card.beam
        return RATE

    def exchange(self, outputs):
        if not outputs.first:
            self.due = deque()
        drives = (outputs.forcing + outputs.command).tolist()
        self.due.extend(zip(drives, outputs.parameters["frequency"].tolist(), strict=True))
        rows = [self.beam.sample(*self.due.popleft()) for _ in range(self.campaign.rig.block)]
        return dict(zip(("response", "force"), zip(*rows, strict=True), strict=True))

    def off(self):
        pass


def run(out, beam, *, cell=False, **more):
    """`stop__points=1` sets stop.points."""
    Card.beam, beam.shaker = beam, 2 * DAMPING * cell
    keys = {
        "rig.driver": f"{__file__}:Card",
        "rig.sample_rate": RATE,
        "rig.samples_per_period": 32,
        "rig.block": 4,
        "rig.latency": 12,
        "rig.resolution": PEAK / 5000,
        "forcing.amplitude": FORCE if cell else 1.0,
        "forcing.frequency": 0.95 * NATURAL,
        "continuation.parameter": "frequency",
        "limits.amplitude": [0, 10],
        "limits.frequency": [0.9 * NATURAL, 1.2 * NATURAL],
        "limits.command": 10,
        "limits.response": [-2 * PEAK, 2 * PEAK],
        "stop.parameter": [0.95 * NATURAL, 1.09 * NATURAL],
    }
    keys |= {"channels.force.unit": "N", "forcing.measured_by": "force"} if cell else {}
    keys |= {key.replace("__", "."): value for key, value in more.items()}
    out.mkdir(exist_ok=True)
    (out / "empty.toml").touch()
    return foldtrack.run(foldtrack.load_campaign(out / "empty.toml", keys), out / "run")
