"""Noticing that control is lost, and telling why.

The change of the response from one period to the next holds all that is not the orbit. If it grows
in the harmonics that are solved for, the feedback is too weak for the orbit. If it grows above
them, the feedback itself is shaking the rig, and more gain would make that worse.
"""

import math
from collections import deque

import numpy as np

from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import clipped_share, command_limit
from foldtrack.methods.evidence import LASTING
from foldtrack.methods.signals.envelope import beyond_noise
from foldtrack.methods.signals.measuring import Projected
from foldtrack.protocols.campaign import Limits
from foldtrack.protocols.messages import Finding, Order, Regime

# Periods in a row with more than a stray sample at the limit. The answer to a knock is over sooner.
CLIPPED_PERIODS, STRAY = 8, 0.02
# Motion grows if its least size rises by this factor over each of two such stretches of periods.
# An instability does that at a steady rate, so neither rise is this many times the other, in its
# logarithm. A knock makes one leap, and any other rise beside it is noise.
GROWTH, STRETCH, UNEVEN = 1.15, 3, 3.0
# A held rig was knocked if its change leaps to this many times the largest of a stretch before, and
# beyond this many tolerances. Its own transients never swell that fast.
LEAP, KNOCKED = 3.0, 2.0
# Periods after a change of the order in which the response is meant to change.
_MOVING = 2


class LossDetector:
    def __init__(self, limits: Limits, regime: Regime, samples: int, *, may_ring: bool) -> None:
        """A rig that `may_ring` is not lost for straying, as with no control a step rings long."""
        self._limits, self._regime, self._scale = limits, regime, regime.scale
        self._control, self._may_ring = regime.gains.control, may_ring
        self._periods: deque[Projected] = deque(maxlen=2)
        self._changes: deque[Array] = deque(maxlen=3 * STRETCH)
        self._sizes: deque[float] = deque(maxlen=3 * STRETCH)
        self._unrest: deque[float] = deque(maxlen=16 * STRETCH)  # under any order
        self._held: tuple[object, ...] = ()
        self._age = self._saturated = self._clipped = 0
        #: The latest period less the one before, in response scales.
        self.change = np.zeros(samples * regime.gains.multiple)
        #: Whether a force from outside may have acted in it. No equation of the rig holds then.
        self.knocked = False

    def observe(
        self, order: Order, seen: Projected, step: float, *, watched: bool
    ) -> Finding | None:
        """`step` is the sensor's. Feedback hunts between two steps whatever its gain."""
        limits, regime, steering = self._limits, self._regime, order.steering
        self._periods.append(seen)
        self.change = (seen.response - self._periods[0].response) / self._scale
        held = (order.parameters, steering)
        self._age, self._held = (self._age + 1 if held == self._held else 0), held
        if not watched or steering.mode == "free" or steering.probe:
            self._changes.clear()
            self._sizes.clear()
        expected = [*list(self._sizes)[-STRETCH:], regime.step / 2 * (self._age < _MOVING)]
        leap = max(LEAP * max(expected), KNOCKED * regime.tolerance)
        size = rms(self.change)
        # Its wake counts too, for as long as it takes the rig further than a step would.
        self.knocked = bool(self._sizes) and size > (regime.step if self.knocked else leap)
        self._changes.append(self.change)
        self._sizes.append(size)
        self._unrest.append(beyond_noise(self.change))
        clipped = (
            clipped_share(limits, seen.commands, order.parameters[0]) if order.guarded else 0.0
        )
        self._saturated = self._saturated + 1 if clipped > 0.5 else 0
        self._clipped = self._clipped + 1 if clipped > STRAY else 0
        strayed = max(seen.residual, size) > limits.deviation
        frequency = order.parameters[1] / regime.gains.multiple
        if order.guarded and strayed and not self._may_ring:
            sign = "the rig left the orbit by more than limits.deviation"
            return self._shaken(sign, frequency) or ("lost", sign)
        shared = command_limit(limits, order.parameters[0]) < (limits.command or math.inf)
        bound = "what limits.drive leaves it" if shared and limits.drive else "limits.command"
        if self._saturated >= LASTING:
            sign = f"the command stayed at {bound}"
            return self._shaken(sign, frequency) or ("lost", sign)
        if self._clipped >= CLIPPED_PERIODS:
            sign = f"the command keeps reaching {bound}"
            return self._shaken(sign, frequency) or ("too strong", f"{sign}, which may be too low")
        # Under a baseline law the rig rings and beats as it would by itself.
        least = max(regime.tolerance, step / self._scale)
        return self._growing(frequency, least) if LAWS[self._control.law].steerable else None

    def _growing(self, frequency: float, least: float) -> Finding | None:
        if len(self._changes) < 3 * STRETCH or min(list(self._sizes)[-STRETCH:]) < 2 * least:
            return None
        # What a rig does even at its quietest, as when its zero wanders, rises and falls by chance.
        least = max(least, sorted(self._unrest)[len(self._unrest) // 4])
        slow, fast = self._bands()
        if _grows(fast, least):
            return self._shaken("an oscillation grows", frequency)
        if self._age >= _MOVING + 3 * STRETCH - 1 and _grows(slow, least):
            sign = "the rig moves further and further from the orbit"
            return self._shaken(sign, frequency) or ("too weak", sign)
        return None

    def _bands(self) -> tuple[Array, Array]:
        """The rms of each recent change in and near the harmonics solved for, and above them."""
        changes = np.array(self._changes)
        if LAWS[self._control.law].selective:  # the mean is the rig's own affair, and may wander
            changes -= changes.mean(axis=1, keepdims=True)
        taper = np.hanning(changes.shape[1] + 1)[:-1]
        powers = abs(np.fft.rfft(changes * taper)) ** 2 * 2 / (len(taper) * (taper @ taper))
        # White noise stays below this in nearly every line.
        powers = np.maximum(powers - 8 * np.median(powers, axis=1, keepdims=True), 0.0)
        edge = self._control.harmonics + 2
        return np.sqrt(powers[:, :edge].sum(axis=1)), np.sqrt(powers[:, edge:].sum(axis=1))

    def _shaken(self, sign: str, frequency: float) -> Finding | None:
        """The finding, if the recent motion lies apart from the harmonics that are solved for."""
        changes = np.concatenate(list(self._changes)[-STRETCH:])
        powers = abs(np.fft.rfft(changes * np.hanning(len(changes)), 8 * len(changes))) ** 2
        harmonic = np.argmax(powers) / (8 * len(changes)) * len(self.change)
        if powers.max() <= math.log(len(changes)) * 4 * np.median(powers):
            jitter = rms(self._periods[-1].commands - self._periods[0].commands)
            cause = "amplifies the sensor's noise" * (jitter > command_limit(self._limits) / 4)
        else:
            offset = harmonic - self._control.harmonics
            # A law for one resonance has no business well below that either, bar a zero's wander.
            below = LAWS[self._control.law].selective and 0.1 < harmonic < 0.6
            aside = len(self._changes) >= STRETCH and (offset > 0.7 or below)
            cause = f"shakes the rig at {harmonic * frequency:.3g} Hz" if aside else ""
        return ("shaken", f"{sign}, as the feedback {cause}") if cause else None


def _grows(sizes: Array, least: float) -> bool:
    first, second, third = sizes.reshape(3, -1).min(axis=1)
    if not (least / 2 < first < second < third and third > 2 * least):
        return False
    rises = (math.log(second / first), math.log(third / second))
    return min(rises) > max(math.log(GROWTH), max(rises) / UNEVEN)
