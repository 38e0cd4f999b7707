"""Getting to the start of a branch that sets out from an earlier run.

The rig is captured at that run's first orbit, which is stable, and steered along its route under
its controller. From a point, each parameter that differs is then continued to its new value. At a
bifurcation the equations are singular, and the other branch leaves along their null vector v. Its
first point is sought in the plane v·(y − x) = h, which the old branch does not cross.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.experiment.adaptive import AdaptiveCorrector
from foldtrack.methods.experiment.confirmation import CHANGED, has_zero
from foldtrack.methods.experiment.controlled_rig import ControlledRig, Setback
from foldtrack.methods.experiment.dialogues import Procedure
from foldtrack.methods.experiment.first_orbit import held_parameters, origin_position
from foldtrack.methods.experiment.journeys import capture, travel
from foldtrack.methods.experiment.moving import Move
from foldtrack.methods.packing import unpack, vector
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.campaign import (
    Settings,
    is_self_excited,
    parameter_names,
    start_parameters,
    usual_scale,
)
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Failure, Guess, Solution
from foldtrack.protocols.origin import Origin, Route, Setting, Vector

#: Puts the rig under the campaign's settings, with these in the place of its own. Any parameters
#: that are given hold for those that the settings do not continue.
Borrow: TypeAlias = Callable[[dict[str, Setting], Vector], tuple[ControlledRig, AdaptiveCorrector]]

# h, in scales. Closer to the bifurcation the parameter has hardly any effect, and is hard to find.
SIDESTEP = 0.08
# continuation.direction picks the side by the mean, if that has this share of v, and else by the
# largest coefficient.
BY_THE_MEAN = 0.3


def positions_of(space: Space, route: Route) -> list[Array]:
    """In a space that may have more or fewer harmonics."""
    count = space.size - space.split
    return [
        space.position(parameters, (*coefficients, *[0.0] * count)[:count])
        for parameters, coefficients in zip(route.parameters, route.coefficients, strict=True)
    ]


class Approach:
    def __init__(self, campaign: Settings, origin: Origin, borrow: Borrow) -> None:
        self._campaign, self._origin, self._borrow = campaign, origin, borrow

    def root(self) -> tuple[ControlledRig, Array]:
        """The rig as the first run held it, and that run's stable start."""
        rig, _ = self._under(self._origin.routes[0])
        return rig, positions_of(rig.space, self._origin.routes[0])[0]

    def _under(
        self, route: Route, start: Vector = (), **others: Setting
    ) -> tuple[ControlledRig, AdaptiveCorrector]:
        settings = route.settings | {f"continuation.{key}": v for key, v in others.items()}
        if self._campaign.rig.loop == "device":  # which keeps the controller that it was armed with
            settings = {k: v for k, v in settings.items() if not k.startswith(("control", "start"))}
        return self._borrow(settings, start or route.parameters[0])

    def arrive(self, *, checking: bool) -> Procedure[Array]:
        """Capture the rig, and take it to the campaign's start. That is the position returned."""
        origin, routes = self._origin, self._origin.routes
        rig, start = self.root()
        yield from capture(rig, start)
        if checking:
            yield from self._check(*self._under(routes[0]), start)
        ends = [(route.kind, route.parameters[0]) for route in routes[1:]]
        ends.append((origin.kind, start_parameters(self._campaign)))
        for route, (kind, following) in zip(routes, ends, strict=True):
            rig, _ = self._under(route)
            yield from travel(rig, positions_of(rig.space, route))
            moved = (yield from self._move(route, following)) if kind == "point" else None
        rig, _ = self._borrow({}, ())
        position = origin_position(self._campaign)
        if moved:
            parameters, response = moved
            position = rig.space.position(
                parameters, project(response, rig.campaign.control.harmonics).tolist()
            )
        yield from travel(rig, [position])
        return position

    def _check(
        self, rig: ControlledRig, corrector: AdaptiveCorrector, start: Array
    ) -> Procedure[None]:
        """That this is the rig of the earlier run, while it is still on a stable orbit."""
        settings, fixed = rig.campaign.continuation, held_parameters(rig.campaign, start)
        found = yield from corrector.solve(
            Guess(vector(start), tuple(map(vector, fixed)), 2 * settings.step)
        )
        if isinstance(found, Failure) and found.cause != "diverged":
            raise Setback(found)
        if isinstance(found, Solution):
            moved = np.subtract(found.position, start)
            moved[rig.space.split] *= not has_zero(rig.campaign)
            # The earlier point's error is not kept, but was below the tolerance.
            if length(moved) < CHANGED * math.hypot(distance_error(found), settings.tolerance / 2):
                return
        raise RigError(
            f"the way to {self._origin.place} begins at an orbit that this rig does not have. It "
            "is another rig, or it has changed; measure the earlier branch again"
        )

    def _move(self, route: Route, goal: Vector) -> Procedure[tuple[Vector, Array] | None]:
        """From the end of a route to these parameters. The orbit there, if any had to move."""
        parameters, coefficients, moved = route.parameters[-1], route.coefficients[-1], None
        free = is_self_excited(self._campaign)
        orbits = self._campaign.continuation.orbits if free else "forced"
        for slot, name in enumerate(parameter_names(self._campaign)):
            if math.isclose(parameters[slot], goal[slot], rel_tol=1e-9) or (free and slot == 1):
                continue
            others: dict[str, Setting] = {"parameter": name, "orbits": orbits}
            if name != route.settings["continuation.parameter"]:
                own = name == self._campaign.continuation.parameter
                scale = usual_scale(parameters[slot], None) if slot != 1 else parameters[1] / 10
                others["parameter_scale"] = (
                    Space(self._campaign).parameter_scales[0] if own else scale
                )
                others["lag"] = (own and self._campaign.continuation.lag) or 0.0
            rig, corrector = self._under(route, parameters, **others)
            move = Move(rig, corrector, rig.space.position(parameters, coefficients), goal[slot])
            found = yield from move.carry_out(f"from {self._origin.place}, {name}")
            end = np.array(found.position)
            parameters, coefficients = rig.space.parameters(end), rig.space.coefficients(end)
            assert found.measurement
            moved = parameters, unpack(found.measurement.response)
        return moved

    def step_aside(self, position: Array) -> Procedure[tuple[Array, list[Array]]]:
        """From the bifurcation: a guess on the other branch, and the directions to hold there."""
        rig, corrector = self._borrow({}, ())
        space, campaign = rig.space, rig.campaign
        size = SIDESTEP
        if self._origin.kind != "branch-point":
            size = max(size, (campaign.stop.response_amplitude or (0.0,))[0] / space.response_scale)
        if self._origin.kind == "hopf":  # any phase will do
            held = [space.axis(space.split + 1), space.axis(space.split + 2)]
            return position + size * held[0], [*held, *map(space.axis, space.pinned)]
        along = space.axis(0)
        if self._origin.kind == "branch-point":
            behind = positions_of(space, self._origin.routes[-1])[-3:]
            along = unit(behind[-1] - behind[0])
        pinned = [space.axis(index) for index in space.pinned]
        aside = yield from corrector.null_vector(position, [along, *pinned])
        mean, response = aside[space.split], aside[space.split :]
        leading = mean if abs(mean) > BY_THE_MEAN else response[np.argmax(abs(response))]
        aside *= math.copysign(1.0, leading) * (
            1 if campaign.continuation.direction == "up" else -1
        )
        return position + size * aside, [aside, *pinned]
