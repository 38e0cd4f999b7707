"""Retracing an earlier run's route on the model.

A measured route is noisy, and a model is never quite its rig. So the model's own branch is
followed, while a marker keeps to the nearest place on the route. The marker only moves on, and
never far, so it does not jump to another part of the route that happens to pass close by.
"""

import math
from itertools import pairwise

import numpy as np

from foldtrack.analysis.branch.bifurcations import Kind, crossings_between
from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.solver.curve import ModelCurve
from foldtrack.analysis.solver.shooting import PARAMETER, ModelOrbit
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.methods.arrays import Array, length
from foldtrack.protocols.origin import Route

# In scales: how far the model may be from the route, and a move that stands clear of its noise.
ASTRAY, CLEAR = 1.0, 0.05
# The marker's places between two points of the route, and its reach in steps of the model.
_PLACES, _REACH = 8, 3


class Track:
    """A route as a line through the parameter, the mean and the fundamental, in scales."""

    def __init__(self, tracer: Tracer, route: Route) -> None:
        kind, self._space = tracer.leg.kind, tracer.leg.space
        self._known = min(len(route.coefficients[0]), 3)
        # Only against a given forcing, and over one period of it, has the fundamental one phase.
        self._phased = not (kind.sustains_itself or kind.needs_structure)
        orbits = zip(route.parameters, route.coefficients, strict=True)
        self.points = np.array([self.place(self._space.position(*orbit)) for orbit in orbits])

    def place(self, position: Array) -> Array:
        mean, *fundamental = position[self._space.split :][: self._known]
        shown = fundamental if self._phased else [math.hypot(*fundamental)]
        return np.array([position[PARAMETER], mean, *shown])

    def leads(self, position: Array, direction: Array) -> bool:
        """Whether the route sets out from `position` along `direction`, and not against it."""
        offsets = self.points - self.place(position)
        first = offsets[0] * (length(offsets[0]) > CLEAR)  # the model's own error, not a move
        clear = (offset for offset in offsets - first if length(offset) > CLEAR)
        move = self.place(position + 1e-3 * direction) - self.place(position)
        return bool(next(clear, offsets[-1] - first) @ move >= 0)


class _Retracing(ModelCurve):
    def __init__(self, tracer: Tracer, track: Track, heading: Array, sought: Kind | None) -> None:
        super().__init__(tracer, tracer.first, heading, [])
        self._track, self._sought = track, sought
        counts = np.arange(len(track.points))
        places = np.linspace(0, counts[-1], _PLACES * counts[-1] + 1)
        self._line = np.array([np.interp(places, counts, column) for column in track.points.T]).T
        chords = np.linalg.norm(np.diff(self._line, axis=0), axis=1)
        self._arcs, self._marker = np.append(0.0, np.cumsum(chords)), 0
        #: The bifurcations of the kind sought, each with the branch's direction there.
        self.found: list[tuple[ModelOrbit, Array]] = []

    def from_the_end(self, orbit: ModelOrbit) -> float:
        return length(self._track.place(orbit.position) - self._line[-1])

    def _keep(self, orbit: ModelOrbit) -> None:
        before, place = self.orbits[-1], self._track.place(orbit.position)
        reach = self._arcs[self._marker] + _REACH * self._longest
        last = int(np.searchsorted(self._arcs, reach))
        distances = np.linalg.norm(self._line[self._marker : last + 1] - place, axis=1)
        if distances.min() > ASTRAY and self._marker < len(self._line) - 1:
            raise ModelError("the model's branch parts from that of the earlier run")
        self._marker += int(np.argmin(distances))
        if self._sought:
            crossings = crossings_between(self._tracer, before, orbit)
            chord = orbit.position - before.position
            self.found += [(c.orbit, chord) for c in crossings if c.kind == self._sought]
        self.orbits.append(orbit)

    def ended(self) -> str:
        if self._marker < len(self._line) - 1 or len(self.orbits) < 2:
            return ""
        before, last = map(self.from_the_end, self.orbits[-2:])
        if self._sought:  # no bifurcation further on can be nearer than the best so far
            best = min((self.from_the_end(orbit) for orbit, _ in self.found), default=ASTRAY)
            return "passed" if last > min(best, ASTRAY) and last > before else ""
        return "passed" if last > before else ""


def _retraced(tracer: Tracer, route: Route, sought: Kind | None) -> _Retracing:
    track, heading = Track(tracer, route), tracer.heading
    first = tracer.first
    if route.kind == "point" and not track.leads(first.position, first.tangent(heading)):
        heading = -heading
    curve = _Retracing(tracer, track, heading, sought)
    if (end := curve.followed()).rule == "length":
        raise ModelError(f"the end of the earlier run's route was not met before {end.reason}")
    return curve


def end_of(tracer: Tracer, route: Route) -> ModelOrbit:
    """The model's orbit that is nearest to the route's last."""
    if len(route.parameters) == 1:
        return tracer.first
    curve, track = _retraced(tracer, route, None), Track(tracer, route)
    options = []
    for before, after in pairwise(curve.orbits[-3:]):
        start = track.place(before.position)
        chord, offset = track.place(after.position) - start, track.points[-1] - start
        share = float(np.clip(offset @ chord / (chord @ chord or 1.0), 0, 1))
        options.append((length(offset - share * chord), before, after, share))
    return tracer.between(*min(options, key=lambda option: option[0])[1:])


def bifurcation_at(tracer: Tracer, route: Route, kind: Kind) -> tuple[ModelOrbit, Array]:
    """The model's bifurcation that is nearest to the route's end, and the branch's direction."""
    curve = _retraced(tracer, route, kind)
    near = [found for found in curve.found if curve.from_the_end(found[0]) < ASTRAY]
    if not near:
        raise ModelError("the model has no such bifurcation near that of the earlier run")
    return min(near, key=lambda found: curve.from_the_end(found[0]))
