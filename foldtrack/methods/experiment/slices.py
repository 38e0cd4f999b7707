"""Locating a fold from a slice: five orbits of the branch across the place where it is expected.

One of the two parameters is pinned. The fold is the extreme of a cubic through the other.
"""

import math

import numpy as np
from numpy.polynomial import polynomial

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.folds import fit_turn
from foldtrack.methods.continuation.points import distance_error, response_amplitude
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.experiment.dialogues import Plan
from foldtrack.methods.experiment.session import Session
from foldtrack.methods.packing import vector
from foldtrack.protocols.events import Bifurcation, FoldPoint
from foldtrack.protocols.messages import Failure, Guess, Solution

Fold = Bifurcation | FoldPoint

# A slice is as wide as makes the parameter come back by this many tolerances at its ends ...
DEPTH = 4
# ... but its orbits lie between one and this many steps of the branch apart, and the branch may
# turn by no more than this many rad towards each end.
WIDEST, MOST_TURN = 2.5, 0.35
# The standard errors of the second derivative, and of the cubic term, through five even points in
# [−1, 1] of unit noise.
CURVATURE_NOISE, CUBIC_NOISE = 2.1, 2.1
# Towards a cusp a fold flattens, to less than this share of its usual curvature.
FLATTENED = 0.7

FLAT = Failure("diverged", "the branch no longer turns")
SHALLOW = Failure("diverged", "the branch turns too little to stand out of the noise")
_MISSED = Failure("diverged", "the branch does not turn where the fold should be")


def half_width(session: Session, near: Fold, stretch: float) -> float:
    settings = session.campaign.continuation
    wanted = math.sqrt(2 * DEPTH * settings.tolerance / (length(np.array(near.bend[:2])) or 1e-9))
    wanted = min(wanted, MOST_TURN / (length(np.array(near.bend[2:])) or 1e-9))
    if isinstance(near, FoldPoint):
        wanted = min(wanted, near.neighbour / 2)
    return min(stretch * max(wanted, 2 * settings.step), 2 * WIDEST * settings.step)


def slice_across(
    session: Session,
    centre: Array,
    near: Fold,
    usual: float,
    pinned: int,
    width: float,
    averaging_factor: float,
) -> Plan[FoldPoint | Failure]:
    """The fold by `centre`, shaped like the one `near`. The slice runs from −width to width.

    `usual` is the size of the curvature along this fold curve so far.
    """
    direction, bend = np.array(near.direction), np.array(near.bend)
    bend[pinned] = 0.0
    fixed = (near.direction, vector(session.space.axis(pinned)))
    offsets = np.linspace(-width, width, 5)
    solutions: list[Solution] = []
    misses = [np.zeros(len(centre))]
    for offset in offsets:
        expected = centre + offset * direction + offset**2 / 2 * bend
        miss = 2 * misses[-1] - misses[-2] if len(misses) > 2 else misses[-1]
        found = yield from session.ask(
            Guess(vector(expected + miss), fixed, abs(width) / 2, averaging_factor)
        )
        if isinstance(found, Failure):
            return found
        assert isinstance(found, Solution)
        solutions.append(found)
        misses.append(found.position - expected)
    return _fold_in(
        session.space, offsets, solutions, 1 - pinned, math.copysign(usual, bend[1 - pinned])
    )


def _fold_in(
    space: Space, offsets: Array, solutions: list[Solution], free: int, usual: float
) -> FoldPoint | Failure:
    positions = np.array([solution.position for solution in solutions])
    errors = np.array([length(np.array(solution.spread)[:, free]) for solution in solutions])
    turn = fit_turn(offsets, positions[:, free], errors, 3)
    width = float(offsets.max())
    if turn is None or abs(turn.at) > 0.75 * width or turn.curvature * usual < 0:
        curvature = 2 * polynomial.polyfit(offsets, positions[:, free], 2)[2]
        lack = FLATTENED * abs(usual) - curvature * math.copysign(1.0, usual)
        if lack > 2 * CURVATURE_NOISE * errors.mean() / width**2:
            return FLAT
        return SHALLOW if lack > 0 else _MISSED
    if abs(turn.curvature) * width**2 / 2 < 3 * turn.error:
        return SHALLOW
    amplitudes = [response_amplitude(space, solution) for solution in solutions]
    local = polynomial.polyfit(offsets - turn.at, np.column_stack([positions, amplitudes]), 3)
    position, slope = local[0, :-1], local[1, :-1]
    position[free], position[1 - free] = turn.value, positions[0, 1 - free]
    slope[:2] = 0.0
    local[2, free] = turn.curvature / 2  # in noise, the unweighted fit may even bend the other way
    # The cubic term tells how far off the next turn is, as far as it stands out of the noise.
    twist = abs(local[3, free]) - 2 * CUBIC_NOISE * errors.mean() / width**3
    # Where the Jacobian is learnt, the direction of an error is known less well than its size.
    doubt = np.mean([distance_error(solution) for solution in solutions]) / (errors.mean() or 1.0)
    parameter_errors = np.eye(2)[free] * turn.error * max(doubt, 1.0) * space.parameter_scales
    return FoldPoint(
        parameters=space.parameters(position),
        coefficients=space.coefficients(position),
        response_amplitude=float(local[0, -1]),
        parameter_error=float(parameter_errors[0]),
        second_error=float(parameter_errors[1]),
        direction=vector(unit(slope)),
        bend=vector(2 * local[2, :-1] / (slope @ slope)),
        neighbour=float(abs(turn.curvature) / max(3 * twist, 1e-9)),
    )
