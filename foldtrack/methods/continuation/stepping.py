"""The pseudo-arclength predictor: where to look for the next point, and whether to believe it.

The branch near its last point is a polynomial x(s) in the arclength, and the guess is x(h). The
paper takes the secant through the last two points. Measured points are noisy, which the secant
amplifies, so a smooth fit or the corrector's own forecast is used where there is one. The step h is
sized so that the tangent turns by about the same angle in each.
"""

import math
from collections import deque
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.stopping import MOST_POINTS
from foldtrack.methods.evidence import LASTING, LIKELY
from foldtrack.methods.packing import vector
from foldtrack.protocols.messages import Guess, Vector

# The turn of the tangent in one step, in rad, that the step is sized for. The chord then leaves the
# curve by under 4% of its length, which a diagram hardly shows.
TURN = 0.3
# A solution further from its guess than this share of the step lies on another branch. On its own
# branch even the secant misses by only about TURN.
JUMP = 0.45
# How much longer than the longest step a gap between points may be. A correction at right angles to
# the step always lengthens it a little.
OVERSHOOT = 1.06
# The share of the longest step below which the branch is given up: six halvings.
SHORTEST = 1 / 64
# Steps that may fail before the noise ends a branch. Each leaves records that improve the next.
TRIES_IN_NOISE = 4
# The cosine of the largest angle between the last step and a forecast that is believed. That is
# 45°, well over the turn that a step is sized for.
ASKEW = 0.7
# The points that the smooth fit takes, and its degree, which lets it pass through exact ones.
_MEMORY, _DEGREE = 7, 6
# The fit expects the branch to bend over this many steps: the first that the points can bear.
_BEND_STEPS, _MOST_STRAIN = (8, 4, 2, 1), 25


def _smooth_fit(arcs: Array, points: Array, errors: Array, radius: float) -> tuple[Array, float]:
    """Bayesian least squares: higher terms enter only as far as they stand out of the noise.

    Returns the polynomial, and the χ² of the coordinate that strains noise and prior most.
    """
    powers = np.vander(arcs / radius, _DEGREE + 1, increasing=True)
    prior = radius**2 * np.array([100, 100, *(0.25 ** np.arange(1, _DEGREE))])
    kernel = (powers * prior) @ powers.T + np.diag(errors**2 + (1e-6 * radius) ** 2)
    weights = np.linalg.solve(kernel, points)
    curve = (powers * prior).T @ weights / radius ** np.arange(_DEGREE + 1)[:, None]
    return curve, float((points * weights).sum(axis=0).max())


def _arcs(path: Array) -> Array:
    return np.append(0.0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))


