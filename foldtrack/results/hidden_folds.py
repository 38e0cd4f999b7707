"""Stretches of a branch that may hold two folds too close together to tell apart."""

import math
from itertools import pairwise

from foldtrack.logs.history import History
from foldtrack.methods.continuation.folds import SIDE
from foldtrack.methods.evidence import CLEAR, MEASURABLE
from foldtrack.results.tables import INTERVAL


def hidden_folds(history: History) -> list[str]:
    """A warning if the response moves while the parameter stands still, away from any fold."""
    if history.job != "branch" or history.legs or not history.leg.kind.can_be_examined:
        return []
    leg, folds = history.leg, [fold.after for fold in history.bifurcations if fold.kind == "fold"]
    slot, scale = leg.space.slots[0], leg.space.parameter_scales[0]
    # The last points may lie on a fold that the run has yet to pass.
    for one, other in pairwise(history.points[:-SIDE] if leg.law.steerable else ()):
        if not (one.parameter_error and other.parameter_error):
            continue
        error = math.hypot(one.parameter_error, other.parameter_error)
        still = abs(other.parameters[slot] - one.parameters[slot]) < INTERVAL * error
        rise = abs(other.response_amplitude - one.response_amplitude) / leg.scale
        alone = all(abs(one.number - after) >= SIDE for after in folds)
        if still and alone and one.lap == other.lap and rise > MEASURABLE * CLEAR * error / scale:
            return [
                f"near {leg.where(one)} the branch is upright within its errors, so it may hide a "
                "pair of folds and an unstable stretch; a smaller continuation.tolerance would tell"
            ]
    return []
