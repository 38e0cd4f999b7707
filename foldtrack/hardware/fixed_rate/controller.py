"""A controller that takes setpoints, on the method's grid.

The device owns the phase, and sends it with each sample. A slot of the grid is handed on as soon as
its samples have arrived. With each part of a period goes the number of changes that were in force
from that period's first sample on.

The device's loop does not suffer from samples that are lost on the way here. So a gap is filled
from the period before, which a held rig all but repeats. That waits for the period's end.
"""

import math
from collections.abc import Generator, Mapping
from numbers import Integral
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from foldtrack.hardware.acquisition import channels_of, numbers, response_of
from foldtrack.hardware.calibration import in_device_units
from foldtrack.hardware.driver import require
from foldtrack.hardware.fixed_rate.drivers import Setpoint, SetpointController
from foldtrack.hardware.fixed_rate.proof import prove_feedback
from foldtrack.hardware.fixed_rate.pump import Pump
from foldtrack.hardware.fixed_rate.resampling import Signal, Tape, counts_of, means
from foldtrack.hardware.fixed_rate.steering import SetpointMaker
from foldtrack.methods.arrays import Array
from foldtrack.methods.control.limits import command_limit
from foldtrack.methods.signals.decoding import TRUSTED_GUESSES
from foldtrack.protocols.campaign import Campaign, is_hardware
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
_NOT_TAKEN = f"the device did not take a setpoint within {_PATIENCE:g} s"


class _Written(NamedTuple):
    changes: int  # that it completes
    pace: float  # periods in a sample
    sample: int  # the first that had not arrived when it was written
    limit: float


