"""The PTDF/PD controller: a command for each sample, a report for each period.

At the end of a period it waits for the slow actors' reply, after that period's last command has
gone out. So an order always takes effect at the same sample, however tasks are scheduled.

An order may take some periods to reach the rig: one to a device, more through a long delay, and
to a controller that takes setpoints as many as that later says. Those periods belong to no record.
"""

from collections import deque
from collections.abc import Sequence

from foldtrack.actors.channels import Channel, Log
from foldtrack.actors.guard import Guard
from foldtrack.actors.sample_recorder import SampleRecorder
from foldtrack.methods.control.feedback import Feedback
from foldtrack.methods.signals.channels import apart, joined
from foldtrack.methods.signals.delay import held_back, periods_on_the_way
from foldtrack.protocols.events import Notice
from foldtrack.protocols.messages import Acquired, Angles, Operator, Order, Period, Regime
from foldtrack.protocols.rig import Change
from foldtrack.protocols.setup import Setup

_PAUSED = Notice(kind="paused", text="holding the orbit under control")
_RELEASED = Notice(kind="released", text="going on")


def _prolongs(held: Order, new: Order) -> bool:
    """Whether the rig need not hear of the new order. A probe starts anew, so it must."""
    return (held.parameters, held.steering) == (new.parameters, new.steering) and not (
        new.steering.probe
    )


class Controller:
    def __init__(
        self,
        setup: Setup,
        regime: Regime,
        angles: Channel[Angles | Operator],
        orders: Channel[Order | None],
        periods: Channel[Period],
        guard: Guard,
        recorder: SampleRecorder,
        log: Log,
    ) -> None:
        self._angles, self._orders, self._periods = angles, orders, periods
        self._guard, self._recorder, self._log = guard, recorder, log
        self._setup, self._regime, self._latency = setup, regime, setup.latency
        # In a period of the forcing, and of the orbit. A report holds one of the latter.
        self._forcing_samples, self._samples = setup.samples, setup.samples * regime.gains.multiple
        self._feedback = Feedback(setup, regime.gains) if setup.on_host else None
        self._frequency = setup.frequency
        self._order: Order | None = None
        self._coming: Order | None = None  # on its way to the rig
        self._confirming = setup.takes_setpoints
        self._way = periods_on_the_way(setup, self._samples) if self._feedback else 1
        self._left = self._changes = 0  # periods that it still needs, and changes sent so far
        self._digests: deque[bytes] = deque()
        self._acting = [0.0] * held_back(setup)  # commands that act after this period
        self._fresh = self._pause_wanted = self._paused = False
        self._refusal = ""
        self._response: list[float] = []
        self._reported: Sequence[float] = ()  # the response in the period before
        self._own_digests: list[bytes] = []
        self._commands: list[float] = []
        self._doubtful = False

    async def run(self) -> None:
        self._apply(await self._orders.receive(), 0)
        while True:
            angles = await self._angles.receive()
            if isinstance(angles, Operator):
                self._recorder.flush()
                self._log(angles)
                self._pause_wanted = angles.action == "pause"
                continue
            if isinstance(angles.samples, Acquired):
                self._digests += angles.samples.digests
                self._recorder.changes = angles.samples.changes
            start = 0
            while start < len(angles.values):
                left = self._forcing_samples - len(self._response) % self._forcing_samples
                end = min(len(angles.values), start + left)
                self._answer(angles, start, end)
                start = end
                if len(self._response) == self._samples:
                    following = angles.samples.first + end
                    await self._periods.send(self._report(following - 1 in angles.still))
                    self._apply(await self._orders.receive(), following)
            if self._confirming:  # after any change, so that a rig in lockstep waits for that
                self._guard.write(angles.samples.first, angles.samples.commands)

    def _answer(self, angles: Angles, start: int, end: int) -> None:
        samples, values = angles.samples, angles.values[start:end]
        first = samples.first + start
        if self._feedback:
            commands = self._guard.write(first, list(map(self._feedback.command, values)))
        elif self._confirming:
            commands = self._guard.clamped(samples.commands[start:end])
        else:
            commands = self._guard.write(first, samples.commands[start:end])
        self._response += values
        if self._digests and len(self._response) % self._forcing_samples == 0:
            self._recorder.digest = self._digests.popleft()
            self._own_digests.append(self._recorder.digest)
        self._commands += commands
        if angles.doubtful:
            self._doubtful |= any(start <= index < end for index in angles.doubtful)
        self._recorder.add(samples.counts[start:end], commands, self._frequency)

    def _report(self, still: bool) -> Period:
        if self._coming and self._confirming and self._recorder.changes == self._changes:
            self._take(self._coming)
        self._heed_operator()
        commands = self._acting + self._commands
        self._acting = commands[self._samples :]
        period = Period(
            self._recorder.periods - 1,
            self._recorder.rig_seconds,
            self._order,
            self._fresh,
            self._response,
            commands[: self._samples],
            self._doubtful,
            still,
            self._paused,
            self._refusal,
            *apart(joined(self._own_digests, self._setup) or self._recorder.digest, self._setup),
        )
        self._reported = self._response
        self._response, self._commands, self._own_digests = [], [], []
        self._fresh = self._doubtful = False
        self._refusal = ""
        return period

    def _heed_operator(self) -> None:
        """A pause begins once the rig is under control and watched, and no probe is shaking it."""
        steering = self._order.steering if self._order and self._order.guarded else None
        holding = steering is not None and steering.mode == "track" and not steering.probe
        paused = self._pause_wanted and holding
        if paused != self._paused:
            self._paused = paused
            self._log(self._recorder.stamp(_PAUSED if paused else _RELEASED))

    def _apply(self, order: Order | None, sample: int) -> None:
        """Act on the slow actors' reply, before `sample`, which starts a period."""
        self._left -= 1
        if self._coming and not (self._left or self._confirming):
            self._take(self._coming)
        if order is None:
            return
        assert order.regime
        if renewed := bool(self._feedback) and order.regime != self._regime:
            self._regime, gains = order.regime, order.regime.gains
            self._feedback = Feedback(self._setup, gains)
            self._samples = self._forcing_samples * gains.multiple
            self._way = periods_on_the_way(self._setup, self._samples)
        elif self._order and _prolongs(self._order, order):
            self._take(order)
            return
        if self._feedback:
            change = Change(sample + self._latency, order.parameters)
        else:
            change = Change(sample + self._samples, order.parameters, order.steering)
        self._refusal = self._guard.change(change, order.steering)
        if self._refusal:
            return
        self._changes += 1
        if self._feedback:
            self._feedback.steer(order.steering, order.parameters[1])
            if renewed and order.steering.mode == "track":
                self._feedback.take_over(self._reported)
        if self._way:
            self._order, self._coming, self._left = None, order, self._way
        else:
            self._take(order)

    def _take(self, order: Order) -> None:
        self._order, self._coming, self._fresh = order, None, True
        self._frequency = order.parameters[1]
