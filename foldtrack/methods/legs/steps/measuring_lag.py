"""Measuring how slowly a parameter follows, where it has no read-back.

The rig is held about one reference while the parameter takes a step. The response then shifts as
the parameter really does. The area between that shift y(t) and its end is the mean delay,

    τ = ∫ (1 − y(t)/y(∞)) dt

which is the time constant of a first-order lag, and counts any dead time as well. It also counts
the feedback's own delay, of a period or two. The command has little of that, as it takes up a push
at once. So a parameter whose push shows in the command at once is prompt.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.control.design import rounded
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.holding.pacing import PATIENCES
from foldtrack.methods.legs.requests import Plan, Procedure
from foldtrack.methods.legs.session import Session
from foldtrack.methods.signals.envelope import SPAN, basic_envelopes, coefficients_of
from foldtrack.methods.signals.fourier import projector
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Choices

# Periods before the step, and the fewest after it: the feedback's own transient is over in a few.
_PERIODS = 16
# The shift has ended if its last half adds under this share, and it stands this many standard
# errors clear, so that the noise could not hide a steady drift.
_ENDED, _CLEAR = 0.03, 15.0
# The parameter's step, in steps along the branch; and another, if that one shows nothing clear.
_STEPS = (0.5, 3.0)
# The mean delays, in periods, up to which the response and the command show a prompt parameter.
_PROMPT = (3.0, 0.5)
# A law that acts on one harmonic takes about a period to see a push at all.
_PROMPT_IN_A_HARMONIC = (3.0, 1.5)


def measure_lag(rig: ControlledRig, position: Array) -> Procedure[float]:
    """In s; 0 if the parameter is prompt, and NaN if not even a long step has a visible effect."""
    leg, settings, way = rig.leg, rig.leg.continuation, rig.leg.way
    start = rig.space.parameters(position)[rig.space.slots[0]]
    spans = filter(None, (leg.stop.parameter, leg.limits.parameter))
    room = min((way * (span[way > 0] - start) for span in spans), default=math.inf)
    lag = math.nan
    for steps in _STEPS:
        if math.isnan(lag):
            size = min(steps * settings.step, room / 2 / rig.space.parameter_scales[0])
            lag = yield from _try_step(rig, position, way * size * rig.space.axis(0))
    return lag


def tell_lag(session: Session, lag: float) -> Plan[None]:
    name = session.leg.continuation.parameter
    if math.isnan(lag):
        yield from session.warn(
            f"a step of {name} had no clear effect at the start, so it is taken to act at "
            f"once. If it lags, the points are false; add [channels.{name}], or give "
            "continuation.lag"
        )
    else:
        found = f"{name} follows with a lag of {lag:.3g} s" if lag else f"{name} acts at once"
        yield from session.announce(Choices({"continuation.lag": rounded(lag)}, found))


def _try_step(rig: ControlledRig, position: Array, step: Array) -> Procedure[float]:
    settings, frequency = rig.leg.continuation, rig.space.frequency(position)
    record = _StepRecord(rig, position, step)
    yield from record.hold(0.0, _PERIODS)
    # A rate makes a staircase of the step, and the delay shows on the way.
    size = length(step) * rig.space.parameter_scales[0]
    stairs = math.floor(size * frequency / (settings.rate or math.inf)) + 1
    for stair in range(1, stairs):
        yield from record.hold(stair / stairs, 1)
    start = len(record.shares)
    while (waited := len(record.shares) - start) < PATIENCES * settings.patience:
        yield from record.hold(1.0, min(max(_PERIODS, waited // 3), 256))
        shifts = record.responses()
        _, earlier, _, later = np.array_split(shifts[start:], 4)
        end = later.mean(axis=0)
        scatter = math.sqrt(np.mean(np.diff(shifts[-2 * len(later) :], 2, axis=0) ** 2) / 6)
        error = scatter * math.sqrt(len(end) * 2 / len(later))
        if length(end - earlier.mean(axis=0)) > max(_ENDED * length(end), 3 * error):
            continue
        if length(end) > _CLEAR * error:
            delays = [record.mean_delay(seen, len(later)) for seen in (shifts, record.commands())]
            most = _PROMPT_IN_A_HARMONIC if rig.leg.law.selective else _PROMPT
            return 0.0 if np.all(np.less_equal(delays, most)) else max(delays) / frequency
        if len(shifts) - start >= 4 * _PERIODS:
            return math.nan
    raise RigError(
        f"the rig still drifts {waited} periods after a step of {settings.parameter}, so that "
        f"parameter lags, or the rig drifts by itself. Add a read-back, [channels."
        f"{settings.parameter}], or give the time constant as continuation.lag"
    )


class _StepRecord:
    """The periods before and after a step. Shifts count from the end of those before."""

    def __init__(self, rig: ControlledRig, position: Array, step: Array) -> None:
        self._rig, self._position, self._step = rig, position, step
        self._harmonics = rig.leg.control.harmonics
        self._response = self._commands = rig.rows(b"")
        self._numbers: list[int] = []  # of the periods; an order's way to the rig leaves gaps
        #: The share of the step that was set in each.
        self.shares: list[float] = []

    def hold(self, share: float, periods: int) -> Procedure[None]:
        found = yield from self._rig.hold(self._position + share * self._step, periods=periods)
        self._response = np.vstack([self._response, self._rig.rows(found.response)])
        self._commands = np.vstack([self._commands, self._rig.rows(found.commands)])
        last = found.period // self._rig.leg.continuation.period_multiple
        self._numbers += range(last - periods, last)
        self.shares += [share] * periods

    def responses(self) -> Array:
        return _shifts(self._response @ projector(self._response.shape[1], self._harmonics).T)

    def commands(self) -> Array:
        """Only smooth windows, each about one period, keep the derivative term's noise out."""
        seen = coefficients_of(basic_envelopes(self._commands, self._harmonics)[0])
        return _shifts(np.pad(seen, ((SPAN // 2, SPAN // 2), (0, 0)), "edge"))

    def mean_delay(self, shifts: Array, settled: int) -> float:
        """In periods, given that the last so many show the whole shift."""
        end = shifts[-settled:].mean(axis=0)
        missing = self.shares - shifts @ end / (end @ end or math.inf)
        return float(np.diff(self._numbers)[_PERIODS - 2 :] @ missing[_PERIODS - 1 :])


def _shifts(values: Array) -> Array:
    return np.asarray(values - values[_PERIODS // 2 : _PERIODS - 1].mean(axis=0))
