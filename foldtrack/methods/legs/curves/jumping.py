"""Foreseeing a jump from the last three points of a stepped sine.

Towards a fold, the slope of the parameter against the response falls evenly to 0. From the fold of
a cubic spring, an undamped rig swings out to three times its amplitude. A damped one cannot pass
its peak, which is the diameter of the circle through 0 on which a mode's responses lie, however its
stiffness changes.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.space import Space

SWING = 3.0
# A fold is near within this share of the amplitude. On a linear peak's flank it seems twice as far.
NEAR = 0.2


def to_fold(three: Array) -> tuple[float, float]:
    """How far the response has yet to move, and the slope so far. Positions are in the rows."""
    chords = np.diff(three, axis=0)
    moves = np.linalg.norm(chords[:, 1:], axis=1)
    if len(moves) < 2 or not moves.all():
        return math.inf, 0.0
    earlier, slope = abs(chords[:, 0]) / moves
    if slope >= earlier:
        return math.inf, slope
    return (slope / (earlier - slope) * moves.sum() - moves[1]) / 2, slope


def swelling(space: Space, three: Array, guess: Array) -> float:
    """The factor by which the motion may grow if the step to a guess may end in a jump; else 1."""
    left = max(to_fold(three)[0], 0.0)
    first, last = (complex(*position[space.fundamental]) for position in three[[0, -1]])
    near = max(NEAR * abs(last), length((guess - three[-1])[1:]))
    if not (left < near and 0 < abs(first) < abs(last)):
        return 1.0
    forcings = [space.parameters(position)[0] for position in three[[0, -1]]]
    ratio = first / last * forcings[1] / (forcings[0] or 1.0)
    peak = abs(ratio - 1) * abs(ratio) / abs(ratio.imag) if ratio.imag else math.inf
    return min(SWING * (1 + left / abs(last)), peak)
