"""The Hopf point into which a limit cycle shrinks.

No cycle can be held there, as it has no size. But the parameter and the frequency are smooth
functions of the squared amplitude, so the last points are extrapolated to where that is 0.
"""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.folds import SHARED
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.protocols.events import Bifurcation, Point

# The last point is no larger than this share of the largest, or it says too little of the end.
NEAR = 0.25
# The last points that are fitted: the fewest, and the most.
FEWEST, MOST = 4, 6
# The share of its size by which a cycle may shrink in a step, so that those points lie close.
SHRINKING = 0.17


def longest_step(space: Space, stepper: Stepper, share: float = SHRINKING) -> float:
    """That in which the fundamental loses no more than this share of its size."""
    size = stepper.position[space.fundamental]
    rate = -float(unit(size) @ stepper.tangent[space.fundamental])
    return share * length(size) / rate if rate > 0 else math.inf


def hopf_point(space: Space, points: Sequence[Point], largest: float) -> Bifurcation | None:
    """From the last points of a pass, whose cycles shrink; None if they stay too large."""
    sizes = np.array([point.response_amplitude for point in points])
    shrinking = np.append(np.diff(sizes[::-1]) > 0, False)
    count = min(int(np.argmin(shrinking)) + 1, MOST)
    if count < FEWEST or sizes[-1] > NEAR * largest:
        return None
    last, squares = points[-count:], (sizes[-count:] / sizes[-count]) ** 2
    errors = np.array([p.distance_error + 1e-9 for p in last])
    positions = np.array([space.locate(point) for point in last])
    ends = [_end(squares, errors, degree) for degree in (2, 3 if count > FEWEST else 1)]
    position = ends[0] @ positions
    position[space.split + 1 :] = 0.0
    flaw = (ends[1] - ends[0]) @ positions[:, 0]
    error = math.hypot(length(ends[0] * errors), flaw, SHARED * errors.min())
    return Bifurcation(
        kind="hopf",
        lap=last[-1].lap,
        after=last[-1].number,
        parameters=space.parameters(position),
        coefficients=space.coefficients(position),
        response_amplitude=0.0,
        parameter_error=error * space.parameter_scales[0],
    )


def _end(squares: Array, errors: Array, degree: int) -> Array:
    """The weights that give a fitted polynomial's value at 0."""
    powers = np.vander(squares, degree + 1, increasing=True)
    return np.asarray(np.linalg.pinv(powers / errors[:, None])[0] / errors)
