"""The orbits at which a chart is computed."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from foldtrack.analysis.branch.tracing import ModelBranch, trace
from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.solver.curve import Towards
from foldtrack.analysis.solver.shooting import MEAN, ModelOrbit
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.protocols.campaign import Stop
from foldtrack.protocols.errors import InputError

# A mean that spans fewer response scales than this says nothing about the position.
LEAST_SPAN = 1e-3
# Steps beyond an end of the campaign's branch, in search of a mean.
FARTHEST = 200


@dataclass(frozen=True)
class Stations:
    orbits: list[ModelOrbit]
    by_mean: bool  # whether a position is the mean; if not, it is the arclength, in scales
    positions: Array
    means: Array
    parameters: Array  # the continued one
    folds: list[float]  # as positions
    shortfall: str  # why the branch ended early, if it did


def choose_stations(tracer: Tracer, means: Sequence[float], count: int) -> Stations:
    """The first orbit with each of `means`; without any, `count` orbits evenly along the branch."""
    branch = trace(tracer)
    if len(branch.orbits) < 2:
        raise ModelError(f"there is no branch to chart: {branch.reason}")
    along = np.array([orbit.mean for orbit in branch.orbits])
    varies = np.ptp(along) > LEAST_SPAN * tracer.campaign.continuation.response_scale
    if means and not varies:
        raise InputError(
            f"--means cannot pick orbits here: the mean stays at {round(along[0], 6) + 0:g} along "
            "the branch; leave it out, and the chart covers the whole branch"
        )
    by_mean = bool(means) or bool(varies and abs(np.sign(np.diff(along)).mean()) == 1)
    if by_mean:
        positions = np.unique(means or np.linspace(along[0], along[-1], count))
        known = _extended(tracer, branch, positions)
        orbits = [_with_mean(tracer, known, mean) for mean in positions]
        marks = [fold.mean for _, fold in branch.folds]
    else:
        chords = [length(b.position - a.position) for a, b in pairwise(branch.orbits)]
        arcs = np.cumsum([0.0, *chords])
        positions = np.linspace(0, arcs[-1], count)
        places = np.interp(positions, arcs, np.arange(len(arcs)))
        indices = np.minimum(places.astype(int), len(chords) - 1)
        orbits = [
            tracer.between(branch.orbits[index], branch.orbits[index + 1], place - index)
            for index, place in zip(indices, places, strict=True)
        ]
        marks = [
            arcs[after] + length(fold.position - branch.orbits[after].position)
            for after, fold in branch.folds
        ]
    slot = tracer.shooting.space.slots[0]
    return Stations(
        orbits=orbits,
        by_mean=by_mean,
        positions=positions,
        means=positions if by_mean else np.array([orbit.mean for orbit in orbits]),
        parameters=np.array([orbit.parameters[slot] for orbit in orbits]),
        folds=marks,
        shortfall="" if means or branch.status == "finished" else branch.reason,
    )


def _extended(tracer: Tracer, branch: ModelBranch, means: Array) -> list[ModelOrbit]:
    """The branch, and more of it beyond each end for as long as that leads to a missing mean."""
    known = list(branch.orbits)
    for _ in range(2):
        covered = [orbit.mean for orbit in known]
        goal = means[-1] if known[-1].mean > known[-2].mean else means[0]
        if not min(covered) <= goal <= max(covered):
            before, last = known[-2:]
            side = math.copysign(1.0, goal - last.mean)
            edge = Edge(
                MEAN, goal / tracer.leg.space.response_scale + side * LEAST_SPAN, side, "there"
            )
            extension = Towards(tracer, last, last.position - before.position, edge)
            extension.stop = Stop(points=FARTHEST)
            with suppress(ModelError):
                extension.followed()
            known += extension.orbits[1:]
        known.reverse()
    return known


def _with_mean(tracer: Tracer, known: list[ModelOrbit], mean: float) -> ModelOrbit:
    for before, after in pairwise(known):
        if min(before.mean, after.mean) <= mean <= max(before.mean, after.mean):
            share = (mean - before.mean) / (after.mean - before.mean)
            return tracer.between(before, after, share, MEAN)
    means = [orbit.mean for orbit in known]
    raise InputError(
        f"--means: no orbit with the mean {mean:g} was found; the branch was followed "
        f"from {min(means):.4g} to {max(means):.4g}"
    )
