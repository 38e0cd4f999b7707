"""Locating folds between the points of a branch."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import polynomial

from foldtrack.methods.continuation.space import Space, unit, vector
from foldtrack.methods.signals.fourier import Array
from foldtrack.protocols.events import Bifurcation, Point

# Points on each side of the extreme one that enter the fit.
SIDE = 4
# Standard errors by which the parameter must have come back before a turn is believed.
SIGNIFICANT = 4
# χ² for each degree of freedom beyond which a polynomial does not fit.
MISFIT = 1.5


@dataclass(frozen=True)
class Turn:
    """An extreme of a polynomial fit."""

    at: float
    value: float
    error: float  # of the value
    curvature: float  # second derivative
    misfit: float  # χ² for each degree of freedom


def fit_turn(abscissae: Array, values: Array, errors: Array, degree: int) -> Turn | None:
    """The extreme nearest to 0 of the weighted fit, if there is one between the data."""
    span = float(np.abs(abscissae).max())
    errors = errors + 1e-12 + 1e-6 * errors.max()
    powers = np.vander(abscissae / span, degree + 1, increasing=True)
    solver = np.linalg.pinv(powers / errors[:, None])
    fitted = solver @ (values / errors)
    roots = np.roots(polynomial.polyder(fitted)[::-1])
    inside = [
        float(root.real)
        for root in roots
        if root.imag == 0 and abscissae.min() <= root.real * span <= abscissae.max()
    ]
    if not inside:
        return None
    at = min(inside, key=abs)
    row = at ** np.arange(degree + 1)
    curvature = float(polynomial.polyval(at, polynomial.polyder(fitted, 2))) / span**2
    left = (powers @ fitted - values) / errors
    misfit = float(left @ left) / max(len(values) - degree - 1, 1)
    error = float(np.linalg.norm(row @ solver))
    return Turn(at * span, float(row @ fitted), error, curvature, misfit)


def _best_turn(abscissae: Array, values: Array, errors: Array) -> Turn | None:
    """By a quartic, or a higher degree if that misfits. What misfit remains widens the error."""
    highest = min(6, max(2, len(values) - 2))
    turn = None
    for degree in range(min(4, highest), highest + 1):
        turn = fit_turn(abscissae, values, errors, degree) or turn
        if turn and turn.misfit < MISFIT:
            return turn
    return turn and replace(turn, error=turn.error * math.sqrt(turn.misfit))


class FoldFinder:
    """Watches the continued parameter along one pass, and reports where it really turned."""

    def __init__(self, space: Space, heading: float) -> None:
        self._space = space
        self._heading = math.copysign(1.0, heading)
        self._before: deque[Point] = deque(maxlen=SIDE + 1)  # up to the extreme point
        self._after: list[Point] = []

    def _height(self, point: Point) -> float:
        return self._heading * point.parameters[self._space.slots[0]]

    def add(self, point: Point) -> list[Bifurcation]:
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
        if not self._after:
            return []
        peak, back = self._before[-1], min(self._after, key=self._height)
        scale = self._space.parameter_scales[0]
        noise = math.hypot(peak.distance_error, back.distance_error) * scale
        if self._height(peak) - self._height(back) <= SIGNIFICANT * noise:
            return []
        after = self._after[: self._after.index(back) + 1]
        fold = self._locate([*self._before, *after[:SIDE]], len(self._before) - 1)
        self._heading = -self._heading
        self._before.extend(after)
        self._after = self._after[len(after) :]
        return [fold] if fold else []

    def _locate(self, points: list[Point], peak: int) -> Bifurcation | None:
        space = self._space
        positions = np.array([space.locate(point) for point in points])
        # Along the response the parameter is a smooth parabola, however sharp the fold.
        chords = np.linalg.norm(np.diff(positions[:, space.split :], axis=0), axis=1)
        arcs = np.append(0.0, np.cumsum(chords))
        arcs -= arcs[peak]
        scale = space.parameter_scales[0]
        errors = np.array([(point.parameter_error or 0.0) / scale for point in points])
        errors = np.maximum(errors, [point.distance_error for point in points])
        if len(points) < 3:
            return None
        turn = _best_turn(arcs, positions[:, 0], errors)
        if turn is None and peak == 0:
            return None  # a pass that began on a fold set out the other way than was thought
        turn = turn or Turn(0.0, positions[peak, 0], errors[peak], -self._heading, 0.0)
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
            parameter_error=turn.error * scale,
            lap=points[-1].lap,
            after=points[max(int(np.searchsorted(arcs, turn.at)) - 1, 0)].number,
            direction=vector(unit(direction)),
            bend=vector(bend),
        )
