"""Whether the rig is still sound, judged with no feedback: it must repeat its first point."""

import math

from foldtrack.methods.arrays import length
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.evidence import CERTAIN, RESTLESS
from foldtrack.methods.identify.shaker import Aim
from foldtrack.methods.legs.recovery.diagnosis import REPEATS
from foldtrack.methods.legs.requests import Halt, Plan
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.sources.dwelling import Dwell
from foldtrack.methods.legs.steps.starting import first_orbit
from foldtrack.protocols.events import Point
from foldtrack.protocols.messages import Failure


def start_has_moved(session: Session, first: Point) -> Plan[str]:
    """How the free rig fails to repeat the first point, even from rest; empty if it does not."""
    leg, space, position = session.leg, session.space, session.space.locate(first)
    if session.is_slow or not (leg.kind.returns_gently or leg.start.spin_up):
        return ""
    motion = slice(space.split + leg.kind.has_zero, None)
    for resting in (False, True):
        if resting and not leg.start.spin_up:
            rest = Dwell(session.rig, position, Aim(leg.setup.idle_amplitude))
            yield from session.attempt(rest.settle())
        found = yield from session.attempt(first_orbit(session))
        if isinstance(found, Failure):
            finding = found.detail
            continue
        moved, size = found.position - position, length(position[motion])
        noise = CERTAIN * math.hypot(first.distance_error, distance_error(found))
        allowed = REPEATS * size if leg.kind.has_zero else leg.continuation.tolerance
        elsewhere = leg.kind.has_zero and abs(moved[space.split]) > RESTLESS  # as in another well
        if elsewhere or length(moved[motion]) < max(noise, allowed):
            return ""
        finding = f"the response there has changed by {length(moved[motion]) / size:.0%}"
    return f"the first point, at {leg.where(first)}, no longer holds: {finding}"


def check_start(session: Session, first: Point) -> Plan[None]:
    if finding := (yield from start_has_moved(session, first)):
        raise Halt(
            "failed", f"{finding}. The amplifier, the sensor or the specimen has failed or changed"
        )
