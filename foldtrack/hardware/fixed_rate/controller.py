"""A controller that takes setpoints, on the method's grid.

The device owns the phase, and sends it with each sample. A period is put on the grid once it has
all arrived. With it goes the number of changes that were in force from its first sample on.

The device's loop does not suffer from samples that are lost on the way here. So a gap is filled
from the period before, which a held rig all but repeats.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from foldtrack.hardware.acquisition import channels_of, numbers
from foldtrack.hardware.driver import require
from foldtrack.hardware.fixed_rate.drivers import SetpointController
from foldtrack.hardware.fixed_rate.pump import Pump, by_name
from foldtrack.hardware.fixed_rate.resampling import Signal, counts_of
from foldtrack.hardware.fixed_rate.steering import SetpointMaker
from foldtrack.methods.arrays import Array
from foldtrack.methods.control.limits import command_limit
from foldtrack.methods.packing import pack, unpack
from foldtrack.methods.signals.decoding import TRUSTED_GUESSES
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError, LinkLost, RigError
from foldtrack.protocols.messages import Acquired

# A period of which more than this share was filled in is not measured.
MOST_FILLED = 1 / 3
# A device that clamps to the limit may round it by this share.
_ROUNDING = 0.01
# The share by which the phase's pace may differ from the frequency over the sample rate. A float32
# phase resolves that for up to 10,000 samples a period.
_PACE = 1e-3
# Rig time for a setpoint to take effect, in s, and the longest gap in the stream.
_PATIENCE = 2.0


class _Written(NamedTuple):
    changes: int  # that it completes
    pace: float  # periods in a sample
    sample: int  # the first that had not arrived when it was written


class ControllerPump(Pump):
    def __init__(
        self,
        campaign: Campaign,
        device: SetpointController,
        rate: float,
        parameters: tuple[float, ...],
    ) -> None:
        super().__init__(campaign, rate)
        if campaign.control.harmonics > device.harmonics:
            raise InputError(
                f"control.harmonics is {campaign.control.harmonics}, and the device's reference "
                f"has only {device.harmonics}; lower it"
            )
        self._device, self._limit = device, command_limit(campaign.limits)
        self._maker = SetpointMaker(self._grid, rate, device.harmonics, parameters)
        self._written: dict[int, _Written] = {}  # by number, from the oldest that still matters
        self._latest = -1
        self._commands = Signal()
        self._fresh = 0  # samples of the last read
        self._last: tuple[float, float] | None = None  # the last sample's own number, and its phase
        # From the last sample before the period that is being gathered:
        self._start = 0
        self._turns: list[float] = []
        self._numbers: list[float] = []
        self._paces: list[float] = []  # between samples that arrived one after the other
        self._before = np.zeros((2, self._slots))  # the last period's response and commands
        self._missing = np.zeros(0, int)  # its slots that were filled in

    def step(self) -> list[Acquired]:
        setpoint = self._maker.following(self._changes, self._fresh / self.rate)
        if setpoint:
            self._latest = setpoint.number
            self._device.write(setpoint)
        pace = setpoint.frequency / self.rate if setpoint else self._written[self._latest].pace
        written = _Written(self._maker.changes, pace, self.samples)
        # A change that needs no new values is complete once the last setpoint is in force.
        self._written[self._latest] = (
            written if setpoint else self._written[self._latest]._replace(changes=written.changes)
        )
        before = self.samples
        self._take(by_name(self._device.read(), "read"), pace, self._latest - bool(setpoint))
        self._fresh = self.samples - before
        found = []
        while self._turns and self._turns[-1] >= self.delivered / self._slots + 1 + 2 * pace:
            found.append(self._period())
        return found

    def _take(self, readings: Mapping[str, object], pace: float, assumed: int) -> None:
        phases = numbers(readings, "phase", None) / math.tau
        if not (count := len(phases)):
            return
        signals = {name: numbers(readings, name, count) for name in ("response", "command")}
        signals |= {k: np.array(v) for k, v in channels_of(self._grid, readings, count).items()}
        in_force = np.full(count, float(assumed))
        if "setpoint" in readings:
            in_force = numbers(readings, "setpoint", count)
        own = numbers(readings, "sample", count) if "sample" in readings else np.zeros(count)
        require(
            math.isfinite((phases + in_force + own).sum()), "a phase or a number must not be NaN"
        )
        if (largest := np.nanmax(abs(signals["command"]), initial=0.0)) > self._limit * (
            1 + _ROUNDING
        ):
            raise RigError(
                f"the device put out a command of {largest:.3g}, beyond limits.command = "
                f"{self._limit:g}, as it does not clamp there; lower the gain, or raise the limit"
            )
        first = self._last is None
        last_own, last_phase = self._last or (own[0] - 1, phases[0] - pace)
        self._last = own[-1], phases[-1]
        advances = np.diff(phases, prepend=last_phase) % 1
        steps = np.diff(own, prepend=last_own)
        if "sample" in readings:
            require(steps.min() >= 1, 'the numbers in "sample" must rise')
            self._paces += advances[steps == 1].tolist()
        else:
            self._paces += advances.tolist()
            steps = np.maximum(1, np.round(advances / pace))
        if steps.max() > self.rate * _PATIENCE:
            raise LinkLost(f"the device's stream has a gap of {steps.max() / self.rate:.3g} s")
        advances += np.round(steps * pace - advances)
        places = np.cumsum(steps).astype(int) - 1
        # The first period begins at the first zero of the phase that has some samples before it.
        base = (phases[0] + 2 * pace) % 1 - 1 - 3 * pace if first else self._turns[-1]
        every = np.arange(places[-1] + 1)
        turns = np.interp(every, np.append(-1, places), np.append(base, base + np.cumsum(advances)))

        def spread(values: Array) -> Array:
            whole = np.full(len(every), np.nan)
            whole[places] = values
            return whole

        response = spread(signals.pop("response"))
        self._count(response, pace * self.rate)
        commands = spread(signals.pop("command")).tolist()
        self._turns += turns.tolist()
        # In a gap, only what was in force before it is sure.
        known = np.append(self._numbers[-1:] or -1.0, in_force)
        self._numbers += known[np.searchsorted(places, every, "right")].tolist()
        self._response.extend(response.tolist())
        self._commands.extend(commands)
        self._acquisition.add_times(turns.tolist(), commands)
        channels = {name: spread(values).tolist() for name, values in signals.items()}
        self._acquisition.add(channels, response.tolist())

    def _period(self) -> Acquired:
        first = self.delivered
        slots = (first + np.arange(self._slots + 1)) / self._slots
        times = (self._start + np.interp(slots, self._turns, range(len(self._turns)))).tolist()
        found = np.array(
            [
                [self._response.at(time) for time in times[:-1]],
                [self._commands.mean(*span) for span in pairwise(times)],
            ]
        )
        missing = np.flatnonzero(np.isnan(found[0]))
        for values, before in zip(found, self._before, strict=True):
            known = np.flatnonzero(np.isfinite(values))
            change = (values - before)[known] if len(known) else [0.0]
            filled = before + np.interp(range(len(values)), known if len(known) else [0], change)
            np.copyto(values, filled, where=np.isnan(values))
        self._before = found
        self._maker.observe(found[0])
        counts = counts_of(found[0].tolist(), self._size)
        # What is missing at the same phase each time, such as a peak, is not known from before.
        again, self._missing = np.intersect1d(missing, self._missing), missing
        if len(missing) > MOST_FILLED * self._slots or len(again) > TRUSTED_GUESSES:
            # Enough lost counts to make the period doubtful, and no more.
            start = min(missing[0], self._slots - TRUSTED_GUESSES - 1)
            counts[start : start + TRUSTED_GUESSES + 1] = [None] * (TRUSTED_GUESSES + 1)
        changes = self._changes_from(math.floor(times[0]) - self._start)
        passed = bisect_left(self._turns, slots[-1]) - 1
        del self._turns[:passed], self._numbers[:passed]
        self._start += passed
        self._response.forget(self._start)
        self._commands.forget(self._start)
        self.delivered += self._slots
        return self._acquisition.acquired(first, counts, unpack(pack(found[1])).tolist(), changes)

    def _changes_from(self, index: int) -> int:
        """Those in force from a period's first sample on. This also checks the device."""
        number = int(self._numbers[index])
        require(number <= self._latest, f"setpoint {number} is in force, but was never written")
        self._written = {key: value for key, value in self._written.items() if key >= number}
        waiting = self._written.get(int(self._numbers[-1]) + 1)
        if waiting and self.samples - waiting.sample > self.rate * _PATIENCE:
            raise RigError(f"the device did not take a setpoint within {_PATIENCE:g} s")
        paces, self._paces = self._paces, []
        if paces:
            pace, asked = float(np.median(paces)), self._written[self._latest].pace
            if all(abs(pace / each.pace - 1) > _PACE for each in self._written.values()):
                raise RigError(
                    f"the device's phase takes {1 / (pace or math.nan):.5g} samples a period, and "
                    f"should take {1 / asked:.5g}; its sample rate is not {self.rate:g} Hz, or it "
                    "does not obey the frequency"
                )
        return self._written[number].changes if number in self._written else 0
