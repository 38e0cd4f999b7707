"""One run of an emulated board: its sample clock, its watchdog and its tallies."""

from itertools import groupby

from foldtrack.hardware.serial.wire import (
    CHANGE_WRAP,
    MODES,
    MOST_SAMPLES,
    MOST_VALUES,
    WRAP,
    Arm,
    ChannelReadings,
    Commands,
    Frame,
    Listen,
    LoopReadings,
    Readings,
    Schedule,
    unwrap,
)
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.rig import Change, Samples, Steering
from foldtrack.sim.bench import Bench
from foldtrack.sim.device import Device
from foldtrack.sim.emulator.settings import armed_campaign, clamped_parameters

#: In lockstep the plant stands still while the host is busy, so only a dead host matters.
LOCKSTEP_WATCHDOG = 10.0


class BoardRun:
    """Times are seconds on the caller's clock. `session` and `rig_seconds` go to the bench."""

    def __init__(
        self, rig: Campaign, arm: Arm, now: float, lockstep: bool, session: int, rig_seconds: float
    ) -> None:
        self._rig = rig
        self._arm = arm
        self._lockstep = lockstep
        campaign = armed_campaign(rig, arm)
        self.bench = Bench(campaign, session, rig_seconds)
        self.device = Device(campaign, self.bench, clamped_parameters(rig, arm, arm))
        self._epoch = now - rig_seconds
        self._answered = 0
        self.watchdog = max(arm.watchdog_ms / 1000, LOCKSTEP_WATCHDOG if lockstep else 0.0)
        #: When the last valid command came.
        self.fed = now
        self.changes = 0
        self.late_commands = 0

    def answer(self, commands: Commands, now: float) -> None:
        taken, latency = self.device.sample, self._arm.latency
        first = unwrap(commands.first, taken)
        end = first + len(commands.values)
        overdue = (taken - end - latency - 1) * self.bench.interval
        if first < self._answered or end > taken or (overdue > self.watchdog and not self._arm.law):
            return
        self.fed = now
        self._answered = end
        if isinstance(self._arm, Listen):
            return
        self.device.write(first, commands.values)
        if not self._lockstep:
            self.late_commands += max(0, min(end, taken - latency) - first)

    def schedule(self, order: Schedule) -> None:
        """Accept the next change in order. The host repeats any other."""
        steers = bool(self._arm.law and order.mode)
        if order.number != self.changes or order.mode >= len(MODES):
            return
        if steers and len(order.reference) != 2 * self._arm.harmonics + 1:
            return
        self.changes = (self.changes + 1) % CHANGE_WRAP
        mode = MODES[order.mode] if steers else ""
        self.device.change(
            Change(
                unwrap(order.at, self.device.sample),
                clamped_parameters(self._rig, self._arm, order),
                Steering(mode, order.reference, order.probe, order.probe_seed) if mode else None,
            )
        )

    def due(self) -> float | None:
        """When `take` next has samples; None while it waits for an answer."""
        if self._lockstep:
            return self.fed if self._allowed() > 0 else None
        return self._epoch + self.bench.seconds + (self.bench.interval if self.device.sample else 0)

    def take(self, now: float) -> list[Frame]:
        """The samples that are due, or the first of them after a long delay."""
        due = self.due()
        if due is None or now < due:
            return []
        count = self._allowed() if self._lockstep else 1 + int((now - due) / self.bench.interval)
        samples = self.device.take(min(count, MOST_SAMPLES))
        frames = self._channel_frames(samples)
        start = 0
        for heard, group in groupby(samples.counts, key=lambda count: count is not None):
            counts = tuple(count or 0 for count in group)
            first, end = (samples.first + start) % WRAP, start + len(counts)
            if not heard:  # skip ahead, which tells the host that these will not come
                frames.append(Readings(self._arm.run, (first + len(counts)) % WRAP))
            elif self._arm.law:
                pairs = tuple(zip(counts, samples.commands[start:end], strict=True))
                frames.append(LoopReadings(self._arm.run, first, pairs))
            else:
                frames.append(Readings(self._arm.run, first, counts))
            start = end
        return frames

    def _channel_frames(self, samples: Samples) -> list[Frame]:
        if not samples.channels:
            return []
        rows = list(zip(*samples.channels.values(), strict=True))
        most = MOST_VALUES // len(samples.channels)
        return [
            ChannelReadings(
                self._arm.run, (samples.first + start) % WRAP, sum(rows[start : start + most], ())
            )
            for start in range(0, len(rows), most)
        ]

    def _allowed(self) -> int:
        """How many more samples cannot depend on anything that the host has yet to say."""
        ahead = self._arm.samples_per_period if self._arm.law else self._arm.latency + 1
        return self._answered + ahead - self.device.sample
