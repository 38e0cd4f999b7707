"""Locating folds between the points of a branch.

A fold is where the parameter p turns back. Along the length s of the response's own path, p is a
smooth parabola there, however sharp the fold looks in the diagram. So the fold is the extreme of a
polynomial p(s) through the points on both sides, and no point has to lie on it.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
from msgspec.structs import replace
from numpy.polynomial import polynomial

from foldtrack.methods.arrays import Array, length, rms, unit
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.evidence import CERTAIN, CLEAR
from foldtrack.methods.packing import vector
from foldtrack.protocols.events import Bifurcation, Point

# Points on each side of the extreme one that enter the fit. Further ones lie beyond the bend.
SIDE = 4
# The correlation between the errors of neighbouring points, which come from one model.
NEIGHBOURLY = 0.5
# A flaw of that model may shift them all alike, which no fit shows. So this share of the error of a
# fold's neighbours adds to that of the fit. Both numbers are calibrated, by the coverage of the
# folds' bars in `benchmarks.rigs`.
SHARED = 0.6


@dataclass(frozen=True)
class Turn:
    """An extreme of a polynomial fit."""

    at: float
    value: float
    error: float  # of the value
    curvature: float  # second derivative


_Locator = Callable[[Array, Array], Turn | None]


def extreme(fitted: Array, scatter: Array, abscissae: Array, side: float = 0.0) -> Turn | None:
    """That nearest to 0, of a polynomial in the abscissa over its largest size.

    `scatter` takes unit noise to `fitted`. With a `side`, the curvature must have its sign.
    """
    bend = polynomial.polyder(fitted, 2)
    span = float(np.abs(abscissae).max())
    roots = np.roots(polynomial.polyder(fitted)[::-1])
    inside = [
        float(root.real)
        for root in roots
        if root.imag == 0 and abscissae.min() <= root.real * span <= abscissae.max()
        if side * polynomial.polyval(root.real, bend) >= 0
    ]
    if not inside:
        return None
    at = min(inside, key=abs)
    row = at ** np.arange(len(fitted))
    curvature = float(polynomial.polyval(at, bend)) / span**2
    return Turn(at * span, float(row @ fitted), float(np.linalg.norm(row @ scatter)), curvature)


def _corner(fitted: Array, scatter: Array, ends: Array, span: float) -> Turn | None:
    """Where two polynomials meet between these `ends`, if they slope opposite ways there.

    No corner is sharp, so the fold may be anywhere from there to the extreme point, which is at 0.
    """
    pieces = fitted.reshape(2, -1)
    for root in np.roots((pieces[0] - pieces[1])[::-1]):
        before, after = polynomial.polyval(root.real, polynomial.polyder(pieces.T))
        if root.imag == 0 and ends[0] <= root.real * span <= ends[1] and before * after < 0:
            powers = root.real ** np.arange(pieces.shape[1])
            row = np.outer([after, -before], powers).ravel() / (after - before)
            curvature = (after - before) / span / (ends[1] - ends[0])
            cut = row @ fitted - pieces[int(ends[1] == 0), 0]
            error = math.hypot(length(row @ scatter), cut / math.sqrt(12))
            return Turn(root.real * span, row @ fitted - cut / 2, error, curvature)
    return None


def _shapes(abscissae: Array) -> Iterator[tuple[Array, Array, _Locator, float]]:
    """The columns of each fit, the share of the height that each may take, its extreme, and the
    evidence that it needs beyond the others.

    They are polynomials of many degrees and smoothnesses. At a stop, two meet in a corner. That
    would fit any fold with few points, and so has to be certain.
    """
    span = float(np.abs(abscissae).max())
    for degree, decay in product(range(2, 9), (0.1, 0.3, 0.6, 1.0, 1.6)):
        prior = 3 * decay ** np.maximum(np.arange(degree + 1) - 2, 0)
        powers = np.vander(abscissae / span, degree + 1, increasing=True)
        yield powers, prior, partial(extreme, abscissae=abscissae), 0.0
        for last in np.flatnonzero(abscissae[:-1] * abscissae[1:] == 0) if degree == 3 else ():
            before = (abscissae <= abscissae[last])[:, None]
            locate = partial(_corner, ends=abscissae[last : last + 2], span=span)
            columns = np.hstack([powers * before, powers * ~before])
            yield columns, np.tile(prior, 2), locate, CERTAIN**2 / 2


def _best_turn(abscissae: Array, values: Array, errors: Array) -> Turn | None:
    """The extreme by all the `_shapes`, each as far as it is likely.

    Their disagreement counts as error, so a fold that the points resolve poorly has a wide bar.
    """
    height = float(np.ptp(values))
    errors = errors + 1e-12 + 1e-7 * height
    apart = abs(np.subtract.outer(*[np.arange(len(values))] * 2))
    noise = np.outer(errors, errors) * NEIGHBOURLY**apart
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    turns, evidence = [], []
    for columns, shares, locate, doubt in _shapes(abscissae):
        prior = height * shares
        # Least squares, with a row for the prior of each coefficient.
        stacked = np.vstack([whitener @ columns * prior, np.eye(len(prior))])
        orthogonal, triangle = np.linalg.qr(stacked)
        target = np.append(whitener @ (values - values.mean()), np.zeros(len(prior)))
        solver = prior[:, None] * np.linalg.inv(triangle)
        if turn := locate(solver @ (orthogonal.T @ target), solver):
            left = target - orthogonal @ (orthogonal.T @ target)
            error = turn.error * max(1.0, rms(left) * math.sqrt(len(left) / len(values)))
            turns.append((turn.at, turn.value + values.mean(), error, turn.curvature))
            evidence.append(-left @ left / 2 - np.log(abs(triangle.diagonal())).sum() - doubt)
    if not turns:
        return None
    weights = np.exp(np.array(evidence) - max(evidence))
    table = np.array(turns)
    at, value, _, curvature = weights @ table / weights.sum()
    variance = weights @ (table[:, 2] ** 2 + (table[:, 1] - value) ** 2) / weights.sum()
    return Turn(float(at), float(value), math.sqrt(variance), float(curvature))


def _arcs(points: Array) -> Array:
    """The length along a smooth curve, whose arcs are longer than its chords where it bends."""
    chords = np.diff(points, axis=0)
    lengths = np.linalg.norm(chords, axis=1) + 1e-300
    turns = np.linalg.norm(np.diff(chords / lengths[:, None], axis=0), axis=1)
    curvatures = np.pad(2 * turns / (lengths[1:] + lengths[:-1]), 1, "edge")
    bends = np.minimum(lengths * (curvatures[1:] + curvatures[:-1]) / 2, 1.0)
    return np.append(0.0, np.cumsum(lengths * (1 + bends**2 / 24)))


class FoldFinder:
    """Watches the continued parameter along one pass, and reports where it really turned.

    A `heading` of 0 leaves it to the first clear move, as on a branch that sets out sideways. A
    `loose` mean is no part of the response's path.
    """

    def __init__(self, space: Space, heading: float, *, loose: bool = False) -> None:
        self._space, self._loose = space, loose
        self._heading = math.copysign(1.0, heading) if heading else 0.0
        self._before: deque[Point] = deque(maxlen=SIDE + 1)  # up to the extreme point
        self._after: list[Point] = []

    def _height(self, point: Point) -> float:
        return self._heading * point.parameters[self._space.slots[0]]

    def _noise(self, point: Point) -> float:
        """The parameter's error. That of the distance bounds it, where the response is flat."""
        bound = point.distance_error * self._space.parameter_scales[0]
        return min(point.parameter_error or bound, bound)

    def shift(self, size: float) -> None:
        """Add to the mean of the points so far."""

        def moved(point: Point) -> Point:
            return replace(
                point, coefficients=(point.coefficients[0] + size, *point.coefficients[1:])
            )

        self._before = deque(map(moved, self._before), maxlen=SIDE + 1)
        self._after = list(map(moved, self._after))

    def add(self, point: Point) -> list[Bifurcation]:
        if not self._heading:
            self._before.append(point)
            first, slot = self._before[0], self._space.slots[0]
            move = point.parameters[slot] - first.parameters[slot]
            if abs(move) > CLEAR * math.hypot(self._noise(first), self._noise(point)):
                self._heading = math.copysign(1.0, move)
            return []
        # If the parameter turns again soon, the turn before must be settled with what there is.
        turned_again = self._after and self._height(point) >= self._height(self._after[-1])
        found = self.finish() if turned_again else []
        self._after.append(point)
        if not self._before or self._height(point) >= self._height(self._before[-1]):
            self._before.extend(self._after)
            self._after = []
        return found + (self.finish() if len(self._after) >= SIDE else [])

    def finish(self) -> list[Bifurcation]:
        """Report a turn that is already certain, without waiting for more points behind it."""
        if not self._has_turned():
            return []
        back = min(self._after, key=self._height)
        after = self._after[: self._after.index(back) + 1]
        fold = self._locate([*self._before, *after[:SIDE]], len(self._before) - 1)
        self._heading = -self._heading
        self._before.extend(after)
        self._after = self._after[len(after) :]
        return [fold] if fold else []

    def _has_turned(self) -> bool:
        """By any two points, as chance tends to make those with the widest bars the extremes."""
        points = [*self._before][-1:] + self._after
        heights, errors = ([of(point) for point in points] for of in (self._height, self._noise))
        clear = np.subtract.outer(heights, heights) > CLEAR * np.hypot.outer(errors, errors)
        return bool(np.triu(clear).any())

    def _locate(self, points: list[Point], peak: int) -> Bifurcation | None:
        space = self._space
        positions = np.array([space.locate(point) for point in points])
        # Along the response the parameter is a smooth parabola, however sharp the fold.
        if len(points) < 3:
            return None
        arcs = _arcs(positions[:, space.split + self._loose :])
        arcs -= arcs[peak]
        scale = space.parameter_scales[0]
        errors = np.array([point.parameter_error or self._noise(point) for point in points]) / scale
        turn = _best_turn(arcs, positions[:, 0], errors)
        if turn is None and peak == 0:
            return None  # a pass that began on a fold set out the other way than was thought
        turn = turn or Turn(0.0, positions[peak, 0], errors[peak], -self._heading)
        near = np.argsort(np.abs(arcs - turn.at))[:5]
        amplitudes = [point.response_amplitude for point in points]
        table = np.column_stack([positions, amplitudes])[near]
        local = polynomial.polyfit(arcs[near] - turn.at, table, min(3, len(near) - 1))
        position, direction = local[0, :-1], local[1, :-1]
        position[0], position[1 : space.split] = turn.value, positions[peak, 1 : space.split]
        direction[: space.split] = 0.0
        bend = 2 * local[2, :-1]
        bend[0], bend[1 : space.split] = turn.curvature, 0.0
        return Bifurcation(
            kind="fold",
            parameters=space.parameters(position),
            coefficients=space.coefficients(position),
            response_amplitude=float(local[0, -1]),
            parameter_error=math.hypot(turn.error, SHARED * errors[near[:2]].min()) * scale,
            lap=points[-1].lap,
            after=points[max(int(np.searchsorted(arcs, turn.at)) - 1, 0)].number,
            direction=vector(unit(direction)),
            bend=vector(bend),
        )
