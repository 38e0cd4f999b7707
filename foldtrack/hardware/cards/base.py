"""What the ready drivers share: their defaults, their one output, and the watch on their ranges."""

import importlib
import math
import re
import sys
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from foldtrack.hardware.fixed_rate.drivers import BufferedCard, Outputs
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import Campaign, ChannelSettings, Response, RigSettings, Setting
from foldtrack.protocols.errors import InputError, RigError
from foldtrack.protocols.setup import top_frequency

# The queue lasts about two periods: enough for a desktop computer's pauses, and little enough to
# hold a resonance. It has few lengths, in s, so that the campaigns of one rig agree.
_QUEUES, _PERIODS, _BLOCKS = (0.08, 0.16, 0.24), 2, 5
# The share of its range from which an input counts as overloaded.
_FULL = 0.95
#: The seconds beyond its due time after which a block is given up.
PATIENCE = 1.0
RAN_DRY = "as this computer fell behind; if that recurs, close other programs or raise rig.latency"


def library(name: str, requirement: str = "") -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"rig.port needs a package that is missing ({error}); install it with "
            f'`{sys.executable} -m pip install "{requirement or name}"`'
        ) from None


def inputs_of(campaign: Campaign) -> dict[str, Response | ChannelSettings]:
    """By their tables' names, with the response first."""
    channels = {f"channels.{name}": own for name, own in campaign.channels.items()}
    return {"response": campaign.response, **channels}


class ReadyCard(BufferedCard):
    #: The form of an input's source and of an output's, each with an example.
    INPUT: ClassVar[tuple[str, str]]
    OUTPUT: ClassVar[tuple[str, str]]
    #: A rate that most such cards have, in Hz; and their usual range, in their own units.
    RATE: ClassVar[int]
    RANGE: ClassVar[float]

    def __init__(self, campaign: Campaign) -> None:
        super().__init__(campaign)
        self._address = campaign.rig.port.partition("://")[2].strip()
        self._inputs, self._rate = inputs_of(campaign), campaign.rig.sample_rate or 0.0
        self._sources = [own.source for own in self._inputs.values()]

    @classmethod
    @abstractmethod
    def devices(cls) -> Iterator[tuple[str, str]]:
        """The address of each card on this computer, and what it has."""

    @abstractmethod
    def _transfer(self, values: Array, start: bool) -> Array:
        """Queue the values, and wait for a block. It has a row for each input."""

    @classmethod
    def choices(cls, campaign: Campaign) -> dict[str, Setting]:
        """For the keys of [rig] that the campaign leaves at their defaults, which suit no card."""
        rig, plain = campaign.rig, RigSettings()
        seconds = min(_QUEUES, key=lambda own: abs(own - _PERIODS / top_frequency(campaign)))
        usual = max(round(seconds * (rig.sample_rate or 0.0) / _BLOCKS), 2) * _BLOCKS
        latency = rig.latency if rig.latency != plain.latency else max(usual, 3 * rig.block)
        block = rig.block if rig.block != plain.block else max(latency // _BLOCKS, 2)
        step = cls.RANGE / 2**23 / abs(campaign.response.sensitivity)  # of 24 bits
        return {
            "rig.latency": latency,
            "rig.block": block,
            "rig.resolution": rig.resolution or step,
        }

    @classmethod
    def complaints(cls, campaign: Campaign) -> Iterator[str]:
        rig = campaign.rig
        if not rig.port.partition("://")[2].strip():
            yield f'rig.port is "{rig.port}"; add the name of a card from `foldtrack ports`'
        if not rig.sample_rate:
            yield f"rig.sample_rate is missing; set it to one that the card has, such as {cls.RATE}"
        if rig.loop != "host":
            yield 'rig.loop is "device", but a card has no controller of its own; remove it'
        if rig.latency < 2 * rig.block:
            yield f"rig.latency is {rig.latency}; the card's queue needs two blocks of {rig.block}"
        signals = [(key, own.source, cls.INPUT) for key, own in inputs_of(campaign).items()]
        for key, source, (form, example) in [
            *signals,
            ("drive", campaign.drive.source, cls.OUTPUT),
        ]:
            if not re.fullmatch(form, source, re.IGNORECASE):
                given = f'"{source}"' if source else "missing"
                yield f'{key}.source is {given}; name one channel of the card, such as "{example}"'

    def _take_ranges(self, inputs: list[float], output: float) -> None:
        """The largest size of each, in the card's units."""
        self._full, self._reach = _FULL * np.array(inputs)[:, None], output
        limits = self.campaign.limits
        key, most = ("drive", limits.drive) if limits.drive else ("command", limits.command or 0.0)
        if most > (room := self._room()):
            raise InputError(f"limits.{key} is {most:g}, but {self._range_text(room)}; lower it")

    def _room(self) -> float:
        return self._reach * (1 + 1e-9) / abs(self.campaign.drive.sensitivity)

    def _range_text(self, room: float) -> str:
        return f"the card's output ends at {room:.4g} {self.campaign.drive.unit}".rstrip()

    def exchange(self, outputs: Outputs) -> dict[str, Array]:
        values = outputs.forcing + outputs.command
        if not abs(values).max() <= self._reach * (1 + 1e-9):
            raise RigError(
                f"the forcing and the command would clip, as {self._range_text(self._room())}; "
                "set limits.drive to that, or turn the amplifier up"
            )
        rows = self._transfer(values.clip(-self._reach, self._reach), outputs.first == 0)
        if (beyond := abs(rows) >= self._full).any():
            rows[beyond], campaign = math.inf, self.campaign
            vital = [f"channels.{x}" for x in (campaign.forcing.measured_by, campaign.rig.loopback)]
            for (key, own), row in zip(self._inputs.items(), beyond, strict=True):
                if key in ("response", *vital) and row.any():
                    raise RigError(
                        f'the input "{own.source}" of [{key}] is overloaded; turn its gain down '
                        "and correct its sensitivity, or drive the rig less"
                    )
        return dict(zip(self._sources, rows, strict=True))
