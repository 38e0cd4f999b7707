"""From a rig's raw samples to what the journal and the actors get of them.

The journal gets the samples themselves, and the actors a digest of each channel for each period.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence

import numpy as np

from foldtrack.hardware.driver import require
from foldtrack.hardware.fixed_rate.grid import averaged_at
from foldtrack.hardware.fixed_rate.resampling import Signal
from foldtrack.methods.arrays import Array
from foldtrack.methods.packing import pack
from foldtrack.methods.signals.channels import COEFFICIENTS, digest
from foldtrack.methods.signals.clipping import ClipDetector
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.methods.signals.stillness import least_move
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
        self._first = self._read = self._periods = 0
        self._turns: list[float] = []
        self._response: list[float] = []
        self._commands: list[float] = []
        self._channels: dict[str, list[float]] = {name: [] for name in campaign.channels}
        self._clipping = {name: ClipDetector() for name in campaign.channels}
        self._steps = dict.fromkeys(campaign.channels, math.inf)  # the least move of each so far
        self._told: set[str] = set()
        self._notices: list[str] = []

    def add_times(self, turns: Sequence[float], commands: Sequence[float] = ()) -> None:
        """The forcing phase of each further sample, in periods since arming, and its command."""
        self._turns += turns
        self._commands += commands

    def add(self, channels: Mapping[str, Sequence[float]], response: Sequence[float] = ()) -> None:
        """The readings of further samples. They may come before or after their times."""
        self._response += response
        self._read += len(response or next(iter(channels.values()), ()))
        for name, values in self._channels.items():
            values += channels[name]
        if self._rate and (name := self._campaign.forcing.measured_by):
            self._force.extend(channels[name])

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
        return Acquired(first, counts, commands, None, digests, changes, raw, notices)

    def _close_period(self) -> tuple[bytes, Raw]:
        count = min(bisect_left(self._turns, self._periods), self._read - self._first)
        first, self._first = self._first, self._first + count

        def taken(values: list[float]) -> Array:
            found = np.array(values[:count], dtype=float)
            del values[:count]
            return found

        turns, response, commands = map(taken, (self._turns, self._response, self._commands))
        channels = np.array([taken(values) for values in self._channels.values()])
        settings = self._campaign.channels.values()
        kept = tuple(
            pack(values[-first % own.keep_every :: own.keep_every]) if own.keep_every else b""
            for values, own in zip(channels, settings, strict=True)
        )
        packed = self._packed(first, turns, channels) if kept else b""
        if not self._rate:
            return packed, Raw(first, count, kept)
        # An angle grows without end, and would outgrow a float32.
        level = float(np.nan_to_num(response[np.argmax(np.isfinite(response))]))
        level *= bool(self._campaign.rig.winding)
        corners = np.flatnonzero(abs(np.diff(turns, 2)) > _LINEAR) + 1
        knots = tuple((int(at), float(turns[at])) for at in (0, *corners, count - 1))
        rest = (self._rate, knots, level, pack(response - level), pack(commands))
        return packed, Raw(first, count, kept, *rest)

    def _packed(self, first: int, turns: Array, channels: Array) -> bytes:
        digests = self._digest(turns, channels)
        if not (name := self._campaign.forcing.measured_by):
            return pack(digests)
        row, samples = list(self._channels).index(name), self._campaign.rig.samples_per_period
        force = channels[row]
        if self._rate:
            phases = self._periods - 1 + np.arange(samples) / samples
            around = np.concatenate([2 * turns[:1] - turns[1], turns, 2 * turns[-1:] - turns[-2]])
            times = np.interp(phases, around, first - 1 + np.arange(len(around)))
            newest = self._force.last_readable
            force = np.array([self._force.at(min(time, newest)) for time in times.tolist()])
            self._force.forget(first)
        # Where a few samples are lost, the period's harmonics stand in for them.
        fitted = synthesise(digests[row, :COEFFICIENTS], samples)
        return pack(digests) + pack(np.where(np.isfinite(force), force, fitted))

    def _digest(self, turns: Array, channels: Array) -> Array:
        found = digest(turns, channels)
        empty = "its harmonics are left empty where that is so"
        for name, values, row in zip(self._channels, channels, found, strict=True):
            if name == self._campaign.forcing.measured_by:
                continue  # its faults end the run
            self._steps[name] = min(self._steps[name], least_move(values[np.isfinite(values)]))
            if (rail := self._clipping[name].rail(values, self._steps[name])) is not None:
                self.tell(f"{name} clips", f"the channel {name} clips at {rail:.3g}; {empty}")
                row[:COEFFICIENTS] = math.nan
            elif np.isnan(values).all():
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
    require(values.ndim == 1, f'the readings of "{source}" must be a row of numbers')
    require(
        count in (None, len(values)),
        f'"{source}" must have {count} readings, one for each sample, and has {len(values)}',
    )
    return values


def channels_of(
    campaign: Campaign, readings: Mapping[str, object], count: int
) -> dict[str, list[float]]:
    return {
        name: numbers(readings, own.source or name, count, f"channels.{name}: ").tolist()
        for name, own in campaign.channels.items()
    }


class WithChannels:
    """Any rig whose clock is locked to the forcing, for a campaign that has channels."""

    def __init__(self, campaign: Campaign, rig: Rig) -> None:
        self._campaign, self._rig = campaign, rig
        self._acquisition = Acquisition(campaign)
        self.open, self.disarm, self.close = rig.open, rig.disarm, rig.close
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
        period = self._campaign.rig.samples_per_period
        turns = [sample / period for sample in range(first, first + count)]
        self._acquisition.add_times(turns)
        self._acquisition.add(channels_of(self._campaign, samples.channels or {}, count))
        return self._acquisition.acquired(first, samples.counts, samples.commands)


def with_channels(campaign: Campaign, rig: Rig) -> Rig:
    return WithChannels(campaign, rig) if campaign.channels else rig
