"""Leaving a bifurcation on its other branch.

There the equations are singular, and the other branch leaves along their null vector v. Its first
point is sought in the plane v·(y − x) = h, which the old branch does not cross.
"""

from foldtrack.methods.arrays import Array, unit
from foldtrack.methods.continuation.arms import upward
from foldtrack.methods.legs.requests import Procedure
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.sources.adaptive import AdaptiveCorrector
from foldtrack.methods.legs.steps.retracing import positions_of

# h, in scales. Closer to the bifurcation the parameter has hardly any effect, and is hard to find.
_SIDESTEP = 0.08


def step_aside(session: Session, position: Array) -> Procedure[tuple[Array, list[Array]]]:
    """From the bifurcation: a guess on the other branch, and the directions to hold there."""
    leg, space, origin = session.leg, session.space, session.leg.origin
    assert origin
    session.take(leg)
    size, pinned = _SIDESTEP, [space.axis(index) for index in space.pinned]
    if origin.kind != "branch-point":
        size = max(size, (leg.stop.response_amplitude or (0.0,))[0] / space.response_scale)
    if origin.kind == "hopf":  # any phase will do
        held = [space.axis(space.split + 1), space.axis(space.split + 2)]
        return position + size * held[0], [*held, *pinned]
    along = space.axis(0)
    if origin.kind == "branch-point":
        behind = positions_of(space, origin.routes[-1])[-3:]
        along = unit(behind[-1] - behind[0])
    corrector = AdaptiveCorrector(session.rig, session.probed)
    aside = yield from corrector.null_vector(position, [along, *pinned])
    aside *= upward(aside[space.split :]) * leg.way
    return position + size * aside, [aside, *pinned]
