"""Stand-ins for a card's and a controller's own libraries, so that the example drivers run.

Behind each is a hardening spring that resonates at 10 Hz, with a laser and a force cell.
"""

import math
import random
import time
from collections import deque


class Structure:
    def __init__(self, rate, paced):
        self._rate, self._paced, self._random = rate, paced, random.Random(0)
        self._position = self._velocity = self._force = 0.0
        self._samples, self._started = 0, time.perf_counter()

    def measure(self):
        """In mm and N."""
        return self._position + self._random.gauss(0, 0.002), self._force

    def hold(self, volts):
        """Let one sample pass."""
        self._force, step = 2.0 * volts, math.tau * 10 / self._rate / 4
        for _ in range(4):
            self._position += step / 2 * self._velocity
            spring = self._position + 0.1 * self._position**3
            self._velocity += step * (0.02 * self._force - spring - 0.02 * self._velocity)
            self._position += step / 2 * self._velocity
        self._samples += 1

    def ahead(self):
        """Seconds by which the samples so far are ahead of the clock."""
        return self._started + self._samples / self._rate - time.perf_counter()

    def wait(self):
        if self._paced:
            time.sleep(max(0.0, self.ahead()))

    def overdue(self, samples):
        return self._paced and self.ahead() + samples / self._rate < 0


class Card:
    """A data acquisition card with one buffered output and two inputs, on one clock."""

    class Underrun(Exception):
        """The output's buffer ran dry."""

    def __init__(self, rate, paced=True):
        self.rate, self._paced = rate, paced
        self.volts = 0.0  # at the output, which keeps its last value when the card stops
        self.stop()

    def set_output(self, volts):
        """At once, while the card is stopped."""
        self.volts = volts

    def write(self, volts):
        if self._structure and self._structure.overdue(len(self._buffer)):
            raise self.Underrun
        self._buffer.extend(volts)

    def start(self):
        self._structure = Structure(self.rate, self._paced)

    def read(self, count):
        rows = []
        for _ in range(count):
            rows.append(self._structure.measure())
            self.volts = self._buffer.popleft()
            self._structure.hold(self.volts)
        self._structure.wait()
        return list(zip(*rows, strict=True))

    def stop(self):
        self._structure, self._buffer = None, deque()


class Controller:
    """A real-time controller with parameters by name, and a stream of samples."""

    def __init__(self, rate, paced=True):
        self.rate, self._paced = rate, paced
        self.parameters = {"enabled": False}
        self._structure = None

    def set(self, **parameters):
        if parameters.get("enabled") and not self.parameters["enabled"]:
            self._structure = Structure(self.rate, self._paced)
            self._phase = self._error = self._slope = 0.0
        self.parameters |= parameters

    def stream(self):
        """The next 5 ms, by name."""
        rows = [self._tick() for _ in range(round(self.rate / 200))]
        self._structure.wait()
        return dict(zip(("phase", "x", "force", "pd", "tag"), zip(*rows, strict=True), strict=True))

    def _tick(self):
        p, phase = self.parameters, self._phase
        position, force = self._structure.measure()
        target = p["mean"]
        for k, (cosine, sine) in enumerate(zip(p["cosines"], p["sines"], strict=True), 1):
            target += cosine * math.cos(k * phase) + sine * math.sin(k * phase)
        change, self._error = target - position - self._error, target - position
        self._slope += (change * self.rate - self._slope) / (1 + p["tau"] * self.rate)
        command = p["kp"] * self._error + p["kd"] * self._slope + p["bias"]
        command = max(-p["clamp"], min(command, p["clamp"]))
        self._structure.hold(p["amplitude"] * math.cos(phase) + command)
        self._phase = (phase + math.tau * p["frequency"] / self.rate) % math.tau
        return phase, position, force, command, p["tag"]
