"""The PTDF/PD controller: a command for each sample, a report for each period."""

from collections import deque
from collections.abc import Awaitable, Callable, Sequence

from msgspec.structs import replace

from foldtrack.actors.sample_recorder import SampleRecorder
from foldtrack.methods.control.servo import Servo
from foldtrack.methods.signals.channels import apart, joined
from foldtrack.protocols.events import Notice
from foldtrack.protocols.fast_loop import Post
from foldtrack.protocols.messages import (
    Acquired,
    Angles,
    Landed,
    Operator,
    Order,
    Overrange,
    Period,
)
from foldtrack.protocols.setup import Setup

_PAUSED = Notice(kind="paused", text="holding the orbit under control")
_RELEASED = Notice(kind="released", text="going on")


class Controller:
    """`mail` gives the requests that have come, by the periods reported and the next sample."""

    def __init__(
        self,
        setup: Setup,
        servo: Servo,
        angles: Callable[[], Awaitable[Angles]],
        mail: Callable[[int, int], Awaitable[Sequence[Order | Operator]]],
        write: Callable[[int, Sequence[float]], None],
        recorder: SampleRecorder,
        post: Post,
    ) -> None:
        self._setup, self._servo, self._angles, self._mail = setup, servo, angles, mail
        self._write, self._recorder, self._post = write, recorder, post
        self._digests: deque[bytes] = deque()  # of the forcing's periods in this one of the orbit
        self._reported = 0
        self._doubtful = self._pause_wanted = self._paused = False

    async def run(self) -> None:
        """Until the rig is wound down."""
        servo, going = self._servo, await self._begin_period(0)
        while going:
            angles = await self._angles()
            samples, start, commands = angles.samples, 0, []
            if isinstance(samples, Acquired):
                self._note(samples)
            while going and start < len(angles.values):
                end = min(len(angles.values), start + servo.room)
                commands += self._answer(angles, start, end)
                start, sample = end, samples.first + end
                if servo.look(sample):
                    self._report(sample, still=sample - 1 in angles.still)
                    going = await self._begin_period(sample)
            if going:  # after any change, so that a rig which waits for its answer has that too
                self._write(samples.first, commands)

    def _note(self, samples: Acquired) -> None:
        self._recorder.digests += samples.digests
        self._recorder.changes = samples.changes
        self._digests += samples.digests
        if samples.overrange and not self._servo.has_backed_off:
            self._recorder.flush()
            self._post(Overrange(samples.overrange))
            self._servo.back_off(self._servo.guard.beyond(samples.overrange), samples.first)

    def _answer(self, angles: Angles, start: int, end: int) -> list[float]:
        samples = angles.samples
        commands = self._servo.answer(
            angles.values[start:end], angles.readings[start:end], samples.commands[start:end]
        )
        if angles.doubtful:
            self._doubtful |= any(start <= index < end for index in angles.doubtful)
        self._recorder.add(samples.counts[start:end], commands, self._servo.frequency)
        return commands

    def _report(self, sample: int, *, still: bool) -> None:
        recorder, servo = self._recorder, self._servo
        # A block may bring the digests of later periods too.
        own = [self._digests.popleft() for _ in range(len(self._digests) - len(recorder.digests))]
        digest, force = apart(joined(own, self._setup), self._setup)
        bare = Period(recorder.periods - 1, recorder.rig_seconds, 0, (), (), self._doubtful)
        bare, self._doubtful = replace(bare, digest=digest, force=force), False
        period = servo.report(bare, still=still, obeyed=recorder.changes, sample=sample)
        if servo.winding_down:
            return
        if (paused := self._pause_wanted and servo.is_holding) != self._paused:
            self._paused = paused
            self._post(recorder.stamp(_PAUSED if paused else _RELEASED))
        self._post(replace(period, paused=True) if paused else period)
        self._reported += 1

    async def _begin_period(self, sample: int) -> bool:
        requests = () if self._servo.winding_down else await self._mail(self._reported, sample)
        for request in requests:
            if isinstance(request, Order):
                self._post(Landed(request.number, sample))
                self._servo.land(request)
                continue
            self._post(request)
            self._pause_wanted = request.action == "pause"
            if request.action == "wind down":
                self._servo.wind_down()
        return self._servo.begin_period(sample)
