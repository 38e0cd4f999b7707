"""The window in which a curve is followed, and landing exactly on its edge.

A step that would cross an edge is cut short, and its corrector holds that coordinate in place of
the arclength. If a corrector carries a point over an edge, the point is solved again in that way.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.packing import vector
from foldtrack.protocols.campaign import Limits, Range, Stop
from foldtrack.protocols.messages import Guess, Solution

_ROUNDING = 1e-9
# A correction along a radial edge leaves its circle. This share of the radius allows for 8°.
_ROUND = 0.01


@dataclass(frozen=True)
class Edge:
    """One coordinate of a position may go up to `value` (side +1), or down to it (side −1).

    On a `radial` edge that coordinate is an amplitude: the length of entry `index` and the next.
    """

    index: int
    value: float
    side: float
    reason: str
    radial: bool = False

    def outward(self, position: Array) -> Array:
        """The unit normal."""
        normal = np.eye(len(position))[self.index]
        if self.radial and (pair := position[self.index : self.index + 2]).any():
            normal[self.index : self.index + 2] = unit(pair)
        return np.asarray(self.side * normal)

    def room(self, position: Array) -> float:
        return self.side * self.value - float(self.outward(position) @ position)

    def reached(self, stepper: Stepper) -> bool:
        """Whether the curve is at or beyond the edge, and heading outwards."""
        there = self.room(stepper.position) <= _ROUNDING + _ROUND * self.radial * self.value
        return there and bool(self.outward(stepper.position) @ stepper.tangent > 0)


def edges_of(
    index: int, bounds: Range | None, scale: float, name: str, key: str, *, radial: bool = False
) -> list[Edge]:
    return [
        Edge(index, bound / scale, side, f"{name} reached {bound:g}, the end of {key}", radial)
        for side, bound in zip((-1.0, 1.0), bounds or (), strict=False)
        if bound > 0 or not radial
    ]


def stop_edges(space: Space, name: str, stop: Stop, limits: Limits) -> list[Edge]:
    """For a branch in the parameter `name`."""
    unforced = [
        Edge(index, 0.0, -1.0, "the forcing's amplitude reached 0")
        for index, slot in enumerate(space.slots)
        if slot == 0
    ]
    sizes = stop.response_amplitude, space.response_scale
    named = "the response amplitude", "stop.response_amplitude"
    edges = [
        *edges_of(0, stop.parameter, space.parameter_scales[0], name, "stop.parameter"),
        *edges_of(space.split, stop.mean, space.response_scale, "the mean", "stop.mean"),
        *edges_of(space.split + 1, *sizes, *named, radial=True),
        *unforced,
    ]
    if index := space.free_frequency:  # only its limits bound that
        scale = space.parameter_scales[index]
        edges += edges_of(index, limits.frequency, scale, "the frequency", "limits.frequency")
    return edges


def edge_reached(stepper: Stepper, edges: Iterable[Edge]) -> str:
    return next((edge.reason for edge in edges if edge.reached(stepper)), "")


def has_shrunk(stepper: Stepper, edges: Iterable[Edge]) -> bool:
    """Whether the curve has come down to a least amplitude."""
    return any(edge.radial and edge.side < 0 and edge.reached(stepper) for edge in edges)


def bounded_guess(stepper: Stepper, edges: Iterable[Edge]) -> Guess:
    """The next guess; on an edge, and held to it, if a whole step would cross that."""
    guess = stepper.guess()
    for edge in edges:
        room = edge.room(stepper.position)
        used = room - edge.room(np.array(guess.position))
        if room <= _ROUNDING or used < 0.2 * stepper.step or room >= 1.4 * used:
            continue
        if room > used:
            return stepper.guess(stepper.step * room / used / 2)  # two even steps, not a sliver
        guess = stepper.guess(stepper.step * room / used)
        return _held_to(edge, np.array(guess.position), guess)
    return guess


def back_to_edge(
    last: Array, edges: Iterable[Edge], guess: Guess, solution: Solution
) -> Guess | None:
    """The guess where the step from `last` to the solution first crossed an edge, if it did."""
    found, spread = np.array(solution.position), np.array(solution.spread)
    # Solving a point again would gain nothing, if it overshoots by no more than its error.
    crossed = [
        (edge.room(last) / (edge.room(last) - edge.room(found)), edge)
        for edge in edges
        if min(edge.room(last), -edge.room(found))
        > _ROUNDING + LIKELY * length(spread @ edge.outward(found))
    ]
    if not crossed:
        return None
    share, edge = min(crossed, key=itemgetter(0))
    return _held_to(edge, last + share * (found - last), guess)


def _held_to(edge: Edge, position: Array, guess: Guess) -> Guess:
    across = edge.outward(position)
    if edge.radial:
        position = position + edge.room(position) * across
    else:
        position[edge.index] = edge.value
    return Guess(vector(position), (vector(across), *guess.fixed[1:]), guess.reach)
