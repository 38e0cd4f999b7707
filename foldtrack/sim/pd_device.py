"""A simulated controller that takes setpoints: PD about a Fourier series, at a fixed rate."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.limits import clamp
from foldtrack.methods.signals.envelope import phasors
from foldtrack.protocols.campaign import Campaign
from foldtrack.sim.bench import Bench


def series(coefficients: Array, turns: Array) -> Array:
    harmonics = phasors(coefficients)
    waves = np.exp(1j * math.tau * np.outer(turns, np.arange(len(harmonics))))
    return np.asarray((waves @ harmonics).real)


class PdDevice:
    """It has no clock. Its attributes may change between two calls of `take`."""

    def __init__(self, campaign: Campaign, bench: Bench) -> None:
        self.bench = bench
        self.gain = self.derivative_gain = self.filter_time = 0.0
        self.limit = math.inf
        self.reference = np.zeros(1)
        self.addition = np.zeros(1)  # a series that is added to the command
        self._frequency = campaign.forcing.frequency
        self._turn = self._error = self._slope = self._response = 0.0
        self._waiting = deque([0.0] * campaign.rig.latency)
        self._started = False

    def set(self, parameters: Mapping[str, float]) -> None:
        self._frequency = parameters.get("frequency", self._frequency)
        self.bench.set_values(parameters)

    def take(self, count: int) -> dict[str, list[float]]:
        """Let samples pass. The phase is in periods."""
        bench, interval = self.bench, self.bench.interval
        turns = (self._turn + self._frequency * interval * np.arange(count + 1)) % 1
        self._turn, turns = float(turns[-1]), turns[:-1]
        channels = bench.no_readings()
        responses, commands = [], []
        smoothing = interval / (self.filter_time + interval)
        targets, additions = (series(x, turns).tolist() for x in (self.reference, self.addition))
        for turn, target, addition in zip(turns.tolist(), targets, additions, strict=True):
            responses.append(reading := bench.reading())
            if channels:
                bench.read_channels(channels)
            self._response = self._response if math.isnan(reading) else reading
            error = target - self._response
            change = (error - self._error) / interval if self._started else 0.0
            self._slope += smoothing * (change - self._slope)
            self._error, self._started = error, True
            command = self.gain * error + self.derivative_gain * self._slope + addition
            commands.append(clamp(command, self.limit))
            self._waiting.append(commands[-1])
            bench.advance_from(math.tau * turn, self._waiting.popleft())
        found = {"phase": turns.tolist(), "response": responses, "command": commands}
        return channels | found
