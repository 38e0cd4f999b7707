"""From a rig's raw samples to what the journal and the actors get of them.

The journal gets the samples themselves, and the actors a digest of each channel for each period.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from foldtrack.hardware.driver import BrokenPromise
from foldtrack.hardware.fixed_rate.grid import averaged_at
from foldtrack.hardware.fixed_rate.resampling import Signal, Tape
from foldtrack.methods.arrays import Array
from foldtrack.methods.packing import pack
from foldtrack.methods.signals.channels import COEFFICIENTS, LEAST, digest
from foldtrack.methods.signals.clipping import ClipDetector
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.methods.signals.stillness import least_moves
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Acquired, Raw
from foldtrack.protocols.rig import Rig

# The phase counts as linear in the sample's number to within this, in periods. It is well above
# the rounding of a float32, in which devices send it.
_LINEAR = 5e-7


class Acquisition:
    """Of one arming. `rate` is 0 for a clock that is locked to the forcing."""

    def __init__(self, campaign: Campaign, rate: float = 0.0) -> None:
        # A channel that measures the forcing is put on the grid just as the response is.
        self._force = Signal(averaged_at(campaign, campaign.rig.sample_rate or rate) if rate else 1)
        self._campaign, self._rate = campaign, rate
        self._first = self._periods = 0
        self._turns, self._response, self._commands = Tape(), Tape(), Tape()
        self._names = list(campaign.channels)
        self._channels = Tape(len(self._names))
        force = campaign.forcing.measured_by
        self._force_row = self._names.index(force) if force else None
        # The faults of that channel end the run, so no warning is due.
        self._watched = [row for row, name in enumerate(self._names) if name != force]
        spans = [own.range for own in campaign.channels.values()]
        whole = np.array([span or (-math.inf, math.inf) for span in spans])
        self._ranges, self._overrange = whole.T[..., None] if any(spans) else None, ""
        self._clipping = ClipDetector()
        self._steps = np.full(len(self._watched), math.inf)  # the least move of each so far
        # A card's period ends with its last slot, as later samples come only with some blocks.
        self._lag = (campaign.rig.loop == "host") / campaign.rig.samples_per_period
        self._told: set[str] = set()
        self._notices: list[str] = []

    def add_times(self, turns: Array, commands: Array) -> None:
        """At a fixed rate: each further sample's phase in periods since arming, and its command."""
        self._turns.extend(turns)
        self._commands.extend(commands)

    def add(self, channels: Array, response: Array | None = None) -> None:
        """The readings of further samples. They may come before or after their times."""
        if self._names:
            self._channels.extend(channels.T)
        if self._ranges is not None:
            beyond = ((channels < self._ranges[0]) | (channels > self._ranges[1])).nonzero()[0]
            self._overrange = self._names[beyond[0]] if len(beyond) else self._overrange
        if response is not None:
            self._response.extend(response)
            if self._force_row is not None:
                self._force.extend(channels[self._force_row])

    def tell(self, subject: str, text: str) -> None:
        """Warn the user, once for each subject."""
        if subject not in self._told:
            self._told.add(subject)
            self._notices.append(text)

    def acquired(
        self,
        first: int,
        counts: Sequence[int | None],
        commands: Sequence[float] = (),
        changes: int = 0,
    ) -> Acquired:
        """Samples of the grid, with all that belongs to the periods which they complete."""
        digests, raw = [], []
        while self._periods < (first + len(counts)) // self._campaign.rig.samples_per_period:
            self._periods += 1
            packed, record = self._close_period()
            digests += [packed] if packed else []
            raw.append(record)
        notices, self._notices = self._notices, []
        overrange, self._overrange = self._overrange, ""
        return Acquired(first, counts, commands, None, digests, changes, raw, notices, overrange)

    def _close_period(self) -> tuple[bytes, Raw]:
        first = self._first
        if self._rate:
            turns = self._turns.between(first, min(self._turns.end, self._response.end))
            turns = turns[: turns.searchsorted(self._periods - self._lag)]
        else:
            turns = np.arange(samples := self._campaign.rig.samples_per_period) / samples
        count = len(turns)
        end = self._first = self._turns.needed = first + count
        channels = self._channels.take(end).T.copy()
        settings = self._campaign.channels.values()
        kept = tuple(
            pack(values[-first % own.keep_every :: own.keep_every]) if own.keep_every else b""
            for values, own in zip(channels, settings, strict=True)
        )
        packed = self._packed(first, turns, channels) if kept else b""
        if not self._rate:
            return packed, Raw(first, count, kept)
        response, commands, level = self._response.take(end), self._commands.take(end), 0.0
        if self._campaign.rig.winding:  # an angle grows without end, and would outgrow a float32
            level = float(np.nan_to_num(response[np.argmax(np.isfinite(response))]))
        paces = turns[1:] - turns[:-1]
        corners = (abs(paces[1:] - paces[:-1]) > _LINEAR).nonzero()[0] + 1
        knots = tuple((at, float(turns[at])) for at in (0, *corners.tolist(), count - 1))
        rest = (self._rate, knots, level, pack(response - level), pack(commands))
        return packed, Raw(first, count, kept, *rest)

    def _packed(self, first: int, turns: Array, channels: Array) -> bytes:
        digests = self._digest(turns, channels)
        if (row := self._force_row) is None:
            return pack(digests)
        force, samples = channels[row], self._campaign.rig.samples_per_period
        if self._rate:
            phases = self._periods - 1 + np.arange(samples) / samples
            around = np.concatenate([2 * turns[:1] - turns[1], turns, 2 * turns[-1:] - turns[-2]])
            times = np.interp(phases, around, first - 1 + np.arange(len(around)))
            force = self._force.at(np.minimum(times, self._force.last_readable))
            self._force.forget(first)
        # Where a few samples are lost, the period's harmonics stand in for them.
        fitted = synthesise(digests[row, :COEFFICIENTS], samples)
        return pack(digests) + pack(np.where(np.isfinite(force), force, fitted))

    def _digest(self, turns: Array, channels: Array) -> Array:
        found = digest(turns, channels)
        if not (rows := self._watched):
            return found
        empty, watched = "its harmonics are left empty where that is so", channels[rows]
        self._steps = np.minimum(self._steps, least_moves(watched))
        rails = self._clipping.rails(watched, self._steps)
        for index, (row, least) in enumerate(zip(rows, found[rows, LEAST].tolist(), strict=True)):
            name = self._names[row]
            if (rail := rails.get(index)) is not None:
                self.tell(f"{name} clips", f"the channel {name} clips at {rail:.3g}; {empty}")
                found[row, :COEFFICIENTS] = math.nan
            elif math.isnan(least):
                self.tell(f"{name} NaN", f"the channel {name} reads NaN or nothing; {empty}")
        return found


