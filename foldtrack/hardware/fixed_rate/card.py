"""A buffered card on the method's grid.

The host owns the phase. It plans each output `rig.latency` samples ahead of the inputs, and so
knows the time, between two samples, of each slot of the grid. An input is interpolated at those
times. An output is the mean of the grid's commands over its own interval. Neither depends on how
the samples were cut into blocks.

Converters delay the loop beyond its queue. The outputs then go out earlier by that `delay`, so that
the inputs are those of an ideal card with a longer queue. A new delay makes their phase jump, while
the inputs go on without a break.

All but the commands follows from the parameters, so it is planned for several blocks at once. A
change takes back the part of the plan that has not gone out.
"""

import math
from collections import deque
from collections.abc import Sequence
from numbers import Real

import numpy as np

from foldtrack.hardware.acquisition import channels_of, response_of
from foldtrack.hardware.driver import BrokenPromise
from foldtrack.hardware.fixed_rate.drivers import BufferedCard, Driver, Outputs
from foldtrack.hardware.fixed_rate.grid import pads_delay, samples_of_delay
from foldtrack.hardware.fixed_rate.pump import Pump
from foldtrack.hardware.fixed_rate.resampling import Signal, Tape, counts_of, means
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import Campaign, parameter_names
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Acquired
from foldtrack.protocols.rig import Change, TimedChange

# Outputs that are planned beyond the block that is due.
_AHEAD = 384
_NONE = np.zeros(0)


def declared_by(driver: Driver) -> float | None:
    """The converters' delay, if the driver of an open card gives one."""
    delay = driver.converter_delay if isinstance(driver, BufferedCard) else None
    if delay is not None and not (isinstance(delay, Real) and 0 <= float(delay) <= 10**6):
        raise BrokenPromise(f"converter_delay must be a number of samples, and is {delay!r}")
    return None if delay is None else float(delay)


