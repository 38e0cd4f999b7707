"""The legs on the way to a point of an earlier run, of which `way_to` is the program."""

import math
from functools import partial

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.evidence import CERTAIN
from foldtrack.methods.legs.curves.parameter_move import ParameterMove
from foldtrack.methods.legs.leg import Capture, Check, Leg, MoveTo, Retrace
from foldtrack.methods.legs.programs import LegResult, conduct, way_to
from foldtrack.methods.legs.requests import Plan, Setback
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.capturing import capture
from foldtrack.methods.legs.steps.travelling import travel
from foldtrack.methods.packing import unpack, vector
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Failure, Guess
from foldtrack.protocols.origin import Route


def positions_of(space: Space, route: Route) -> list[Array]:
    """In a space that may have more or fewer harmonics."""
    count = space.size - space.split
    return [
        space.position(parameters, (*coefficients, *[0.0] * count)[:count])
        for parameters, coefficients in zip(route.parameters, route.coefficients, strict=True)
    ]


def arrive(session: Session, *, checking: bool) -> Plan[Array]:
    """Capture the rig, and take it to the branch's start. That is the position returned."""
    leg = session.leg
    try:
        last = yield from conduct(way_to(leg, checking=checking), partial(_perform, session))
    finally:
        session.take(leg)
    position = leg.origin_position()
    if last.arrival:
        parameters, _, response = last.arrival
        reference = project(unpack(response), leg.control.harmonics)
        position = leg.space.position(parameters, reference.tolist())
    yield from travel(session.rig, [position])
    return position


def _perform(session: Session, leg: Leg) -> Plan[LegResult]:
    assert leg.origin
    session.take(leg)
    space = leg.space
    match leg.course:
        case Capture(route):
            yield from capture(session.rig, positions_of(space, route)[0])
        case Check(route) if not (yield from _has_orbit(session, positions_of(space, route)[0])):
            raise RigError(
                f"the way to {leg.origin.place} begins at an orbit that this rig does not have. It "
                "is another rig, or it has changed; measure the earlier branch again"
            )
        case Retrace(route):
            yield from travel(session.rig, positions_of(space, route))
        case MoveTo(coefficients, value):
            move = ParameterMove(session, space.position(leg.parameters, coefficients), value)
            found = yield from move.carry_out(f"from {leg.origin.place}")
            assert found.measurement
            end, response = np.array(found.position), found.measurement.response
            return LegResult(arrival=(space.parameters(end), space.coefficients(end), response))
    return LegResult()


def _has_orbit(session: Session, start: Array) -> Plan[bool]:
    """Whether this is the rig of the earlier run, while it is still on a stable orbit."""
    leg = session.rig.leg
    settings, fixed = leg.continuation, tuple(map(vector, leg.kind.held(start)))
    found = yield from session.correct(Guess(vector(start), fixed, 2 * settings.step))
    if isinstance(found, Failure):
        if found.cause != "diverged":
            raise Setback(found)
        return False
    moved = np.subtract(found.position, start)
    moved[leg.space.split] *= not leg.kind.has_zero
    # The earlier point's error is not kept, but was below the tolerance.
    return length(moved) < CERTAIN * math.hypot(distance_error(found), settings.tolerance / 2)
