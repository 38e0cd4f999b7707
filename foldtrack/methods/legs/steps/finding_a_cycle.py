"""Finding the stable cycle of a rig that nothing forces, and its frequency.

The sample clock is set to the strongest tone of the free rig, until the two agree and the tone is
steady. A rig at rest may have a cycle too, beyond an unstable one. So it is nudged, harder each
time that the motion dies away, for as long as the limits leave room.
"""

import math
from collections.abc import Iterator

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.probing import FIRST_PROBE, MOST_GROWTH, probe_limits
from foldtrack.methods.legs.holding.controlled_rig import LOOK, ControlledRig
from foldtrack.methods.legs.requests import Procedure, Setback
from foldtrack.methods.legs.steps.settling_freely import WATCHED_PERIODS
from foldtrack.methods.signals.envelope import beyond_noise, white_noise
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Failure

# A motion counts from this many times the sensor's noise, and the first nudge is this many again.
CLEAR, FIRST_NUDGE = 2.0, 5.0
# From one nudge to the next; and the last, as a share of the room that the limits leave.
HARDER, HARDEST = 3.0, 0.4
# The cycle is found once its frequency and its size change by less than these between two looks.
IN_STEP, STEADY = 2e-3, 0.01
# A motion dies away if it is heading for less than this share of its size.
FADING = 0.3
# The most pushes in a nudge.
MOST_PUSHES = 24


def find_cycle(rig: ControlledRig, position: Array) -> Procedure[tuple[float, Array]]:
    """Its frequency, and some periods of it."""
    leg, nudges = rig.leg, _Nudges(rig)
    frequency = rig.space.frequency(position)
    sizes: list[float] = []
    low, high = np.divide(leg.kind.band(), math.tau)
    while len(sizes) < leg.continuation.patience // WATCHED_PERIODS + 2:
        position = rig.space.retimed(position, frequency)
        look = yield from rig.hold(position, "free", periods=WATCHED_PERIODS, guarded=False)
        quiet = rig.rows(look.response)
        noise = max(white_noise(quiet), leg.setup.count_size)
        sizes.append(_size(quiet))
        if sizes[-1] < CLEAR * noise or _fades(sizes):
            yield from nudges.next(position, quiet, noise)
            sizes = []
            continue
        tone = _strongest_tone(quiet) * frequency
        scatter = 3 * noise / math.sqrt(quiet.size) / sizes[-1]
        steady = len(sizes) > 1 and abs(sizes[-1] / sizes[-2] - 1) < STEADY + scatter
        if steady and abs(tone / frequency - 1) < IN_STEP + scatter:
            return frequency, quiet
        if steady and not low <= tone <= high:
            raise RigError(
                f"the rig oscillates at {tone:.4g} Hz, and the run looks between {low:.4g} and "
                f"{high:.4g} Hz; set forcing.frequency near that, and limits.frequency round it"
            )
        frequency = min(max(tone, low), high)
    detail = f"its oscillation did not settle in {leg.continuation.patience} periods"
    raise Setback(Failure("restless", detail))


def _windowed(periods: Array) -> tuple[Array, Array]:
    """The motion about its mean, and a window, as the record need not hold whole cycles."""
    window = np.hanning(periods.size)
    return periods.ravel() - np.average(periods.ravel(), weights=window), window


def _size(periods: Array) -> float:
    """The rms."""
    motion, window = _windowed(periods)
    return beyond_noise(motion * np.sqrt(window / window.mean()))


def _fades(sizes: list[float]) -> bool:
    """By Aitken's extrapolation. A decay that speeds up has no other end either."""
    if len(sizes) < 3:
        return False
    first, second = -np.diff(sizes[-3:])
    if min(first, second) < STEADY * sizes[-1]:
        return False
    return bool(second >= first or second**2 / (first - second) > (1 - FADING) * sizes[-1])


def _strongest_tone(periods: Array) -> float:
    """In cycles a period."""
    (motion, window), padding = _windowed(periods), 16
    lines = np.log(abs(np.fft.rfft(motion * window, padding * periods.size)) + 1e-300)
    peak = padding + int(np.argmax(lines[padding:-1]))
    before, top, after = lines[peak - 1 : peak + 2]
    shift = (before - after) / (2 * (before - 2 * top + after))
    return float(peak + np.clip(shift, -1, 1)) / (padding * len(periods))


class _Nudges:
    """Each is a probe that grows until the rig moves by an aim."""

    def __init__(self, rig: ControlledRig) -> None:
        self._rig = rig
        self._probe = FIRST_PROBE * (rig.leg.limits.command or 1.0)
        self._reached, self._spent = 0.0, False
        self._seeds = _seeds(rig.leg.seed)

    def next(self, position: Array, quiet: Array, noise: float) -> Procedure[None]:
        leg, rest = self._rig.leg, float(quiet.mean())
        if self._spent:
            raise RigError(
                f"the rig does not oscillate by itself at {leg.continuation.parameter} "
                f"{self._rig.space.parameters(position)[self._rig.space.slots[0]]:.5g}: it came to "
                f"rest after nudges that moved it by up to {self._reached:.2g}. Start where it "
                "oscillates; if that takes a harder nudge, widen limits.response and limits.command"
            )
        bounds, gentle = leg.limits.response, FIRST_NUDGE * CLEAR * noise
        hardest = HARDEST * min(rest - bounds[0], bounds[1] - rest) if bounds else HARDER * gentle
        aim = min(max(gentle, HARDER * self._reached), hardest)
        blind, largest = probe_limits(leg.limits)
        for _ in range(MOST_PUSHES):
            push = yield from self._rig.hold(
                position,
                "free",
                periods=LOOK,
                probe=self._probe,
                probe_seed=next(self._seeds),
                guarded=False,
            )
            moved = math.sqrt(2) * _size(self._rig.rows(push.response) - rest)
            self._reached = max(self._reached, moved)
            if moved > aim:
                self._spent = aim == hardest
                return
            most = largest if self._reached > CLEAR * noise else blind
            self._probe = min(most, self._probe * min(aim / max(moved, noise), MOST_GROWTH) ** 0.5)
        self._spent = True


def _seeds(seed: int) -> Iterator[int]:
    generator = np.random.default_rng([seed, 1])
    while True:
        yield int(generator.integers(1, 2**32))
