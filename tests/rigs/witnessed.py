"""A beam on a card, whose wiring fails at a set period, and which keeps what it really suffered.

The campaign's `notes` hold the mishap as JSON, and the file to which the record goes.
"""

import json
import math
import random
import time
from collections import deque

import numpy as np

from foldtrack.rig import BufferedCard

NATURAL, SIZE, DAMPING, RATE = 40.0, 5e-4, 0.006, 2800
SAMPLES = RATE / NATURAL


class Card(BufferedCard):
    """A volt takes the beam to `SIZE` at its peak, which lies 5% above its natural frequency."""

    def open(self):
        self.mishap = json.loads(self.campaign.notes)
        self.x = self.v = 0.0
        self.hiss, self.record = random.Random(self.campaign.seed), []

    def suffers(self, name, usual):
        age = len(self.record) / SAMPLES - self.mishap.get("at", math.inf)
        return self.mishap.get(name, usual) if 0 <= age < self.mishap.get("lasts", 1e9) else usual

    def step(self, volts):
        reading = self.suffers("sensor", 1) * (self.x + self.mishap.get("offset", 0) * SIZE)
        w, h = math.tau * NATURAL, 1 / RATE / 4
        self.v += self.suffers("knock", 0) * w * SIZE
        push = self.suffers("amplifier", 1) * volts * 2.1 * DAMPING * w * w * SIZE
        for _ in range(4):
            self.x += self.v * h / 2
            spring = w * w * self.x * (1 + 0.137 * (self.x / SIZE) ** 2)
            self.v += h * (push - spring - 2 * DAMPING * w * self.v)
            self.x += self.v * h / 2
        self.record.append((volts, self.x))
        return reading + self.hiss.gauss(0, 0.002 * SIZE)

    def exchange(self, outputs):
        if outputs.first == 0:
            self.queue, self.began = deque(), time.perf_counter()
        self.queue += (outputs.forcing + outputs.command).tolist()
        response = [self.step(self.queue.popleft()) for _ in range(self.campaign.rig.block)]
        if not self.lockstep:
            time.sleep(max(0, self.began + len(self.record) / RATE - time.perf_counter()))
        return {"response": response, "copy": np.divide(response, SIZE)}

    def off(self):
        """A process that never drove the beam leaves a record of one row."""
        with open(self.mishap["record"], "ab") as file:
            np.array([*self.record, (0.0, self.x)]).tofile(file)
        self.record = []


class StillCard(Card):
    lockstep = True
