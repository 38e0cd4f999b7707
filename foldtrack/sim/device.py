"""The logic of a simulated device: what acts on the bench, and at which sample."""

from array import array
from collections import deque
from collections.abc import Sequence

from msgspec.structs import replace

from foldtrack.methods.control.feedback import Feedback
from foldtrack.methods.control.limits import clamp, command_limit
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.rig import Change, Samples
from foldtrack.protocols.setup import gains_of, setup_of
from foldtrack.sim.bench import Bench


def single(values: Sequence[float]) -> tuple[float, ...]:
    """Values as a link carries them, so that a simulation and an emulator agree to the bit."""
    return tuple(array("f", values))


class Device:
    """One arming of a bench. It has no clock: each call takes the next samples."""

    def __init__(self, campaign: Campaign, bench: Bench, parameters: tuple[float, ...]) -> None:
        self._bench, self._has_channels = bench, bool(campaign.channels)
        self._latency = campaign.rig.latency
        setup = setup_of(campaign)
        self._limit = command_limit(campaign.limits)
        self._loop = (
            None if setup.on_host else (Decoder(setup), Feedback(setup, gains_of(campaign)))
        )
        self._samples = campaign.rig.samples_per_period
        self._commands: deque[tuple[int, float]] = deque()
        self._changes: deque[Change] = deque()
        self._steerings: deque[Change] = deque()
        self._held = 0.0
        self._unheard: set[int] = set()
        #: The number of the next sample.
        self.sample = 0
        bench.set_parameters(single(parameters))

    def write(self, first: int, commands: Sequence[float]) -> None:
        """Queue the host's answers. A late one acts at once; one to a lost sample, never."""
        if self._loop:
            return
        for sample, command in enumerate(single(commands), first):
            if sample in self._unheard:
                self._unheard.remove(sample)
            else:
                self._commands.append((sample + self._latency, clamp(command, self._limit)))

    def change(self, change: Change) -> None:
        change = replace(change, parameters=single(change.parameters))
        self._changes.append(change)
        if change.steering:
            self._steerings.append(change)

    def take(self, count: int) -> Samples:
        """Let `count` samples pass."""
        first = self.sample
        bench, queue, changes, loop = self._bench, self._commands, self._changes, self._loop
        held, limit, latency = self._held, self._limit, self._latency
        counts: list[int | None] = []
        commands: list[float] = []
        channels = bench.no_readings() if self._has_channels else None
        for sample in range(first, first + count):
            if sample:
                while changes and changes[0].at < sample:
                    bench.set_parameters(changes.popleft().parameters)
                while queue and queue[0][0] < sample:
                    held = queue.popleft()[1]
                bench.advance(sample - 1, held)
            reading = bench.measure()
            counts.append(reading)
            if channels:
                bench.read_channels(channels)
            if loop:
                decoder, feedback = loop
                if self._steerings and sample % self._samples == 0:
                    self._steer(feedback, sample)
                command = feedback.command(decoder.decode(reading))
                if not -limit <= command <= limit:
                    command = clamp(command, limit)
                queue.append((sample + latency, command))
                commands.append(command)
            elif reading is None:
                self._unheard.add(sample)
        self._held = held
        self.sample += count
        carried = {name: single(row) for name, row in channels.items()} if channels else None
        return Samples(first, counts, single(commands) if commands else (), carried)

    def _steer(self, feedback: Feedback, sample: int) -> None:
        while self._steerings and self._steerings[0].at <= sample:
            change = self._steerings.popleft()
            assert change.steering
            (probe,) = single([change.steering.probe])
            reference = single(change.steering.reference)
            steering = replace(change.steering, reference=reference, probe=probe)
            feedback.steer(steering, change.parameters[1])
