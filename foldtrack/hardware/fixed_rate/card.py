"""A buffered card on the method's grid.

The host owns the phase. It plans each output `rig.latency` samples ahead of the inputs, and so
knows the time, between two samples, of each slot of the grid. An input is interpolated at those
times. An output is the mean of the grid's commands over its own interval. Neither depends on how
the samples were cut into blocks.
"""

import math
from collections import deque
from collections.abc import Sequence

from foldtrack.hardware.acquisition import channels_of, numbers
from foldtrack.hardware.fixed_rate.drivers import BufferedCard, Outputs, Row
from foldtrack.hardware.fixed_rate.grid import pads_delay, samples_of_delay
from foldtrack.hardware.fixed_rate.pump import Pump, by_name
from foldtrack.hardware.fixed_rate.resampling import Signal, counts_of
from foldtrack.protocols.campaign import Campaign, parameter_names
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Acquired
from foldtrack.protocols.rig import Change


class CardPump(Pump):
    """`step` may be called only once every sample is answered."""

    def __init__(
        self, campaign: Campaign, card: BufferedCard, rate: float, parameters: tuple[float, ...]
    ) -> None:
        super().__init__(campaign, rate)
        self._card, self._parameters = card, parameters
        self._names = parameter_names(campaign)
        self._block, self._latency = campaign.rig.block, campaign.rig.latency
        delay, self._least_delay = self._grid.rig.latency, samples_of_delay(campaign)
        self._highest = delay / self._slots * rate / self._least_delay
        self._padding = pads_delay(self._grid)
        self._commands = Signal()  # by the slot from which each acts
        self._commands.extend([0.0] * delay)
        self._planned = 0  # outputs
        self._place = 0.0  # of the next output, in slots
        self._times: deque[float] = deque()  # of the slots that are planned and not yet delivered

    def write(self, first: int, commands: Sequence[float]) -> None:
        self._commands.extend(commands)
        super().write(first, commands)

    def change(self, change: Change) -> None:
        if (frequency := change.parameters[1]) > self._highest * (1 + 1e-9):
            raise RigError(
                f"the frequency {frequency:.5g} Hz is above the {self._highest:.5g} Hz that the "
                "loop's delay was planned for; give its range in stop.parameter or limits.frequency"
            )
        super().change(change)

    def step(self) -> list[Acquired]:
        first = self._planned
        rows = self._plan(self._block if self.samples else self._latency)
        self._acquisition.add_times([row[0] for row in rows], [row[1] for row in rows])
        outputs = Outputs(first, rows, self._names, self.rate)
        readings = by_name(self._card.exchange(outputs), "exchange")
        response = numbers(readings, "response", self._block)
        self._count(response, self._parameters[1])
        values = response.tolist()
        self._response.extend(values)
        self._acquisition.add(channels_of(self._grid, readings, self._block), values)
        found, times = [], self._times
        while times and self._response.last_needed(times[0]) < self.samples:
            found.append(self._response.at(times.popleft()))
        self._response.forget(times[0] if times else self.samples - 1)
        if not found:
            return []
        samples = self._acquisition.acquired(self.delivered, counts_of(found, self._size))
        self.delivered += len(found)
        return [samples]

    def _plan(self, count: int) -> list[Row]:
        rows, changes, place = [], self._changes, self._place
        for output in range(self._planned, self._planned + count):
            while changes and changes[0].at <= place:
                self._parameters = changes.popleft().parameters
            stride = self._parameters[1] * self._slots / self.rate
            following = place + stride
            for slot in range(math.ceil(place), math.ceil(following)):
                self._times.append(output + (slot - place) / stride)
            early = 0.0 if self._padding else self._grid.rig.latency - self._least_delay * stride
            command = self._commands.mean(place + early, following + early)
            rows.append((place / self._slots, command, self._parameters))
            place = following
        self._planned, self._place = self._planned + count, place
        self._commands.forget(place)
        return rows
