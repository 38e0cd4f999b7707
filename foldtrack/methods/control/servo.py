"""The fast loop's logic: the law, the guard, and the order in force.

It never waits. It keeps its last order until a new one lands between two periods, and all that it
does follows from the samples and from where each order landed.

An order may then take some periods to reach the rig: one to a device, more through a long delay,
and to a controller that takes setpoints as many as that later says. They belong to no record.

On any trouble the servo lets go of the rig by itself, and raises an alarm. An order that was given
before the slow actors heard of that is dropped.
"""

import math
from array import array
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.control.feedback import Feedback
from foldtrack.methods.control.guard import LOOKS, Guard
from foldtrack.methods.control.limits import clamp, command_limit, is_overdriven, objection
from foldtrack.methods.control.safety import SafetyMonitor
from foldtrack.methods.control.sensor_watch import SUDDEN
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.channels import GREATEST, digests_in
from foldtrack.methods.signals.delay import held_back, periods_late, periods_on_the_way
from foldtrack.protocols.messages import Finding, Order, Period, Regime
from foldtrack.protocols.origin import Vector
from foldtrack.protocols.rig import Change, Steering, TimedChange
from foldtrack.protocols.setup import Setup

#: The shares of its amplitude through which the forcing comes on and goes off, a period at each.
STAIRS = (0.25, 0.5, 0.75)
_NO_DIGESTS = np.zeros((0, GREATEST + 1))


