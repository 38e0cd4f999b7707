"""Steering the held rig through known positions."""

from collections.abc import Iterable

from foldtrack.methods.arrays import Array
from foldtrack.methods.legs.holding.controlled_rig import GLANCE, ControlledRig
from foldtrack.methods.legs.requests import Procedure

# Looks at one position of a route. They need not converge, as the next step checks the result.
_MOST_LOOKS = 6


def travel(rig: ControlledRig, route: Iterable[Array]) -> Procedure[None]:
    for position in route:
        for _ in range(_MOST_LOOKS):  # the rig must keep up, or it would cut the corners
            look = yield from rig.look(position, round(GLANCE * rig.slowness))
            if look.residual < rig.leg.continuation.step / 2:
                break