class CardPump(Pump):
    """`step` may be called only once every sample is answered."""

    def __init__(
        self, campaign: Campaign, card: BufferedCard, rate: float, parameters: tuple[float, ...]
    ) -> None:
        super().__init__(campaign, rate)
        self._card, self._parameters = card, parameters
        self._names = parameter_names(campaign)
        self._block, self._latency = campaign.rig.block, campaign.rig.latency
        self._queued, self._lag = samples_of_delay(campaign), self._grid.rig.latency
        # A smooth output has each value at its sample's start, where a step is centred half later.
        self._delay = self._skew = -0.5 * card.smooth_output
        self._padding = pads_delay(self._grid, self._lag)
        # So that the driver's sum of forcing and command is not rounded past the limit.
        self._drive = (campaign.limits.drive or 0.0) * (1 - 2**-50)
        self._commands = Signal()  # by the slot from which each acts
        self._commands.extend([0.0] * self._lag)
        self._lags = deque[tuple[int, int]]()  # from which slot on the answers wait so many
        self._sent = self._noted = 0  # outputs; and the inputs whose command is in the journal
        self._since, self._origin = 0, 0.0  # the output and the place of the last change
        # For each output: its phase, forcing and parameters, and the stencil of its command.
        self._highest = self._lag / self._slots * rate / self._queued
        self._longest = max(self._highest, parameters[1]) * self._slots / rate + 1e-6
        width = math.ceil(self._longest) + 1
        self._outputs = Tape(2 + len(parameters)), Tape(width, dtype=int), Tape(width)
        # For each slot: its time, and the stencil of its response.
        width = self._response.cubic(np.zeros(0))[0].shape[1]
        self._inputs = Tape(), Tape(width, dtype=int), Tape(width)
        self._turns = Tape()  # the phase of each input

    def write(self, first: int, commands: Sequence[float]) -> None:
        done = 0
        while self._lags and self._lags[0][0] <= first + len(commands):
            slot, lag = self._lags.popleft()
            self._commands.extend(commands[done : (done := slot - first)])
            self._commands.extend([0.0] * (slot + lag - self._commands.end))
        self._commands.extend(commands[done:])
        super().write(first, commands)

    def change(self, change: Change) -> None:
        highest = self._highest
        if isinstance(change, TimedChange):
            self._lags.append((change.at - change.latency, change.latency))
            samples = max(self._queued + change.delay, 1.0)
            highest = min(highest, change.latency / self._slots * self.rate / samples)
        if (frequency := change.parameters[1]) > highest * (1 + 1e-9):
            raise RigError(
                f"the frequency {frequency:.5g} Hz is above the {highest:.5g} Hz that the "
                "loop's delay was planned for; give its range in stop.parameter or limits.frequency"
            )
        super().change(change)

    def step(self) -> list[Acquired]:
        outputs = self._following(self._block if self.samples else self._latency)
        readings = self._arrived(self._card.exchange(outputs), "exchange")
        response = response_of(self._grid, readings, self._block)
        self._count(response, self._parameters[1])
        self._response.extend(response)
        self._acquisition.add_times(self._turns.take(min(self.samples, self._turns.end)), _NONE)
        self._acquisition.add(channels_of(self._grid, readings, self._block), response)
        first, (times, sources, weights) = self.delivered, self._inputs
        waiting = times.between(first, math.ceil(self._place(self._sent)))
        if not (count := int(waiting.searchsorted(self._response.last_readable, "right"))):
            return []
        end = self.delivered = times.needed = first + count
        found = self._response.read(sources.take(end), weights.take(end))
        self._response.forget(waiting[count - 1])
        return [self._acquisition.acquired(first, counts_of(found, self._size))]

    def _following(self, count: int) -> Outputs:
        first, end = self._sent, self._sent + count
        while self._changes and (due := self._output_at(self._changes[0].at)) < end:
            self._plan(due)
            self._take(self._changes.popleft(), due)
        table, sources, weights = self._outputs
        if table.end < end:
            self._plan(end + _AHEAD)
        rows, self._sent = table.take(end), end
        commands = self._commands.read(sources.take(end), weights.take(end))
        # A shorter delay takes the outputs back, at most by the whole loop's.
        self._commands.forget(self._place(end) - self._lag)
        if drive := self._drive:
            commands = np.minimum(np.maximum(commands, -drive - rows[:, 1]), drive - rows[:, 1])
        self._note(commands)
        return Outputs(first, rows, commands, self._names, self._grid.drive.sensitivity)

    def _take(self, change: Change, output: int) -> None:
        self._since, self._origin = output, self._place(output)
        if isinstance(change, TimedChange):
            # No reading comes before the output that caused it.
            delay = self._skew + max(change.delay, min(self._block - self._latency, 0))
            later, self._delay = delay - self._delay, delay
            if change.latency != self._lag:
                self._lag, self._padding = change.latency, pads_delay(self._grid, change.latency)
            self._origin += later * self._stride
            self._plan(output)
        self._parameters = change.parameters

    def _note(self, commands: Array) -> None:
        """For the journal, each beside the input nearest to which it acts."""
        if (count := max(self._sent + round(self._delay) - self._noted, 0)) != len(commands):
            commands = np.append(np.zeros(count), commands)[len(commands) :]
        self._acquisition.add_times(_NONE, commands)
        self._noted += count

    @property
    def _stride(self) -> float:
        """Slots in a sample."""
        return self._parameters[1] * self._slots / self.rate

    def _place(self, output: int) -> float:
        """In slots."""
        return self._origin + (output - self._since) * self._stride

    def _output_at(self, slot: int) -> int:
        """The first one that is still open, and begins no earlier."""
        ahead = math.ceil((slot - self._origin) / self._stride)
        return max(self._sent, self._since + max(ahead, 0))

    def _plan(self, end: int) -> None:
        """Let the plan end with this output."""
        first, stride, start = self._outputs[0].end, self._stride, self._since + self._delay
        slots, inputs = math.ceil(self._place(end)), math.ceil(end + self._delay)
        # After a longer delay, some inputs belong to no output.
        if slots > self._inputs[0].end:
            times = start + (np.arange(self._inputs[0].end, slots) - self._origin) / stride
            for tape, values in zip(
                self._inputs, (times, *self._response.cubic(times)), strict=True
            ):
                tape.extend(values)
        passed = np.arange(self._turns.end, inputs) - start
        self._turns.extend((self._origin + passed * stride) / self._slots)
        if end > first:
            places = self._origin + np.arange(first - self._since, end + 1 - self._since) * stride
            rows = np.empty((end - first, 2 + len(self._parameters)))
            rows[:, 0], rows[:, 2:] = places[:-1] / self._slots, self._parameters
            half = math.pi * stride / self._slots  # of a sample, in rad
            height = self._parameters[0] * (1.0 if self._skew else half / math.sin(half))
            forcing = height * np.cos(math.tau * rows[:, 0] + half)
            rows[:, 1] = forcing.clip(-self._drive, self._drive) if self._drive else forcing
            early = 0.0 if self._padding else self._lag - (self._queued + self._delay) * stride
            planned = [rows, *means(places + early, self._longest)]
            for tape, values in zip(self._outputs, planned, strict=True):
                tape.extend(values)
        for output, slot in zip(self._outputs, self._inputs, strict=True):
            output.end, slot.end = end, slots
        self._turns.end = inputs
