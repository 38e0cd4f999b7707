"""Reaching a campaign's start along the routes of the earlier runs, as the rig does.

Each route is a problem of its own, with that run's parameter, kind of orbit and period. One hands
its last orbit to the next in the plant's units, as a `Seed`.
"""

import math

from msgspec.structs import replace

from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.plant.scales import with_scales
from foldtrack.analysis.solver.curve import Towards
from foldtrack.analysis.solver.shooting import PARAMETER, Seed
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.analysis.starts import switching
from foldtrack.analysis.starts.first_orbit import tracer_for
from foldtrack.analysis.starts.from_rest import STEP
from foldtrack.analysis.starts.retracing import Track, bifurcation_at, end_of
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.protocols.campaign import (
    Campaign,
    Stop,
    parameter_names,
    with_keys,
)
from foldtrack.protocols.messages import Vector
from foldtrack.protocols.origin import Kind, Route

# The integration error on the way, in scales. No orbit of it is reported.
COARSE = 1e-6


class _Blocked(ModelError):
    """The orbit does not exist at the parameter that it is to be moved to."""


def tracer_from_origin(campaign: Campaign) -> Tracer:
    assert campaign.origin
    origin, own = campaign.origin, with_scales(campaign)
    try:
        tracer = tracer_for(_campaign_of(own, origin.routes[0]))
        for before, route in zip(origin.routes, origin.routes[1:], strict=False):
            leg = _campaign_of(own, route)
            tracer = Tracer(leg, _set_out(tracer, before, route.kind, leg, route), COARSE)
        return Tracer(own, _set_out(tracer, origin.routes[-1], origin.kind, own, None))
    except ModelError as error:
        raise ModelError(f"the model cannot start from {origin.place}: {error}") from error


def _at(campaign: Campaign, parameters: Vector) -> Campaign:
    amplitude, frequency, *constants = parameters
    plant = campaign.plant | dict(zip(parameter_names(campaign)[2:], constants, strict=True))
    forcing = replace(campaign.forcing, amplitude=amplitude, frequency=frequency)
    return replace(campaign, forcing=forcing, plant=plant)


def _campaign_of(campaign: Campaign, route: Route) -> Campaign:
    """With the settings that the earlier run had."""
    return with_keys(_at(replace(campaign, stop=Stop()), route.parameters[0]), route.settings)


def _set_out(
    tracer: Tracer, route: Route, kind: Kind, onward: Campaign, next_route: Route | None
) -> Seed:
    """Follow `route` to its end, and guess the first orbit of the campaign `onward` from there."""
    shooting = tracer.shooting
    if kind == "point":
        return _moved(shooting.seed_at(end_of(tracer, route).position), route, onward)
    orbit, heading = bifurcation_at(tracer, route, "torus" if kind == "hopf" else kind)
    if kind == "hopf":
        return switching.newborn_cycle(shooting, orbit)
    if kind == "period-doubling":
        return switching.doubled(shooting, orbit)
    arm = switching.crossing_direction(shooting, orbit, heading)
    if next_route:
        up = Track(tracer, next_route).leads(orbit.position, arm)
    else:
        up = onward.continuation.direction == "up"
    return switching.on_the_arm(shooting, orbit, arm if up else -arm)


def _moved(seed: Seed, route: Route, campaign: Campaign) -> Seed:
    """To the campaign's start, one parameter after the other, and its continued one last."""
    leg, continued = leg_of(campaign), campaign.continuation.parameter
    for slot, name in sorted(enumerate(leg.setup.names), key=lambda entry: entry[1] == continued):
        goal = leg.parameters[slot]
        if name in leg.kind.frees or math.isclose(seed.parameters[slot], goal, rel_tol=1e-9):
            continue
        try:
            seed = _move(seed, campaign, slot, goal)
        except _Blocked:
            # A point measured at a fold may lie just beyond the model's. The nearest orbit will do.
            if name != continued or not math.isclose(route.parameters[-1][slot], goal):
                raise
    return seed


def _move(seed: Seed, campaign: Campaign, slot: int, goal: float) -> Seed:
    name, here = parameter_names(campaign)[slot], seed.parameters[slot]
    scale, side = max(abs(goal - here), abs(here) / 100), math.copysign(1.0, goal - here)
    settings = replace(campaign.continuation, parameter=name, parameter_scale=scale, step=STEP)
    tracer = Tracer(replace(_at(campaign, seed.parameters), continuation=settings), seed, COARSE)
    edge = Edge(PARAMETER, goal / scale, side, "there")
    curve = Towards(tracer, tracer.first, edge.outward(tracer.first.position), edge)
    if curve.followed().rule != "edge":
        furthest = side * max(side * orbit.parameters[slot] for orbit in curve.orbits)
        raise _Blocked(
            f"on the way to {name} = {goal:g} its orbit ends in a fold, near {furthest:.4g}; "
            "start from another point, or nearer to this one"
        )
    return tracer.shooting.seed_at(curve.orbits[-1].position)
