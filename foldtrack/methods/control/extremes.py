"""How far each signal has gone in a session, for the summary."""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.limits import clipped_share, command_limit
from foldtrack.methods.signals.channels import GREATEST, LEAST
from foldtrack.protocols.origin import Vector
from foldtrack.protocols.setup import Setup

_NONE = math.inf, -math.inf


class ExtremesTally:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self._forcing = np.cos(math.tau * np.arange(setup.samples) / setup.samples)
        self.spans: dict[str, tuple[float, float]] = {}
        self.clamped_seconds = 0.0

    def add(self, name: str, least: float, greatest: float) -> None:
        low, high = self.spans.get(name, _NONE)
        if least < low or greatest > high:  # never for NaN
            self.spans[name] = (min(low, least), max(high, greatest))

    def add_period(self, commands: Sequence[float], parameters: Vector, digests: Array) -> None:
        """The commands as they were computed, and the channels' digests."""
        setup, (amplitude, frequency, *_) = self.setup, parameters
        least, greatest = min(commands), max(commands)
        self.add("command", least, greatest)
        for name, row in zip(setup.channels, digests.tolist(), strict=False):
            self.add(f"channels.{name}", row[LEAST], row[GREATEST])
        low, high = self.spans.get("drive", _NONE)
        if setup.limits.drive and (least - amplitude < low or greatest + amplitude > high):
            forcing = np.roll(self._forcing, 0 if setup.takes_setpoints else -setup.latency)
            drive = np.reshape(commands, (-1, setup.samples)) + amplitude * forcing
            self.add("drive", float(drive.min()), float(drive.max()))
        if max(-least, greatest) > command_limit(setup.limits, amplitude) / 2:
            share = float(clipped_share(setup.limits, np.array(commands), amplitude))
            self.clamped_seconds += share * len(commands) / (frequency * setup.samples)
