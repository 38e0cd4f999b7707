"""Stretches of a branch that may hold two folds too close together to tell apart."""

import math
from collections.abc import Iterator
from itertools import pairwise

from foldtrack.logs.history import History
from foldtrack.methods.continuation.folds import SIDE
from foldtrack.methods.evidence import CLEAR, INTERVAL, MEASURABLE
from foldtrack.protocols.events import Point


def upright_points(history: History) -> Iterator[Point]:
    """Those between which the response moves while the parameter stands still, away from a fold."""
    leg = history.leg
    if history.job != "branch" or history.legs:
        return
    if not (leg.kind.can_be_examined and leg.law.steerable):
        return
    folds = [fold.after for fold in history.bifurcations if fold.kind == "fold"]
    slot, scale = leg.space.slots[0], leg.space.parameter_scales[0]
    # The last points may lie on a fold that the run has yet to pass.
    for one, other in pairwise(history.points[:-SIDE]):
        if not (one.parameter_error and other.parameter_error) or one.lap != other.lap:
            continue
        error = math.hypot(one.parameter_error, other.parameter_error)
        still = abs(other.parameters[slot] - one.parameters[slot]) < INTERVAL * error
        rise = abs(other.response_amplitude - one.response_amplitude) / leg.scale
        upright = still and rise > MEASURABLE * CLEAR * error / scale
        if upright and all(abs(one.number - after) >= SIDE for after in folds):
            yield from (one, other)


def hidden_folds(history: History) -> list[str]:
    if not (point := next(upright_points(history), None)):
        return []
    return [
        f"near {history.leg.where(point)} the branch is upright within its errors, so it may hide "
        "a pair of folds and an unstable stretch; a smaller continuation.tolerance would tell"
    ]
