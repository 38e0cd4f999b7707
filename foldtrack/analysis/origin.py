"""Reaching a campaign's start along the routes of the earlier runs, as the rig does.

Each route is a problem of its own, with that run's parameter, kind of orbit and period. One hands
its last orbit to the next in the plant's units, as a `Start`.
"""

import math
from dataclasses import replace as replace_fields

from msgspec.structs import replace

from foldtrack.analysis import switching
from foldtrack.analysis.approach import STEP, tracer_for
from foldtrack.analysis.conditions import FixedPhase
from foldtrack.analysis.curve import ModelCurve
from foldtrack.analysis.model import Model, ModelError
from foldtrack.analysis.route import Track, bifurcation_at, end_of
from foldtrack.analysis.scales import with_scales
from foldtrack.analysis.shooting import ACCURACY, PARAMETER, Start
from foldtrack.analysis.start import state_scales
from foldtrack.analysis.tracer import Tracer
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.corrector import result_of
from foldtrack.methods.continuation.problem import follow
from foldtrack.protocols.campaign import (
    Campaign,
    Stop,
    parameter_names,
    start_parameters,
    with_keys,
)
from foldtrack.protocols.messages import Vector
from foldtrack.protocols.origin import Kind, Route

# The integration error on the way, in scales. No orbit of it is reported.
COARSE = 1e-6
_TAKEN = ("parameter", "orbits", "period_multiple", "step", "parameter_scale", "response_scale")


class _Blocked(ModelError):
    """The orbit does not exist at the parameter that it is to be moved to."""


def tracer_from_origin(campaign: Campaign) -> Tracer:
    assert campaign.origin
    origin, own = campaign.origin, with_scales(campaign)
    try:
        tracer = tracer_for(_campaign_of(own, origin.routes[0]))
        for before, route in zip(origin.routes, origin.routes[1:], strict=False):
            leg = _campaign_of(own, route)
            tracer = _tracer(leg, _set_out(tracer, before, route.kind, leg, route), COARSE)
        return _tracer(own, _set_out(tracer, origin.routes[-1], origin.kind, own, None), ACCURACY)
    except ModelError as error:
        raise ModelError(f"the model cannot start from {origin.place}: {error}") from error


def _at(campaign: Campaign, parameters: Vector) -> Campaign:
    amplitude, frequency, *constants = parameters
    plant = campaign.plant | dict(zip(parameter_names(campaign)[2:], constants, strict=True))
    forcing = replace(campaign.forcing, amplitude=amplitude, frequency=frequency)
    return replace(campaign, forcing=forcing, plant=plant)


def _campaign_of(campaign: Campaign, route: Route) -> Campaign:
    settings = {key: route.settings[key] for key in (f"continuation.{name}" for name in _TAKEN)}
    return with_keys(_at(replace(campaign, stop=Stop()), route.parameters[0]), settings)


def _tracer(campaign: Campaign, start: Start, accuracy: float) -> Tracer:
    """With the states in this campaign's scales, and free of the phase that a backbone held."""
    model = Model(_at(campaign, start.parameters))
    scales, command = state_scales(model, start.motion.state)
    motion = replace_fields(start.motion, scales=scales, command=command)
    conditions = tuple(each for each in start.conditions if not isinstance(each, FixedPhase))
    return Tracer(campaign, accuracy, replace_fields(start, motion=motion, conditions=conditions))


def _set_out(
    tracer: Tracer, route: Route, kind: Kind, onward: Campaign, next_route: Route | None
) -> Start:
    """Follow `route` to its end, and guess the first orbit of the campaign `onward` from there."""
    shooting = tracer.shooting
    if kind == "point":
        return _moved(shooting.start_at(end_of(tracer, route).position), route, onward)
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


def _moved(start: Start, route: Route, campaign: Campaign) -> Start:
    """To the campaign's start, one parameter after the other, and its continued one last."""
    names, goals = parameter_names(campaign), start_parameters(campaign)
    continued = campaign.continuation.parameter
    for slot, name in sorted(enumerate(names), key=lambda entry: entry[1] == continued):
        solved_for = name == "frequency" and (not leg_of(campaign).kind.forced)
        if solved_for or math.isclose(start.parameters[slot], goals[slot], rel_tol=1e-9):
            continue
        try:
            start = _move(start, campaign, slot, goals[slot])
        except _Blocked:
            # A point measured at a fold may lie just beyond the model's. The nearest orbit will do.
            if name != continued or not math.isclose(route.parameters[-1][slot], goals[slot]):
                raise
    return start


def _move(start: Start, campaign: Campaign, slot: int, goal: float) -> Start:
    name, here = parameter_names(campaign)[slot], start.parameters[slot]
    scale, side = max(abs(goal - here), abs(here) / 100), math.copysign(1.0, goal - here)
    settings = replace(campaign.continuation, parameter=name, parameter_scale=scale, step=STEP)
    tracer = _tracer(replace(_at(campaign, start.parameters), continuation=settings), start, COARSE)
    curve = _Move(tracer, Edge(PARAMETER, goal / scale, side, "there"))
    if result_of(follow(curve)).rule != "edge":
        furthest = side * max(side * orbit.parameters[slot] for orbit in curve.orbits)
        raise _Blocked(
            f"on the way to {name} = {goal:g} its orbit ends in a fold, near {furthest:.4g}; "
            "start from another point, or nearer to this one"
        )
    return tracer.shooting.start_at(curve.orbits[-1].position)


class _Move(ModelCurve):
    """Towards an edge of the parameter, for as long as that does not turn back."""

    def __init__(self, tracer: Tracer, goal: Edge) -> None:
        super().__init__(tracer, tracer.first, goal.side * tracer.upward, [goal])
        self._side = goal.side

    def ended(self) -> str:
        return (
            "a fold" if self._side * self.orbits[-1].tangent(self._heading)[PARAMETER] < 0 else ""
        )
