"""Moving a slow parameter, such as a wind speed or a temperature.

The procedures give orders as if a parameter changed at once. Before each of them reaches the
rig, the pacer ramps the parameter there at `continuation.rate`, and waits until it has arrived.
It knows that from a read-back, or else from the lag τ, as what is still missing of each change
shrinks by exp(−t/τ).

With a read-back, the parameter is what that reads. If it settles beside the value that was sent,
the pacer sends another, so the method and its results never see the difference.
"""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.limits import objection
from foldtrack.methods.legs.leg import BenchTest, Leg, Tuning
from foldtrack.methods.legs.requests import Hold, OutOfTime, Procedure, checked
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.channels import digests_in
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Measurement, Order, Vector
from foldtrack.protocols.rig import Steering

# For a measurement, the parameter has arrived within this share of the tolerance: a small part
# of a point's error. On a journey, it has within this share of a step.
ARRIVED, PASSING = 0.02, 0.25
#: A parameter may take this many times `continuation.patience` to arrive.
PATIENCES = 20
# The fewest periods in which a read-back counts as standing still, and the most in one look.
_STILL_PERIODS, _LONGEST_LOOK = 24, 64
# A read-back that stands further than this from the value sent, in scales, is not that value's.
_MOST_OFFSET = 0.5


@dataclass
class Clock:
    """The whole run's periods and rig time, up to the latest measurement."""

    periods: int
    rig_seconds: float


