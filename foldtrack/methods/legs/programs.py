"""Programs: generators that yield legs, and are sent what came of each.

A program never touches the rig, and a long one is short ones joined by `yield from`. It runs from
its beginning in every session. A leg that the journal shows complete is answered from there.
"""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from msgspec.structs import asdict, replace

from foldtrack.methods.continuation.space import usual_scale
from foldtrack.methods.legs.leg import (
    Capture,
    Check,
    FoldHeading,
    Leg,
    MoveTo,
    Pass,
    Recheck,
    Retrace,
)
from foldtrack.methods.legs.requests import Plan
from foldtrack.protocols.events import AnyEvent, Outcome, Status
from foldtrack.protocols.origin import Route, Setting, Vector

T = TypeVar("T")


@dataclass(frozen=True)
class LegResult:
    status: Status = "finished"
    reason: str = ""
    rule: str = ""  # as in an `End`; or "halted", if the branch had to be given up
    lap: int = 0  # of a pass, from 0
    folds: int = 0  # in a pass
    turns_back: bool = False  # whether it left out a part that a pass back would find
    arrival: tuple[Vector, Vector, bytes] | None = None  # of a move: parameters, series, waveform
    limited: bool = False  # whether it was a limit that halted the branch
    journal: Sequence[AnyEvent] = ()  # of a note: the run's events, which go on growing

    @property
    def outcome(self) -> Outcome:
        return Outcome(self.status, self.reason)


Program: TypeAlias = Generator[Leg, LegResult, T]


def conduct(program: Program[T], perform: Callable[[Leg], Plan[LegResult]]) -> Plan[T]:
    try:
        leg = next(program)
        while True:
            leg = program.send((yield from perform(leg)))
    except StopIteration as done:
        result: T = done.value
        return result


def whole_branch(leg: Leg) -> Program[Outcome]:
    """What a campaign asks for: its passes, the curves of any folds, and a check for drift."""
    last = yield from passes(leg)
    if leg.folds.parameter and last.rule not in ("hours", "halted"):
        last = yield from fold_curves(leg, last.folds)
    cut_short = last.status != "finished" or last.rule in ("points", "hours")
    wanted = leg.stop.recheck and leg.continuation.strategy == "adaptive"
    if wanted and leg.kind.returns_gently and not cut_short:
        yield leg.on(Recheck())
    return last.outcome


def alone(leg: Leg) -> Program[Outcome]:
    return (yield leg).outcome


def passes(leg: Leg) -> Program[LegResult]:
    last = yield leg.on(Pass())
    while last.rule not in ("points", "hours", "halted") and (
        last.turns_back or last.lap + 1 < leg.continuation.passes
    ):
        last = yield leg.on(Pass(after=last.reason))
    return last


def fold_curves(leg: Leg, count: int) -> Program[LegResult]:
    """Each fold of the branch, both ways. One that is lost does not end the others."""
    if not count:
        return LegResult("failed", "the branch has no fold to follow; widen [stop]")
    status: Status = "finished"
    reasons = []
    for curve in range(count):
        ends = []
        for heading in (-1, 1):
            result = yield leg.on(FoldHeading(curve, heading))
            status = "failed" if result.status == "failed" else status
            if result.rule in ("hours", "halted"):
                return LegResult(status, result.reason, result.rule)
            ends.append(result.reason)
        reasons.append(f"fold curve {curve}: {', and '.join(filter(None, ends))}")
    return LegResult(status, "; ".join(reasons))


def way_to(leg: Leg, *, checking: bool) -> Program[LegResult]:
    """To the start of a branch that sets out from an earlier run. Gives the last move's result.

    The rig is captured at that run's first orbit, which is stable, and steered along its route
    under its controller. From a point, each parameter that differs is then continued.
    """
    assert leg.origin
    routes, result = leg.origin.routes, LegResult()
    yield along(leg, routes[0]).on(Capture(routes[0]))
    if checking:
        yield along(leg, routes[0]).on(Check(routes[0]))
    ends = [(route.kind, route.parameters[0]) for route in routes[1:]]
    for route, (kind, goal) in zip(routes, [*ends, (leg.origin.kind, leg.parameters)], strict=True):
        result = yield along(leg, route).on(Retrace(route))
        if kind == "point":
            result = yield from _moves(leg, route, goal)
    return result


def along(leg: Leg, route: Route) -> Leg:
    """Under the settings with which an earlier run held a route."""
    # A device keeps the controller that it was armed with.
    # And one that was made for a card's much shorter delay would drive the rig away.
    timing = leg.origin and leg.origin.timing
    outdated = timing and leg.setup.latency > timing.latency + leg.setup.samples / 16
    kept: tuple[str, ...] = () if leg.setup.on_host and not outdated else ("control.", "start.")
    # And what this campaign says of the capture holds, as that is only ever made on a route.
    given = (f"start.{key}" for key, value in asdict(leg.start).items() if value is not None)
    kept = (*kept, *given)
    settings = {key: value for key, value in route.settings.items() if not key.startswith(kept)}
    return replace(leg.adopting(settings), parameters=route.parameters[0])


def _moves(leg: Leg, route: Route, goal: Vector) -> Program[LegResult]:
    """From the end of a route to these parameters, one at a time."""
    parameters, coefficients, result = route.parameters[-1], route.coefficients[-1], LegResult()
    own = leg.continuation
    for slot, name in enumerate(leg.setup.names):
        if math.isclose(parameters[slot], goal[slot], rel_tol=1e-9) or name in leg.kind.frees:
            continue
        keys: dict[str, Setting] = {"parameter": name, "orbits": own.orbits}
        if name != route.settings["continuation.parameter"]:
            scale = usual_scale(parameters[slot], None) if slot != 1 else parameters[1] / 10
            same = name == own.parameter
            keys["parameter_scale"] = leg.space.parameter_scales[0] if same else scale
            keys["lag"] = (same and own.lag) or 0.0
        move = along(leg, route).adopting({f"continuation.{k}": v for k, v in keys.items()})
        result = yield replace(move, parameters=parameters, course=MoveTo(coefficients, goal[slot]))
        assert result.arrival
        parameters, coefficients, _ = result.arrival
    return result
