"""The host's side of one run, with no I/O and no clock of its own."""

import math
from collections import deque
from collections.abc import Sequence

from foldtrack.hardware.serial.orders import schedule_order
from foldtrack.hardware.serial.timings import Timings
from foldtrack.hardware.serial.wire import (
    CHANGE_WRAP,
    MOST_SAMPLES,
    WRAP,
    ChannelReadings,
    Commands,
    Frame,
    LoopReadings,
    Readings,
    StatusFrame,
    unwrap,
)
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.rig import Change, LinkHealth, Samples

# Samples after which a change that was not acknowledged goes out again.
_REPEAT_AFTER = 4


class LinkTally:
    """What the link did since the port was opened."""

    def __init__(self) -> None:
        self.samples = self.lost = self.corrupt = self.late = 0
        self.round_trips = Timings()
        self.responses = Timings()

    def health(self, corrupt_here: int) -> LinkHealth:
        return LinkHealth(
            samples=self.samples,
            lost_frames=self.lost,
            corrupt_frames=self.corrupt + corrupt_here,
            late_commands=self.late,
            latency_median=self.round_trips.quantile(0.5),
            latency_p99=self.round_trips.quantile(0.99),
            response_p99=self.responses.quantile(0.99),
        )


class Stream:
    """Puts the samples in order with their gaps, and sees that every change arrives."""

    def __init__(
        self, campaign: Campaign, run: int, frequency: float, tally: LinkTally, now: float
    ) -> None:
        self.run = run
        self._samples = campaign.rig.samples_per_period
        self._device_loop = campaign.rig.loop == "device"
        self._block = self._samples if self._device_loop else 1
        self._tally = tally
        self._counts: list[int | None] = []
        self._commands: list[float] = []
        self._sources = [own.source or name for name, own in campaign.channels.items()]
        self._values: dict[int, Sequence[float]] = {}  # of the channels, by sample
        self._received = self._answered = 0
        self._arrivals: deque[tuple[int, float]] = deque()  # `_received`, and when it got there
        self._unacknowledged: deque[tuple[Change, float]] = deque()
        self._acknowledged = 0
        self._repeated_at = 0
        self._status = StatusFrame(0, run, 0, 0, 0, 0, 0)
        self._status_time = self._sample_time = now
        self._lowest_frequency = frequency

    def receive(
        self, frame: Readings | LoopReadings | ChannelReadings | StatusFrame, now: float
    ) -> None:
        if isinstance(frame, ChannelReadings):
            self._keep_values(frame)
        elif isinstance(frame, Readings):
            self._extend(frame.first, frame.counts, [0.0] * len(frame.counts), now)
        elif isinstance(frame, LoopReadings):
            counts, commands = [pair[0] for pair in frame.pairs], [pair[1] for pair in frame.pairs]
            self._extend(frame.first, counts, commands, now)
        else:
            self._extend(frame.sample, (), (), now)
            self._note(frame, now)

    def take(self) -> Samples | None:
        """All the new samples, or one whole period if the device closes the loop."""
        if len(self._counts) < self._block:
            return None
        first = self._received - len(self._counts)
        size = self._block if self._device_loop else len(self._counts)
        commands = self._commands[:size] if self._device_loop else ()
        channels = None
        if self._sources:
            lost = [math.nan] * len(self._sources)
            rows = [self._values.pop(sample, lost) for sample in range(first, first + size)]
            channels = dict(zip(self._sources, zip(*rows, strict=True), strict=True))
        samples = Samples(first, self._counts[:size], commands, channels)
        del self._counts[:size], self._commands[:size]
        return samples

    def answer(self, first: int, commands: Sequence[float], now: float) -> list[Frame]:
        self._answered = end = first + len(commands)
        while self._arrivals and self._arrivals[0][0] <= end:
            self._tally.responses.add(now - self._arrivals.popleft()[1])
        frames = self._repeats() if end - self._repeated_at >= _REPEAT_AFTER else []
        if self._device_loop:
            return [*frames, Commands(self.run, end % WRAP)]
        for start in range(0, len(commands), MOST_SAMPLES):
            values = tuple(commands[start : start + MOST_SAMPLES])
            frames.append(Commands(self.run, (first + start) % WRAP, values))
        return frames

    def schedule(self, change: Change, now: float) -> Frame:
        number = self._acknowledged + len(self._unacknowledged)
        if not self._unacknowledged:
            self._repeated_at = self._answered
        self._unacknowledged.append((change, now))
        self._lowest_frequency = min(self._lowest_frequency, change.parameters[1])
        return schedule_order(self.run, number, change)

    def keep_alive(self) -> list[Frame]:
        """What to send now and then, since samples may be further apart than the watchdog time.

        There is no sign of life while an answer is owed, so a stuck controller trips the watchdog
        even if this timer still runs.
        """
        owing = self._received - self._answered >= self._block
        return self._repeats() + ([] if owing else [Commands(self.run, self._answered % WRAP)])

    def trouble(self, now: float, patience: float) -> str:
        """Why the device can no longer be relied on; empty if it can."""
        if now - self._status_time > patience:
            return f"the device has not answered for {patience:.3g} s"
        if now - self._sample_time > patience + 3 / (self._lowest_frequency * self._samples):
            return "the device stopped sending samples"
        if self._unacknowledged:
            change, sent = self._unacknowledged[0]
            if now - sent > patience and self._received > change.at:
                return "the device did not accept a change of parameters"
        return ""

    def _keep_values(self, frame: ChannelReadings) -> None:
        first, width = unwrap(frame.first, self._received), len(self._sources)
        if width and first >= self._received and len(frame.values) % width == 0:
            for start in range(0, len(frame.values), width):
                self._values[first + start // width] = frame.values[start : start + width]

    def _extend(
        self, wrapped: int, counts: Sequence[int], commands: Sequence[float], now: float
    ) -> None:
        gap = unwrap(wrapped, self._received) - self._received
        if gap < 0 or not (gap or counts):
            return
        self._counts += [*[None] * gap, *counts]
        self._commands += [*[0.0] * gap, *commands]
        before, self._received = self._received, self._received + gap + len(counts)
        if whole := self._received // self._block - before // self._block:
            self._arrivals.append(((before // self._block + whole) * self._block, now))
        self._tally.samples += gap + len(counts)
        self._tally.lost += gap
        self._sample_time = now

    def _note(self, status: StatusFrame, now: float) -> None:
        accepted = (status.changes - self._acknowledged) % CHANGE_WRAP
        if accepted <= len(self._unacknowledged):
            self._acknowledged += accepted
            for _ in range(accepted):
                self._unacknowledged.popleft()
        self._tally.late += (status.late_commands - self._status.late_commands) % WRAP
        self._tally.corrupt += (status.corrupt_frames - self._status.corrupt_frames) % WRAP
        self._status, self._status_time = status, now

    def _repeats(self) -> list[Frame]:
        self._repeated_at = self._answered
        return [
            schedule_order(self.run, number, change)
            for number, (change, _) in enumerate(self._unacknowledged, self._acknowledged)
        ]
