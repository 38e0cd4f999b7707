"""The window in which a curve is followed, and landing exactly on its edge."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.packing import vector
from foldtrack.protocols.campaign import Range, Settings
from foldtrack.protocols.messages import Guess

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Edge:
    """One coordinate of a position may go up to `value` (side +1), or down to it (side −1)."""

    index: int
    value: float
    side: float
    reason: str

    def room(self, position: Array) -> float:
        return self.side * float(self.value - position[self.index])

    def reached(self, stepper: Stepper) -> bool:
        """Whether the curve is at or beyond the edge, and heading outwards."""
        there = self.room(stepper.position) <= _ROUNDING
        return there and bool(self.side * stepper.tangent[self.index] > 0)


def edges_of(index: int, bounds: Range | None, scale: float, name: str, key: str) -> list[Edge]:
    return [
        Edge(index, bound / scale, side, f"{name} reached {bound:g}, the end of {key}")
        for side, bound in zip((-1.0, 1.0), bounds or (), strict=False)
    ]


def stop_edges(campaign: Settings, space: Space) -> list[Edge]:
    stop, name = campaign.stop, campaign.continuation.parameter
    return [
        *edges_of(0, stop.parameter, space.parameter_scales[0], name, "stop.parameter"),
        *edges_of(space.split, stop.mean, space.response_scale, "the mean", "stop.mean"),
    ]


def edge_reached(stepper: Stepper, edges: Iterable[Edge]) -> str:
    return next((edge.reason for edge in edges if edge.reached(stepper)), "")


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
        position = np.array(guess.position)
        position[edge.index] = edge.value
        across = edge.side * np.eye(len(position))[edge.index]
        return Guess(vector(position), (vector(across), *guess.fixed[1:]), guess.reach)
    return guess
