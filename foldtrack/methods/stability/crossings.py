"""Where multipliers cross the unit circle along a branch.

Only points at which every multiplier is clearly inside or outside the circle are compared, so
noise cannot make a crossing. The undecided points between two such points help to locate it.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.evidence import CLEAR
from foldtrack.protocols.events import Bifurcation, Point
from foldtrack.protocols.messages import Multipliers

# Closer to the circle than this, even a computed multiplier is on neither side.
NEUTRAL = 1e-6
# The most points kept while waiting for a decided one. Beyond it, every other one is dropped.
_MEMORY = 256

Kind = Literal["branch-point", "period-doubling", "torus"]


def verdict(multipliers: Multipliers) -> bool | None:
    """Whether the orbit is stable; None if the error bars cannot decide."""
    sides = _sides(multipliers)
    if np.any(sides > 0):
        return False
    return True if sides.size and np.all(sides < 0) else None


def _errors(multipliers: Multipliers) -> Array:
    common = (multipliers.modulus_error,) * len(multipliers.real)
    return np.array(multipliers.modulus_errors or common)


def _sides(multipliers: Multipliers) -> Array:
    """For each multiplier, −1 inside the circle, +1 outside, or 0 if it may be either."""
    margins = abs(np.array(multipliers.values)) - 1
    return np.sign(margins) * (abs(margins) > CLEAR * _errors(multipliers) + NEUTRAL)


@dataclass(frozen=True)
class _Station:
    point: Point
    position: Array
    arclength: float
    values: NDArray[np.complex128]
    errors: Array
    decided: bool

    @property
    def outside(self) -> int:
        return int(np.count_nonzero(abs(self.values) > 1))

    def test(self, kind: Kind, rank: int) -> tuple[float, float]:
        """A function that passes smoothly through 0 at a crossing, and its standard error.

        For a torus, `rank` multipliers are larger than the pair that crosses.
        """
        if kind == "torus":
            # The rate of growth, which is straighter along the branch than the modulus.
            pair = slice(rank, rank + 2)
            modulus = max(abs(np.prod(self.values[pair])) ** 0.5, NEUTRAL)
            return math.log(modulus), float(self.errors[pair].mean() / modulus)
        # The product stays smooth where a conjugate pair splits, and one multiplier does not.
        gaps = 1 - self.values * (1 if kind == "branch-point" else -1)
        nearest = np.argmin(abs(gaps))
        error = self.errors[nearest]
        if self.values[nearest].imag and (found := self.point.multipliers):
            error = 2 * found.error  # both move, and in angle more than in modulus
        return float(np.prod(gaps).real), float(error * abs(np.prod(np.delete(gaps, nearest))))


class CrossingFinder:
    """Takes the points of one pass in order, and returns bifurcations as they become certain.

    A multiplier also passes +1 at a fold. That is not reported here, and telling the two apart
    takes one more point, so a branch point comes a point late.
    """

    def __init__(self, space: Space) -> None:
        self._space = space
        self._latest: deque[_Station] = deque(maxlen=2)
        # From the last decided point on; the point before that; and the decided one before that.
        self._window: list[_Station] = []
        self._before: list[_Station] = []
        self._earlier: list[_Station] = []
        # A crossing of +1, and the points round it.
        self._suspect: tuple[Bifurcation, list[_Station]] | None = None

    def add(self, point: Point) -> list[Bifurcation]:
        station = self._station(point)
        if self._latest and station.arclength == self._latest[-1].arclength:
            return []
        found = self._settle_suspect([station])
        self._latest.append(station)
        if self._window:
            self._window.append(station)
        if station.decided:
            found += self._compare() if self._window else []
            self._before, self._earlier = list(self._latest)[:-1], self._window[:1]
            self._window = [station]
        elif len(self._window) > _MEMORY:
            del self._window[1:-1:2]
        return found

    def to_doubling(self) -> float:
        """The arclength to a period doubling, if the last two points head for one; 0 at one."""
        if len(self._latest) < 2 or not all(station.values.size for station in self._latest):
            return math.inf
        last = self._latest[-1]
        if np.any(abs(last.values + 1) < CLEAR * last.errors):
            return 0.0
        (before, _), (now, _) = (station.test("period-doubling", 0) for station in self._latest)
        step = self._latest[1].arclength - self._latest[0].arclength
        return step * now / (before - now) if 0 < now / (before or math.inf) < 1 else math.inf

    def finish(self) -> list[Bifurcation]:
        """What was waiting for a point that will not come."""
        return self._settle_suspect([])

    def _station(self, point: Point) -> _Station:
        position = self._space.locate(point)
        last = self._latest[-1] if self._latest else None
        arclength = last.arclength + length(position - last.position) if last else 0.0
        multipliers = point.multipliers or Multipliers((), (), 0.0, 0.0)
        sides = _sides(multipliers)
        decided = bool(sides.size and sides.all())
        return _Station(
            point, position, arclength, np.array(multipliers.values), _errors(multipliers), decided
        )

    def _compare(self) -> list[Bifurcation]:
        first, last = self._window[0], self._window[-1]
        found = []
        for kind, rank in _changes(first, last):
            crossing = self._locate(kind, rank)
            if kind == "branch-point":
                self._suspect = crossing, self._before + self._window
            else:
                found.append(crossing)
        return sorted(found, key=lambda crossing: crossing.after)

    def _settle_suspect(self, following: list[_Station]) -> list[Bifurcation]:
        suspect, self._suspect = self._suspect, None
        if suspect is None or _may_turn(suspect[1] + following):
            return []
        return [suspect[0]]

    def _locate(self, kind: Kind, rank: int) -> Bifurcation:
        window = self._window
        measured = [s for s in self._earlier + window if len(s.values) > rank + (kind == "torus")]
        arclengths, tests, errors = np.array(
            [(s.arclength, *s.test(kind, rank)) for s in measured]
        ).T
        arclength, error = _root(arclengths, tests, errors, window[0].arclength)
        index = sum(station.arclength <= arclength for station in window[1:-1])
        left, right = window[index : index + 2]
        span = right.arclength - left.arclength
        share = (arclength - left.arclength) / span
        position = left.position + share * (right.position - left.position)
        slope = (right.position - left.position)[0] / span
        amplitudes = left.point.response_amplitude, right.point.response_amplitude
        scatter = max(left.point.distance_error, right.point.distance_error)
        return Bifurcation(
            kind=kind,
            lap=left.point.lap,
            after=left.point.number,
            parameters=self._space.parameters(position),
            coefficients=self._space.coefficients(position),
            response_amplitude=float(np.interp(share, (0, 1), amplitudes)),
            parameter_error=float(np.hypot(slope * error, scatter))
            * self._space.parameter_scales[0],
            period=window[-1].point.period,
            rig_seconds=window[-1].point.rig_seconds,
        )


def _changes(first: _Station, last: _Station) -> Iterator[tuple[Kind, int]]:
    """The crossings that lead from one decided point to the next, each with its rank."""
    fewer, more = sorted((first, last), key=lambda station: station.outside)
    left_over = more.outside - fewer.outside
    kinds: tuple[Kind, ...] = ("branch-point", "period-doubling")
    for kind in kinds:
        if first.test(kind, 0)[0] * last.test(kind, 0)[0] < 0:
            left_over -= 1
            yield kind, 0
    rank = more.outside - 2
    # A pair cannot be seen to cross if one of the two models has no such pair.
    seen = left_over >= 2 and len(fewer.values) >= rank + 2
    if seen and (more.values[rank].imag or fewer.values[rank].imag):
        yield "torus", rank


def _root(arclengths: Array, tests: Array, errors: Array, start: float) -> tuple[float, float]:
    """Where the test function vanishes after `start`, and the standard error of that place.

    A line is fitted. What a parabola would change, helped by an earlier point, counts as error.
    """
    inside = arclengths >= start
    weights = 1 / np.maximum(errors, max(float(np.median(errors)) / 2, NEUTRAL))
    design = np.column_stack([np.ones(inside.sum()), arclengths[inside] - start])
    influence = np.linalg.pinv(design * weights[inside, None]) * weights[inside]
    offset, slope = influence @ tests[inside]
    span = arclengths[-1] - start
    place = float(np.clip(-offset / slope, 0, span))
    error = length(np.array([1, place]) @ influence * errors[inside])
    if len(tests) > 2:
        parabola = Polynomial.fit(arclengths, tests, 2, w=weights, full=True)[0]
        error = np.hypot(error, parabola(start + place))
    return start + place, min(error / abs(slope), span)


def _may_turn(stations: list[_Station]) -> bool:
    """Whether the parameter may turn among these points, including within the end steps."""
    if len(stations) < 3:
        return True
    arclengths = np.array([station.arclength for station in stations])
    steps = np.diff(arclengths)
    slopes = np.diff([station.position[0] for station in stations]) / steps
    first = slopes[0] - (slopes[1] - slopes[0]) * steps[0] / steps[:2].sum()
    last = slopes[-1] + (slopes[-1] - slopes[-2]) * steps[-1] / steps[-2:].sum()
    slopes = np.r_[first, slopes, last]
    return bool(slopes.min() <= 0 <= slopes.max())