class ControllerPump(Pump):
    def __init__(
        self,
        campaign: Campaign,
        device: SetpointController,
        rate: float,
        parameters: tuple[float, ...],
    ) -> None:
        super().__init__(campaign, rate)
        whole = isinstance(device.harmonics, Integral)
        require(whole, f"harmonics must be a whole number, and is {device.harmonics!r:.70}")
        if campaign.control.harmonics > device.harmonics:
            raise InputError(
                f"control.harmonics is {campaign.control.harmonics}, and the device's reference "
                f"has only {device.harmonics}; lower it"
            )
        self._device, self._slack = device, _ROUNDING * command_limit(campaign.limits, 0.0)
        self._maker = SetpointMaker(self._grid, rate, device.harmonics, parameters)
        self._written: dict[int, _Written] = {}  # by number, from the oldest that still matters
        self._latest = -1
        self._commands = Signal()
        self._fresh = 0  # samples of the last read
        self._last: tuple[float, float] | None = None  # the last sample's own number, and its phase
        # Of each sample: its phase in periods, and the setpoint in force.
        self._turns, self._numbers = Tape(), Tape()
        self._obeyed = 0  # changes, at this period's first sample
        self._paces: list[float] = []  # between samples that arrived one after the other
        # The response and the commands of this period so far, and of the last.
        self._period, self._before = np.zeros((2, 2, self._slots))
        self._missing: set[np.intp] = set()  # the slots of the last that were filled in
        proof = prove_feedback(campaign, self._hold, self._maker.free(), device.harmonics > 0)
        self._proof = proof if is_hardware(campaign) else iter(())

    def _send(self, setpoint: Setpoint) -> None:
        self._latest, pace = self._latest + 1, setpoint.frequency / self.rate
        self._device.write(in_device_units(replace(setpoint, number=self._latest), self._grid))
        self._written[self._latest] = _Written(0, pace, self.samples, setpoint.limit)

    def _hold(self, setpoint: Setpoint, periods: float) -> Generator[None, None, Array]:
        """Before the first period. Where samples have no setpoint's number, a read must pass."""
        self._send(setpoint)
        rows, seen = np.zeros((0, 3)), 0
        while len(rows) < max(2, periods * self.rate / setpoint.frequency):
            readings = self._arrived(self._device.read(), "read")
            if len(phases := numbers(readings, "phase", None)):
                response, commands, in_force = self._loop_in(readings, self._latest - (not seen))
                taken, seen = in_force == self._latest, seen + len(phases)
                if seen > self.rate * _PATIENCE and not taken.any():
                    raise RigError(_NOT_TAKEN)
                self._watch_gaps(response, setpoint.frequency)
                self._paces += (np.diff(phases) / math.tau % 1)[taken[:-1]].tolist()
                new = np.column_stack([phases, response, commands])
                rows = np.vstack([rows, new[taken & np.isfinite(new).all(axis=1)]])
            yield
        self._check_pace()
        return rows.T

    def _loop_in(self, readings: Mapping[str, object], assumed: int) -> tuple[Array, Array, Array]:
        """The response, the commands, and the number of the setpoint in force."""
        count = len(numbers(readings, "phase", None))
        response = response_of(self._grid, readings, count)
        commands = numbers(readings, "command", count) / self._grid.drive.sensitivity
        self._check_commands(np.fmax.reduce(abs(commands)))
        if "setpoint" in readings:
            return response, commands, numbers(readings, "setpoint", count)
        return response, commands, np.full(count, float(assumed))

    def step(self) -> list[Acquired]:
        for _ in self._proof:
            return []
        if setpoint := self._maker.following(self._changes, self._fresh / self.rate):
            self._send(setpoint)
        # A change that needs no new values is complete once the last setpoint is in force.
        if (written := self._written[self._latest]).changes != self._maker.changes:
            self._written[self._latest] = written._replace(changes=self._maker.changes)
        before, readings = self.samples, self._arrived(self._device.read(), "read")
        # The step of a setpoint that is still in force, or has just been, is no gap.
        pace = max(each.pace for each in self._written.values())
        self._take(readings, pace, self._latest - bool(setpoint))
        self._fresh = self.samples - before
        return list(iter(self._part, None)) if self._fresh else []

    def _take(self, readings: Mapping[str, object], pace: float, assumed: int) -> None:
        phases = numbers(readings, "phase", None) / math.tau
        if not (count := len(phases)):
            return
        response, commands, in_force = self._loop_in(readings, assumed)
        channels = channels_of(self._grid, readings, count)
        own = numbers(readings, "sample", count) if "sample" in readings else np.zeros(count)
        require(
            math.isfinite((phases + in_force + own).sum()), "a phase or a number must not be NaN"
        )
        first = self._last is None
        last_own, last_phase = self._last or (own[0] - 1, phases[0] - pace)
        self._last = own[-1], phases[-1]
        advances = (phases - np.concatenate(([last_phase], phases[:-1]))) % 1
        if "sample" in readings:
            steps = own - np.concatenate(([last_own], own[:-1]))
            require(steps.min() >= 1, 'the numbers in "sample" must rise')
            self._paces += advances[steps == 1].tolist()
        else:
            self._paces += advances.tolist()
            steps = np.maximum(1, np.rint(advances / pace))
        if (longest := steps.max()) > self.rate * _PATIENCE:
            raise LinkLost(f"the device's stream has a gap of {longest / self.rate:.3g} s")
        # The first period begins at the first zero of the phase that has some samples before it.
        base, number = (phases[0] + 2 * pace) % 1 - 1 - 3 * pace, -1.0
        if not first:
            base, number = self._turns.last, self._numbers.last
        turns = base + (advances + np.rint(steps * pace - advances)).cumsum()
        if longest > 1:
            places = np.cumsum(steps).astype(int) - 1
            every = np.arange(places[-1] + 1)
            turns = np.interp(every, np.append(-1, places), np.append(base, turns))
            # In a gap, only what was in force before it is sure.
            in_force = np.append(number, in_force)[np.searchsorted(places, every, "right")]
            whole = np.full((2 + len(channels), len(every)), np.nan)
            whole[:, places] = response, commands, *channels
            response, commands, channels = whole[0], whole[1], whole[2:]
        self._count(response, pace * self.rate)
        self._turns.extend(turns)
        self._numbers.extend(in_force)
        self._response.extend(response)
        self._commands.extend(commands)
        self._acquisition.add_times(turns, commands)
        self._acquisition.add(channels, response)

    def _check_commands(self, largest: float) -> None:
        limits, limit = self._grid.limits, max(each.limit for each in self._written.values())
        if largest > limit + self._slack:
            beyond = f"the {limit:.3g} that limits.drive leaves beside the forcing"
            if limit == limits.command:
                beyond = f"limits.command = {limit:g}"
            raise RigError(
                f"the device put out a command of {largest:.3g}, beyond {beyond}, as it does not "
                "clamp there; lower the gain, or raise the limit"
            )

    def _part(self) -> Acquired | None:
        """The slots that are ready, up to the end of their period."""
        first, slots, start = self.delivered, self._slots, self._turns.needed
        slot = first % slots
        if (count := min(slots - slot, math.floor(self._turns.last * slots) - first)) <= 0:
            return None
        edges, turns = np.arange(first, first + count + 1), self._turns.between(start, self.samples)
        times = np.interp(edges / slots, turns, np.arange(start, self.samples))
        if not (count := int(times[:-1].searchsorted(self._response.last_readable, "right"))):
            return None
        found, times = self._period[:, slot : slot + count], times[: count + 1]
        found[0] = self._response.at(times[:-1])
        found[1] = self._commands.read(*means(times, (times[1:] - times[:-1]).max()))
        ending = slot + count == slots
        if not ending and math.isnan(found.sum()):
            count = int(np.isnan(found).any(axis=0).argmax())
        if not count:
            return None
        if not slot:
            self._obeyed = self._changes_from(math.floor(times[0]))
        counts = self._close_period(slot) if ending else counts_of(found[0, :count], self._size)
        self._turns.needed = self._numbers.needed = max(start, math.floor(times[count]) - 1)
        self._response.forget(times[count])
        self._commands.forget(times[count])
        self.delivered += count
        commands = found[1, :count].astype(np.float32).tolist()
        return self._acquisition.acquired(first, counts, commands, self._obeyed)

    def _close_period(self, slot: int) -> list[int | None]:
        """Fill its gaps, and give its counts from this slot on."""
        self._check_device()
        missing = np.flatnonzero(np.isnan(self._period[0]))
        for values, before in zip(self._period, self._before, strict=True):
            if len(known := np.flatnonzero(np.isfinite(values))) < len(values):
                change = (values - before)[known]
                drift = np.interp(range(len(values)), known, change) if len(known) else 0.0
                np.copyto(values, before + drift, where=np.isnan(values))
        self._before = self._period.copy()
        self._maker.observe(self._before[0])
        counts = counts_of(self._before[0], self._size)
        # What is missing at the same phase each time, such as a peak, is not known from before.
        again, self._missing = self._missing.intersection(missing), set(missing)
        if len(missing) > MOST_FILLED * self._slots or len(again) > TRUSTED_GUESSES:
            # Enough lost counts to make the period doubtful, and no more.
            counts[missing[0] : missing[0] + TRUSTED_GUESSES + 1] = [None] * (TRUSTED_GUESSES + 1)
        return counts[slot:]

    def _changes_from(self, sample: int) -> int:
        """Those in force from a period's first sample on."""
        number = int(self._numbers.between(sample, sample + 1)[0])
        require(number <= self._latest, f"setpoint {number} is in force, but was never written")
        self._written = {key: value for key, value in self._written.items() if key >= number}
        return self._written[number].changes if number in self._written else 0

    def _check_device(self) -> None:
        waiting = self._written.get(int(self._numbers.last) + 1)
        if waiting and self.samples - waiting.sample > self.rate * _PATIENCE:
            raise RigError(_NOT_TAKEN)
        self._check_pace()

    def _check_pace(self) -> None:
        paces, self._paces = self._paces, []
        if paces:
            pace, asked = float(np.median(paces)), self._written[self._latest].pace
            if all(abs(pace / each.pace - 1) > _PACE for each in self._written.values()):
                raise RigError(
                    f"the device's phase takes {1 / (pace or math.nan):.5g} samples a period, and "
                    f"should take {1 / asked:.5g}; its sample rate is not {self.rate:g} Hz, or it "
                    "does not obey the frequency"
                )