class Servo:
    """`outlet` passes a change on to the rig."""

    def __init__(
        self, setup: Setup, regime: Regime, armed: Vector, outlet: Callable[[Change], None]
    ) -> None:
        self._setup, self._outlet, self.guard = setup, outlet, Guard(setup)
        self._acting: list[float] = []  # commands that act after this period
        self._renew(regime)
        rest = Steering("free", (0.0,) * (2 * regime.gains.control.harmonics + 1))
        self._order = Order(armed, rest, guarded=False)  # the last that went to the rig
        self._queue: deque[Order] = deque()  # those to go, one in each period
        self._way = 0  # periods that the last still needs; below 0 once it is in force
        self._changes = 0  # sent so far
        self._limit = self._limit_beside(armed[0])
        #: That of the forcing which the rig has, Hz.
        self.frequency = armed[1]
        self._alarm: Finding | None = None  # not yet reported
        self._alarms = 0  # reported
        self._refused: tuple[int, Finding] | None = None
        self._ramped = 0  # periods since the forcing last rose by a stair
        self.winding_down = False
        self._response: list[float] = []
        self._commands: list[float] = []
        self._reported: Sequence[float] = ()  # the response in the period before
        self._unseen: list[float] = []  # by the guard

    def _renew(self, regime: Regime) -> None:
        latency = max(self._setup.latency, regime.latency)
        setup = self._setup = replace(self._setup, latency=latency)
        self._acting += [0.0] * (held_back(setup) - len(self._acting))
        self._regime = regime
        self._feedback = Feedback(setup, regime.gains) if setup.on_host else None
        self._safety = SafetyMonitor(setup, regime)
        self.guard.renew(setup, regime)
        self._samples = setup.samples * regime.gains.multiple
        self._looks = {self._samples * (look + 1) // LOOKS for look in range(LOOKS)}
        # A block is also cut where a period of the forcing ends, for the journal.
        stops = sorted(self._looks | set(range(setup.samples, self._samples, setup.samples)))
        self._room = [next(s for s in stops if s > slot) - slot for slot in range(self._samples)]

    def _limit_beside(self, amplitude: float) -> float:
        limit = command_limit(self._setup.limits, amplitude if self._feedback else 0.0)
        # Rigs carry a float32, and rounding to it must not cross the limit.
        return limit if array("f", [limit])[0] <= limit else limit * (1 - 2**-23)

    # Each block

    @property
    def room(self) -> int:
        """The most samples that `answer` may be given next."""
        return self._room[len(self._response)]

    def answer(
        self, values: Sequence[float], readings: Sequence[float], given: Sequence[float]
    ) -> list[float]:
        """The commands, within their limit. A device has `given` its own."""
        limit, raw = self._limit, map(self._feedback.command, values) if self._feedback else given
        commands = [value if -limit <= value <= limit else clamp(value, limit) for value in raw]
        self._response += values
        self._unseen += readings
        self._commands += commands
        return commands

    def look(self, sample: int) -> bool:
        """Let the guard see the samples before this one. Tells whether they end a period."""
        if (slot := len(self._response)) not in self._looks:
            return False
        values, self._unseen, suspected = self._unseen, [], self.guard.suspects_the_sensor
        if danger := self.guard.look(values, slot, foreseeing=self._is_foreseeing):
            self.back_off(danger, sample)
        elif self.guard.suspects_the_sensor > suspected and self._order.steering.mode != "free":
            self._let_go(("lost", SUDDEN), self._order.parameters[0], sample)
        return slot == self._samples

    @property
    def _is_foreseeing(self) -> bool:
        """A free rig's answer to a stair of the forcing is no sign of more to come.

        After a delay of a period or more it is, as the next stair is on its way by then.
        """
        late = periods_late(self._setup, self._samples) + self._setup.takes_setpoints
        return self._order.steering.mode != "free" or self._ramped > 2 + late

    def back_off(self, danger: str, sample: int) -> None:
        """A limit is in danger, so the forcing goes off too."""
        self._let_go(("overreach", danger), self._setup.idle_amplitude, sample)

    @property
    def has_backed_off(self) -> bool:
        return self._alarm is not None and self._alarm[0] == "overreach"

    def _let_go(self, alarm: Finding, amplitude: float, sample: int) -> None:
        if not self.has_backed_off:
            self._alarm = alarm
        self._queue.clear()
        order, free = self._order, self._stair(self._order, amplitude)
        if (order.parameters, order.steering) != (free.parameters, free.steering):
            self._send(free, sample + self._setup.latency if self._feedback else sample)
            if self._feedback:
                self._feedback.let_go()
        self._order = free

    @staticmethod
    def _stair(order: Order, amplitude: float) -> Order:
        """The rig left free at an order's other parameters."""
        steering = Steering("free", order.steering.reference)
        parameters = (amplitude, *order.parameters[1:])
        return Order(parameters, steering, guarded=False, regime=order.regime, delay=order.delay)

    # Each period

    def report(self, period: Period, *, still: bool, obeyed: int, sample: int) -> Period:
        """Complete the period that ends before `sample`, in which a device `obeyed` so many."""
        setup, response = self._setup, self._response
        digests = digests_in(period.digest, setup)[0] if period.digest else _NO_DIGESTS
        self.guard.extremes.add_period(self._commands, self._order.parameters, digests)
        commands = self._acting + self._commands
        self._acting, self._reported = commands[self._samples :], response
        self._response, self._commands = [], []
        period = replace(period, response=response, commands=commands[: self._samples])
        if len(digests):
            self._safety.check_channels(digests)
            if danger := self.guard.look_at_channels(digests, foreseeing=self._is_foreseeing):
                self.back_off(danger, sample)
        order, rate = self._order, self.frequency * setup.samples
        steered = order.steering.mode != "free"
        if steered and (danger := self.guard.look_at_commands(self._acting, order, rate)):
            self._let_go(("lost", danger), order.parameters[0], sample)
        self._ramped += 1
        if not (setup.takes_setpoints and self._way >= 0 and obeyed != self._changes):
            self._way -= 1
        if self._way == -1:
            self._safety.begin(self._order)
            self.frequency = self._order.parameters[1]
        if self._way < 0 and self._order.number:
            period = self._watched(period, still=still)
        if self._alarm and not self._must_wait():
            period, self._alarm = replace(period, finding=self._alarm), None
            self._alarms += 1
        elif self._refused:
            period = replace(period, order=self._refused[0], finding=self._refused[1])
        self._refused = None
        return replace(period, alarms=self._alarms)

    def _watched(self, period: Period, *, still: bool) -> Period:
        order, safety = self._order, self._safety
        safety.check_sensor(still=still)
        readable = not period.force or safety.force_is_readable(order, unpack(period.force))
        finding = safety.observe(order, period)
        if finding and finding[0] != "refused":
            # The next order may well land first, and take the rig over without a gap.
            self._alarm, self._queue = finding, deque([self._stair(order, order.parameters[0])])
        doubtful = period.doubtful or not readable
        return replace(
            period, order=order.number, doubtful=doubtful, knocked=safety.knocked, finding=finding
        )

    def _must_wait(self) -> bool:
        """An alarm is told once there is a point in taking the rig up again."""
        return (self.has_backed_off and self.guard.is_calming()) or self.guard.suspects_the_sensor

    @property
    def is_holding(self) -> bool:
        """Whether the rig is under control and watched, and no probe is shaking it."""
        steering = self._order.steering
        watched = self._way < 0 and self._order.guarded
        return watched and steering.mode == "track" and not steering.probe

    def land(self, order: Order) -> None:
        """Take an order, between two periods."""
        if self.winding_down or self._alarm or order.alarms != self._alarms:
            return
        if reason := objection(self._setup, order.parameters, order.steering):
            drive = is_overdriven(self._setup, order.parameters[0])
            self._refused = (order.number, ("overdriven" if drive else "refused", reason))
            return
        idle, held = self._setup.idle_amplitude, self._order
        off = held.parameters[0] <= idle and held.steering.mode == "free"
        # The guard is to see what a stair does before the next is on its way.
        shares = sorted(STAIRS * (1 + 2 * (self._setup.latency // self._samples))) if off else ()
        self._queue = deque([*self._stairs(order, shares), order])

    def wind_down(self) -> None:
        """Let go, and take the forcing down. The last stair must have its time on the rig."""
        late = math.ceil(periods_late(self._setup, self._samples)) + self._setup.takes_setpoints
        self._queue = deque(self._stairs(self._order, (*STAIRS[::-1], *STAIRS[:1] * late)))
        self.winding_down = True

    def _stairs(self, order: Order, shares: Sequence[float]) -> list[Order]:
        idle, amplitude = self._setup.idle_amplitude, order.parameters[0]
        if amplitude <= idle:
            return []
        return [self._stair(order, max(share * amplitude, idle)) for share in shares]

    def begin_period(self, sample: int) -> bool:
        """Send what is due before this sample. Tells whether there is more to do."""
        if not self._queue or (self._would_mislead(self._queue[0]) and not self.winding_down):
            return not self.winding_down
        order = self._queue.popleft()
        if renewed := order.regime not in (None, self._regime):
            assert order.regime
            self._renew(order.regime)
        setup = self._setup
        if self._queue and not self.winding_down and setup.latency < self._samples:
            self._ramped = -1
        self._send(order, sample + (setup.latency if self._feedback else self._samples))
        if self._feedback:
            self._feedback.steer(order.steering, order.parameters[1])
            if renewed and order.steering.mode == "track":
                self._feedback.take_over(self._reported)
        self._order = order
        if not self._way and not setup.takes_setpoints:
            self.frequency = order.parameters[1]
        return True

    def _would_mislead(self, order: Order) -> bool:
        """While the sensor is in doubt, nothing may steer by it, and the forcing stays as it is."""
        same = order.steering.mode == "free" and order.parameters == self._order.parameters
        return self.guard.suspects_the_sensor and not same

    def _send(self, order: Order, at: int) -> None:
        setup = self._setup
        moved = (order.parameters, order.delay) != (self._order.parameters, self._order.delay)
        if setup.is_card:
            self._outlet(TimedChange(at, order.parameters, None, setup.latency, order.delay))
        else:
            self._outlet(Change(at, order.parameters, None if self._feedback else order.steering))
        self._changes += 1
        self._limit = self._limit_beside(order.parameters[0])
        retimed = order.delay != self._order.delay
        self.guard.expect(order.steering, self._samples, moved=moved, retimed=retimed)
        locked_device = not (setup.on_host or setup.takes_setpoints)
        self._way = periods_on_the_way(setup, self._samples) + locked_device