class Pacer:
    """Every order passes through here, so it keeps the `clock` too."""

    def __init__(self, leg: Leg, armed: Vector, clock: Clock) -> None:
        #: The time constant in s, or None while it is not known.
        self.lag = leg.continuation.lag
        self._setup, self._clock, self._name = leg.setup, clock, leg.continuation.parameter
        self._lags: dict[str, float | None] = {}  # of the parameters that were moved before
        self._sent = Order(armed, Steering("free", ()))
        self._offset = 0.0  # what is sent, less what is then read
        self._read = (math.nan, 0.0)  # the latest read-back, and its standard error
        self._scatter = 0.0  # of its mean over one period
        self._longest_wait = 0
        self.take(leg)
        # Nothing says where the parameter stood before the rig was armed.
        self._missing = leg.space.parameter_scales[0] if self.lag else 0.0

    def take(self, leg: Leg) -> None:
        """Go by this leg from now on."""
        self._settings, space = leg.continuation, leg.space
        self._hours = None if isinstance(leg.course, Tuning | BenchTest) else leg.stop.hours
        if (name := leg.continuation.parameter) != self._name:
            self._lags[self._name], self._missing, self._offset = self.lag, 0.0, 0.0
            self._name, self.lag = name, self._lags.get(name, leg.continuation.lag)
        self._slot, self._scale = space.slots[0], space.parameter_scales[0]
        names = list(self._setup.channels)
        self._channel = names.index(self._name) if self._name in names else None

    @property
    def must_measure_lag(self) -> bool:
        """The forcing's own parameters are made by the device, and do not lag."""
        return self.lag is None and self._channel is None and self._slot > 1

    def paced(self, request: Hold) -> Procedure[Measurement]:
        if isinstance(request, Order):
            return (yield from self._send((yield from self._approach(request))))[0]
        request.meanwhile = yield from self._approach(request.meanwhile)
        answer = yield request
        self._note(request.meanwhile, answer)
        return answer

    def heed_hours(self) -> None:
        if self._hours and self._clock.rig_seconds >= 3600 * self._hours:
            raise OutOfTime("finished", f"stop.hours = {self._hours:g} was reached")

    def _send(self, order: Order) -> Procedure[tuple[Measurement, Array]]:
        answer = yield replace(order, until=3600 * (self._hours or 0.0))
        readings = self._note(order, answer)
        self.heed_hours()
        return answer, readings

    def _hold(self, order: Order, periods: int) -> Procedure[Array]:
        """The read-back in each period, if there is one."""
        answer, readings = yield from self._send(replace(order, periods=periods, accuracy=0.0))
        checked(answer)
        return readings

    def _note(self, order: Order, answer: Measurement) -> Array:
        self._clock.periods, self._clock.rig_seconds = answer.period + 1, answer.rig_seconds
        if not objection(self._setup, order.parameters, order.steering):
            self._missing += order.parameters[self._slot] - self._sent.parameters[self._slot]
            self._sent = order
        if self.lag and answer.verdict == "elapsed":
            self._missing *= math.exp(-order.periods / self._frequency(order) / self.lag)
        elif not self.lag:
            self._missing = 0.0
        if self._channel is None or not answer.digests:
            return np.zeros(0)
        readings = digests_in(answer.digests, self._setup)[:, self._channel, 0]
        readings = readings[np.isfinite(readings)]
        if len(readings) > 4:
            self._scatter = float(np.median(abs(np.diff(readings, 2)))) / 1.65
        if len(late := readings[len(readings) // 2 :]):
            self._read = (float(late.mean()), self._scatter / math.sqrt(len(late)))
        return readings

    def _frequency(self, order: Order) -> float:
        return order.parameters[1] / self._settings.period_multiple

    def _shifted(self, wanted: Order) -> Order:
        values = list(wanted.parameters)
        values[self._slot] += self._offset
        return replace(wanted, parameters=tuple(values)) if self._offset else wanted

    def _approach(self, wanted: Order) -> Procedure[Order]:
        """Bring the parameter to that of an order, and give the one to send for it."""
        settings, goal = self._settings, wanted.parameters[self._slot]
        exact = wanted.accuracy or wanted.steering.probe
        near = self._scale * (ARRIVED * settings.tolerance if exact else PASSING * settings.step)
        while True:
            order = self._shifted(wanted)
            if objection(self._setup, order.parameters, order.steering):
                return order  # which the guard refuses
            waiting = self._waiting(order)
            yield from self._ramp(waiting)
            if self._channel is None:
                yield from self._outlast_lag(waiting, near)
                return order
            if (yield from self._await_read_back(waiting, goal, near)):
                return order
            self._offset += goal - self._read[0]
            if abs(self._offset) > _MOST_OFFSET * self._scale:
                raise RigError(
                    f"the read-back {self._name} stands at {self._read[0]:.5g}, though "
                    f"{order.parameters[self._slot]:.5g} was sent; check that the rig obeys, "
                    "and that both are in the same units"
                )

    def _waiting(self, order: Order) -> Order:
        """Only a rig that is being tracked stays under control on the way."""
        steering = replace(order.steering, probe=0.0)
        moves = order.parameters != self._sent.parameters
        if moves and not steering.mode == self._sent.steering.mode == "track":
            return replace(order, steering=replace(steering, mode="free"), guarded=False)
        return replace(order, steering=steering)

    def _ramp(self, goal: Order) -> Procedure[None]:
        """In stairs of a period, up to the last but one."""
        start = self._sent
        moves = zip(goal.parameters, start.parameters, self._setup.rates, strict=True)
        seconds = max(abs(end - first) / rate for end, first, rate in moves)
        stairs = math.ceil(seconds * max(self._frequency(goal), self._frequency(start)))
        tracked = goal.steering.mode == "track"
        for stair in range(1, stairs):
            steering, share = goal.steering, stair / stairs
            if tracked:
                reference = _between(start.steering.reference, steering.reference, share)
                steering = replace(steering, reference=reference)
            parameters = _between(start.parameters, goal.parameters, share)
            yield from self._hold(replace(goal, parameters=parameters, steering=steering), 1)

    def _outlast_lag(self, order: Order, near: float) -> Procedure[None]:
        while self.lag:
            unsent = order.parameters[self._slot] - self._sent.parameters[self._slot]
            if (missing := abs(self._missing + unsent)) <= near:
                return
            periods = math.ceil(self.lag * self._frequency(order) * math.log(missing / near))
            yield from self._hold(order, min(periods, _LONGEST_LOOK))

    def _await_read_back(self, order: Order, goal: float, near: float) -> Procedure[bool]:
        """Whether it arrived, or else came to a stand elsewhere."""
        near = max(near, (self._setup.channels[self._name].resolution or 0.0) / 2)
        if order.parameters == self._sent.parameters and self._is_within(goal, 2 * near):
            return True
        readings, waited = np.zeros(0), 0
        while waited < PATIENCES * self._settings.patience:
            periods = min(max(1, waited // 6), _LONGEST_LOOK)
            readings = np.append(readings, (yield from self._hold(order, periods)))
            waited += periods
            if not len(readings):
                if waited > _STILL_PERIODS:
                    raise RigError(f"the read-back {self._name} reads NaN or nothing; check it")
            elif self._is_within(goal, near):
                self._longest_wait = max(self._longest_wait, waited)
                # It may still lie anywhere within the noise, and goes on closing in as it has.
                hidden, gap = math.hypot(near, 2 * self._read[1]), abs(readings[0] - goal)
                share = math.log(hidden / near) / max(math.log(max(gap, hidden) / hidden), 1.0)
                if more := round(waited * share):
                    yield from self._hold(order, more)
                return True
            elif self._stands(readings, near):
                return False
        raise RigError(
            f"the read-back {self._name} has not arrived at {goal:.5g} in {waited} periods, and "
            f"reads {self._read[0]:.5g}; check the rig, or raise continuation.patience"
        )

    def _stands(self, readings: Array, near: float) -> bool:
        """Whether it has moved and come to rest. One that has not moved may be about to."""
        lag = (self.lag or 0.0) * self._frequency(self._sent)
        if len(readings) < max(_STILL_PERIODS, self._longest_wait, 4 * lag):
            return False
        _, earlier, _, later = np.array_split(readings, 4)
        error = self._scatter * math.sqrt(2 / len(later))
        moved = abs(earlier.mean() - readings[0]) > near + 4 * self._scatter
        long = len(readings) >= max(self._settings.patience, 2 * self._longest_wait)
        if (moved or long) and abs(later.mean() - earlier.mean()) < near / 2 + 2 * error:
            self._read = (float(later.mean()), error)
            return True
        return False

    def _is_within(self, goal: float, near: float) -> bool:
        value, error = self._read
        return abs(value - goal) <= math.hypot(near, 2 * error)


def _between(start: Vector, end: Vector, share: float) -> Vector:
    return vector(np.add(start, share * np.subtract(end, start)))