def numbers(readings: Mapping[str, object], source: str, count: int | None, key: str = "") -> Array:
    """One signal of what a driver has read."""
    if source not in readings:
        known = ", ".join(map(str, readings)) or "nothing"
        raise RigError(f'{key}"{source}" is not among the driver\'s readings, which are {known}')
    try:
        values = np.array(readings[source], dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(())
    if values.ndim != 1:
        raise BrokenPromise(f'the readings of "{source}" must be a row of numbers')
    if count not in (None, len(values)):
        raise BrokenPromise(
            f'"{source}" must have {count} readings, one for each sample, and has {len(values)}'
        )
    return values


def response_of(campaign: Campaign, readings: Mapping[str, object], count: int) -> Array:
    """In the rig's own units."""
    source, sensitivity = campaign.response.source, campaign.response.sensitivity
    key = "response.source: " if source else ""
    return numbers(readings, source or "response", count, key) / sensitivity


def channels_of(campaign: Campaign, readings: Mapping[str, object], count: int) -> Array:
    """A row for each channel, in its own units."""
    found = np.empty((len(campaign.channels), count))
    for row, (name, own) in enumerate(campaign.channels.items()):
        found[row] = numbers(readings, own.source or name, count, f"channels.{name}: ")
        found[row] /= own.sensitivity
    return found


class WithChannels:
    """Any rig whose clock is locked to the forcing, for a campaign that has channels."""

    def __init__(self, campaign: Campaign, rig: Rig) -> None:
        self._campaign, self._rig = campaign, rig
        self._acquisition = Acquisition(campaign)
        self.open, self.disarm, self.close = rig.open, rig.disarm, rig.close
        self.secure = getattr(rig, "secure", rig.disarm)
        self.write, self.change, self.health = rig.write, rig.change, rig.health

    @property
    def lockstep(self) -> bool:
        return bool(getattr(self._rig, "lockstep", False))

    async def arm(self, parameters: tuple[float, ...]) -> None:
        self._acquisition = Acquisition(self._campaign)
        await self._rig.arm(parameters)

    async def read(self) -> Acquired:
        samples = await self._rig.read()
        first, count = samples.first, len(samples.counts)
        self._acquisition.add(channels_of(self._campaign, samples.channels or {}, count))
        return self._acquisition.acquired(first, samples.counts, samples.commands)


def with_channels(campaign: Campaign, rig: Rig) -> Rig:
    return WithChannels(campaign, rig) if campaign.channels else rig