class Stepper:
    """Follows one branch from `start`, leaving it along `tangent`.

    It predicts along the corrector's forecast. Without one it takes the secant, or with `curved`
    a smooth fit to the last points.
    The search never moves along the directions in `pinned`. Each of the `symmetries` takes a
    position to another of the same orbit, at which the branch has closed as well.

    If the first `split` entries are parameters, a step that has failed is tried again along the
    response alone. A stop or free play puts a corner in the parameter, but none in the response's
    own path. An internal resonance does the reverse, so the parameter alone is tried too, and first
    where one is known. With `loose`, the entry after them is a mean that nothing steers, and which
    may drift with the sensor's zero, so it has no part in any length or direction.
    """

    def __init__(
        self,
        start: Array,
        tangent: Array,
        longest: float,
        *,
        curved: bool = True,
        pinned: Sequence[Array] = (),
        shortest: float = SHORTEST,
        symmetries: Sequence[Array] = (),
        split: int = 0,
        loose: bool = False,
    ) -> None:
        self._split, self._counted = split, np.arange(len(start)) != (split if loose else -1)
        self.step = self._longest = longest
        self._curved, self._shortest = curved, shortest
        self._pinned = tuple(map(vector, pinned))
        self._start, self._symmetries = start, (np.eye(len(start)), *symmetries)
        self._coupled = False  # whether the last point is in an internal resonance
        self._leeway = math.inf
        self._failures = self._leaps = 0  # since the last point
        self._forecast: Array | None = None  # less the last point
        self._most = longest  # for the next step
        self._first_tangent = unit(tangent)
        self._points: deque[tuple[Array, float]] = deque([(start, 0.0)], maxlen=MOST_POINTS)
        #: The arclength so far.
        self.travelled = 0.0
        #: Whether the branch has come back to its start.
        self.closed = False

    @property
    def position(self) -> Array:
        return self._points[-1][0]

    @property
    def tangent(self) -> Array:
        return self.tangent_at(0.0)

    @property
    def within_noise(self) -> bool:
        """Whether the step has shrunk to the size of the points' errors."""
        return bool(self.step < 3 * self._points[-1][1])

    @property
    def stalled(self) -> bool:
        noisy = self.within_noise and self._failures >= TRIES_IN_NOISE
        return noisy or self.step < self._shortest * self._longest

    @cached_property
    def _curve(self) -> Array:
        """Polynomial coefficients of the branch in the arclength from the last point."""
        if self._forecast is not None:
            degree = min(len(self._forecast) - 1, 4)
            curve = polynomial.polyfit(_arcs(self._forecast), self._forecast, degree)
            return np.asarray(np.vstack([self.position, curve[1:]]), float)
        if len(self._points) == 1:
            return np.array([self.position, self._first_tangent])
        recent = list(self._points)[-_MEMORY:]
        points = np.array([position for position, _ in recent])
        if not self._curved:
            return np.array([points[-1], unit(points[-1] - points[-2])])
        offsets = points - points[-1]
        chords = np.linalg.norm(np.diff(offsets, axis=0), axis=1)
        arcs = np.append(-np.cumsum(chords[::-1])[::-1], 0.0)
        errors = np.array([error for _, error in recent])
        for steps in _BEND_STEPS[min(self._failures, len(_BEND_STEPS) - 1) :]:
            radius = steps * float(chords[-3:].mean())
            curve, strain = _smooth_fit(arcs, offsets, errors, radius)
            if strain < _MOST_STRAIN:
                break
        curve /= length(curve[1]) ** np.arange(len(curve))[:, None]
        # A short step is worth nothing unless it starts where the last point is.
        curve[0] = points[-1] + (0 if self._failures else curve[0])
        return np.asarray(curve, float)

    def tangent_at(self, step: float) -> Array:
        orders = np.arange(1, len(self._curve))
        return unit((orders * step ** (orders - 1)) @ self._curve[1:])

    def allow(self, leeway: float) -> None:
        """How far the parameter may move in a step, as a longer one could leap to an isola."""
        self._leeway = max(leeway, 2 * self._shortest * self._longest)
        if abs(self.tangent[0]) * self.step > self._leeway:
            self.step = self._leeway / abs(self.tangent[0])

    def guess(self, step: float | None = None) -> Guess:
        """The prediction one step ahead, or `step` ahead."""
        step = self.step if step is None else step
        position = step ** np.arange(len(self._curve)) @ self._curve
        # The first tangent is only a direction of the parameter, so the branch may be far off it.
        blind = len(self._points) == 1 and self._forecast is None
        reach = self._longest * 2 if blind else max(step, self._longest / 4)
        tangent, part = self.tangent_at(step), self._smooth_part()
        if part is not None:
            tangent, reach = unit(tangent * part), self._longest
            if part[0]:  # the response may run fast, and turn right back
                chord = self._lately()
                share = min(1.5, self._longest / 2 / length(chord), self._leeway / abs(chord[0]))
                share /= 2**self._leaps
                position, tangent = self.position + share * chord, unit(chord * part)
        return Guess(vector(position), (vector(tangent), *self._pinned), reach)

    def _lately(self) -> Array:
        """The mean of the last few steps. One alone may have the sign of its noise."""
        count = min(len(self._points) - 1, 3)
        return (self.position - self._points[-1 - count][0]) / count

    def _smooth_part(self) -> NDArray[np.bool_] | None:
        """Where a corner is feared, the entries that may have none: the response's, or others."""
        if not (self._split and len(self._points) > 1):
            return None
        response = np.arange(len(self.position)) >= self._split
        if self._failures == (0 if self._coupled else TRIES_IN_NOISE - 1):
            return ~response if self._lately()[0] else None
        return response if self._failures and length(self.tangent[response]) > TURN else None

    def _rise(self, position: Array) -> float:
        """How much the size of the response differs from that at the last point."""
        sizes = [length((at * self._counted)[self._split :]) for at in (position, self.position)]
        return abs(sizes[0] - sizes[1])

    def _bend(self, position: Array) -> float:
        """How far this lies from where the last step, drawn out to its distance, would end."""
        step = position - self.position
        return length(step - length(step) * unit(self.position - self._points[-2][0]))

    def _retraces(self, position: Array, error: float) -> bool:
        """Whether this lies back on the way here. A corner may turn the tangent round unseen."""
        points = np.array([place for place, _ in self._points])
        noise = min(LIKELY * math.hypot(error, self._points[-1][1]), self._longest / 20)
        chords, offsets = np.diff(points, axis=0), position - points[:-1]
        shares = (offsets * chords).sum(axis=1) / (chords**2).sum(axis=1)
        apart = np.linalg.norm(offsets - shares.clip(0, 1)[:, None] * chords, axis=1)
        # Steps within the noise could creep back, so the way counts from the last point beyond it.
        last = np.flatnonzero(np.linalg.norm(position - points, axis=1) > 2 * noise).max(initial=0)
        heading = chords @ unit(position - points[last]) / np.linalg.norm(chords, axis=1)
        # After a loop the points no longer fall beside the old ones, and a chord's sag counts too.
        looped = (np.arange(len(chords)) < last - _MEMORY) & (heading < TURN**2 - 1)
        near = apart < noise + looped * np.linalg.norm(chords, axis=1) * TURN / 8
        return bool(np.any((near & (heading < 0))[:last]))

    def refuses(self, guess: Guess, position: Array, error: float = 0.0) -> bool:
        """Whether a solution is too far off to be the next point. If so, the step shrinks."""
        position = np.where(self._counted, position, self.position)
        gap = length(position - self.position)
        step = length(guess.position - self.position)
        slack = 3 * math.hypot(error, self._points[-1][1])
        missed = (position - guess.position) * self._counted
        miss = length(missed if (part := self._smooth_part()) is None else missed * part)
        # Near a resonance's peak, a first forecast may set out backwards.
        backwards = (
            self._forecast is not None and (position - self.position) @ self._first_tangent < 0
        )
        careful = self._split and self._curved and len(self._points) > 1
        strays = miss > JUMP * step + slack if len(self._points) > 1 else backwards
        # A step of the parameter alone may leap over all that lies between two folds.
        by_parameter = part is not None and part[0]
        leaps = bool(by_parameter) and max(self._rise(position), gap / 3) > self._longest
        strays |= error > self._longest  # which would excuse any miss
        if leaps and self._coupled and self._leaps < LASTING:  # the response may only be quick
            self._leaps += 1
            return True
        leaps |= abs(position[0] - self.position[0]) > OVERSHOOT * self._leeway
        if strays or leaps or (careful and self._retraces(position, error)):
            self.shrink()
            return True
        if by_parameter:  # the next step is sized by this one
            return False
        # A long chord across a corner would cut that off the diagram. A smooth bend is foreseen.
        cut = (self._bend(position) + miss) / 2 - error if careful else 0.0
        if min(cut, 1.5 * step) > 0.6 * TURN * self._longest:
            self.step = min(step, self.step) / 2
            return True
        if gap > OVERSHOOT * self._longest:
            self.step = 0.9 * min(step, self.step) * self._longest / gap
            return True
        return False

    def shrink(self) -> None:
        """Try again with half the step, or one as short as the noise, and expect a sharper bend."""
        self.step = max(self.step / 2, min(self.step, 2.9 * self._points[-1][1]))
        self._failures += 1
        self._forecast = None
        self.__dict__.pop("_curve", None)

    def foresee(self, forecast: Sequence[Vector]) -> None:
        """Take the corrector's forecast of the branch from the last point on, if it made one."""
        if not forecast:
            return
        # One that sets out at a sharp angle to the way here rests on a wrong slope.
        ahead = (np.array(forecast) - forecast[0]) * self._counted
        if (
            len(self._points) == 1
            or unit(ahead[1]) @ unit(self.position - self._points[-2][0]) > ASKEW
        ):
            self._forecast = ahead
            error = self._points[-1][1]
            arc = max(float(_arcs(self._forecast)[-1]), 2 * SHORTEST * self._longest, 6 * error)
            self.step = min(arc, self._longest, self._most)
            self.__dict__.pop("_curve", None)

    def shift(self, offset: Array) -> None:
        """Move all points so far."""
        self._start = self._start + offset
        self._points = deque([(at + offset, e) for at, e in self._points], self._points.maxlen)
        self.__dict__.pop("_curve", None)

    def add(self, position: Array, error: float = 0.0, *, coupled: bool = False) -> None:
        """Take the next point, whose standard error across the branch is `error`."""
        self._coupled = coupled
        self.shift((position - self.position) * ~self._counted)
        previous = self.position
        chord = position - previous
        gap = length(chord)
        growth = 1.5
        if len(self._points) == 1:
            self._first_tangent = chord / gap
        else:
            cosine = float(chord @ unit(previous - self._points[-2][0])) / gap
            turn = math.acos(min(max(cosine, -1.0), 1.0)) - 4 * error / gap
            growth = max(0.5, TURN / max(turn, TURN / growth))
            for symmetry in self._symmetries:
                start, tangent = symmetry @ self._start, symmetry @ self._first_tangent
                ahead = float((start - previous) @ chord) / gap
                aside = length(previous + ahead * chord / gap - start)
                self.closed |= bool(
                    0 < ahead <= gap and aside < gap / 4 + 3 * error and chord @ tangent > 0
                )
        self.step = min(self._longest, growth * gap)
        self._most, self._forecast = 2 * gap if self._failures else self._longest, None
        self.travelled += gap
        self._points.append((position, error))
        self._failures = self._leaps = 0
        self.__dict__.pop("_curve", None)
