"""Noticing within a period that the sensor has come off, or that its sign has turned.

Feedback on such a reading pumps a lightly damped rig beyond its limits in a period or two, unseen.
A rig that was steady cannot lose half its motion in half a period by itself, unless it is steered
there. So a reading that does is suspect, and the feedback lets go at once. What follows tells the
causes apart: a lost sensor stays silent, a reversed one shows the old motion upside down, and a
knock leaves any other motion.
"""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.evidence import LASTING
from foldtrack.protocols.errors import RigError

# A period is as expected if it misses by less than this share of its own motion. Noise alone misses
# by √2.
_ALIKE = 0.35
# The motion that is left of a silent sensor, as a share of that before.
_SILENT = 0.15

LOST = (
    "the sensor's signal vanished within a period, while the rig was driven as before; check the "
    "sensor and its cable. Only if the rig stops dead without its drive can it be the amplifier"
)
REVERSED = (
    "the sensor's signal turned upside down within a period; check the polarity of the sensor and "
    "its cable. A knock would have had to reverse the motion exactly"
)
SUDDEN = "the motion fell away at a stroke, as after a knock or a passing fault of the sensor"


def _motion(values: Array) -> Array:
    return values - float(values.sum()) / len(values)


class SensorWatch:
    """`least` is the smallest rms motion that is worth watching. An order acts `late` periods."""

    def __init__(self, samples: int, least: float, late: float) -> None:
        self._samples, self._half, self._least = samples, samples // 2, least
        self._settling, self._unsettled = math.ceil(late) + LASTING, 0  # periods after a leap
        self._on_the_way = (
            math.ceil(late) + 1 if round(late) else 0
        )  # periods, until that has shown
        self._recent = np.zeros(2 * samples)
        # Each twice over: the reference, and the last period that was as expected, less its mean.
        self._reference: Array | None = None
        self._known = np.zeros(2 * samples)
        self._level = self._size = self._peak = 0.0  # its mean, rms and largest swing
        self._wander = 0.0  # how far the mean has lately moved in a period
        self._trust = 0  # periods for which it still counts. A fault may begin late in one
        self._age = 0  # of the suspicion, in samples
        self._alike, self._mirrored = _ALIKE, False
        self.suspicious = False

    def expect(self, reference: Array | None, *, upset: bool, probing: bool) -> None:
        """A new order, with a `reference` if it steers. It may `upset` a rig that runs free."""
        before = self._known if self._reference is None else self._reference
        self._reference = None if reference is None else np.tile(reference, 2)
        # On its way to a far reference, the rig may swing through anything.
        if self._reference is not None and rms(_motion(self._reference - before)) > (
            _ALIKE * self._size
        ):
            self._unsettled = self._settling
        # What upsets the rig does so only once it has arrived.
        if upset or probing or self._alike != _ALIKE:
            self._unsettled = max(self._unsettled, self._on_the_way)
        self._trust *= not (upset or probing or self._unsettled)
        # A probe's effect differs from period to period, so it must be far from that of a fault.
        self._alike = _ALIKE**2 if probing else _ALIKE

    def expect_a_jump(self) -> None:
        """A card's new delay turns the readings' phase at a stroke, up to that delay later."""
        self._unsettled = max(self._unsettled, 2 * self._on_the_way)

    def observe(self, values: Sequence[float], slot: int) -> None:
        """Take the samples up to `slot` of the period. Raises if the sensor has failed."""
        count, samples, recent = len(values), self._samples, self._recent
        recent[:-count] = recent[count:]
        recent[-count:] = values
        window = slice(samples + slot - self._half, samples + slot)
        if self.suspicious:
            self._age += count
        elif self._trust and self._has_fallen(window):
            self.suspicious, self._age, self._trust, self._mirrored = True, 0, 0, False
        if self.suspicious:
            self._judge(window)
        elif slot == samples:
            self._learn(recent[samples:], recent[:samples])

    def _learn(self, period: Array, before: Array) -> None:
        motion = _motion(period)
        size, miss = rms(motion), rms(motion - _motion(before))
        if self._reference is not None and miss > self._alike * size:
            miss = rms(motion - _motion(self._reference[: self._samples]))
        # A zero that wanders, or a slower mode, can take half the motion from half a period.
        moved = abs(float(period.sum() - before.sum())) / self._samples
        self._wander += (min(moved, size) - self._wander) / (2 * LASTING)
        miss = max(miss, LASTING * self._wander)
        self._trust, self._unsettled = max(self._trust - 1, 0), max(self._unsettled - 1, 0)
        if miss >= self._alike * size:
            self._alike *= self._alike == _ALIKE  # under such a probe, a likeness would be chance
        elif size > self._least:
            self._known, self._level = np.concatenate([motion, motion]), period[0] - motion[0]
            self._size, self._peak = size, (1 + _ALIKE) * abs(motion).max()
            self._trust = 0 if self._unsettled else 2

    def _has_fallen(self, window: slice) -> bool:
        before, now = self._known[window], self._recent[-self._half :] - self._level
        # The sensor's offset may have gone with its signal.
        if shifted := np.count_nonzero(abs(now) > self._peak):
            before, now = _motion(before), _motion(now)
        if now.dot(before) > (power := before.dot(before)) / 2:
            return False
        # A phase that slips takes two periods to turn so far.
        last = self._recent[self._samples - self._half : self._samples] - self._level
        last = _motion(last) if shifted else last
        if now @ last > last @ last / 2:
            return False
        # A flat stretch of the waveform says nothing, and no fault of the sensor adds motion.
        if power < len(now) * (_ALIKE * self._size) ** 2 or np.ptp(now) > 2 * self._peak:
            return False
        if self._reference is None:
            return True
        return bool((self._reference[window] - self._level) @ before > (1 - _ALIKE) * power)

    def _judge(self, window: slice) -> None:
        samples, half = self._samples, self._half
        # Soon the commands that answered the false readings act, and spoil the likeness.
        if self._age <= half:
            before = _motion(self._known[window])
            self._mirrored |= rms(_motion(self._recent[-half:]) + before) < _ALIKE * rms(before)
        if self._age % samples or not self._age:
            return
        then = np.fft.rfft(self._known[window.stop - samples : window.stop])[1:]
        strongest = np.argmax(abs(then))
        ratio = np.fft.rfft(self._recent[samples:])[1:][strongest] / then[strongest]
        if abs(ratio) < _SILENT:
            if self._age >= 2 * samples:
                raise RigError(LOST)
        elif self._mirrored and ratio.real < -abs(ratio.imag):
            raise RigError(REVERSED)
        else:
            self.suspicious = False
