"""How far a measured branch lies from its twin's."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array, rms
from foldtrack.protocols.events import Orbit, Point
from foldtrack.results.tables import Row, column_of, column_units


def difference(measured: History, twin: History) -> Row:
    """The content of twin.json. Each difference is measured less twin.

    A branch is no function of its parameter, so each point is set against the nearest place on
    the twin's branch, with every coordinate divided by its scale.
    """
    space = measured.leg.space
    scales = np.array([space.parameter_scales[0], space.response_scale, space.response_scale])
    parameter = column_of(measured.campaign.continuation.parameter)

    def places(orbits: Sequence[Orbit]) -> Array:
        rows = [
            (o.parameters[space.slots[0]], o.coefficients[0], o.response_amplitude) for o in orbits
        ]
        return np.asarray(np.reshape(rows, (-1, 3)) / scales)

    line = places([point for point in twin.points if point.lap == 0])
    offsets = np.reshape(list(_offsets(places(measured.points), line)), (-1, 3))
    found, expected = (
        [fold for fold in history.bifurcations if fold.kind == "fold"]
        for history in (measured, twin)
    )
    expected = [fold for fold in expected if fold.lap == 0]
    folds = []
    for fold in found if expected else ():
        nearest = expected[np.linalg.norm(places(expected) - places([fold]), axis=1).argmin()]
        ours, theirs = (orbit.parameters[space.slots[0]] for orbit in (fold, nearest))
        folds.append({"measured": ours, "twin": theirs, "difference": ours - theirs})
    distances = np.linalg.norm(offsets, axis=1)
    names = (parameter, "mean", "response_amplitude")
    compared = len(offsets)
    return {
        "parameter": parameter,
        "points": len(measured.points),
        "points_compared": compared,
        "rms_distance": rms(distances) if compared else None,
        "largest_distance": float(distances.max()) if compared else None,
        "rms": dict(zip(names, map(rms, (offsets * scales).T), strict=True)) if compared else {},
        "measured_folds": len(found),
        "twin_folds": len(expected),
        "folds": folds,
        "unit": column_units(measured).get(parameter, ""),
        "backbone": _backbone(measured, twin),
        **({"cycle": _cycle(measured, twin)} if not measured.leg.kind.forced else {}),
    }


def _cycle(measured: History, twin: History) -> Row:
    """Of a self-excited cycle's frequency, and of the Hopf point if both have found one."""
    slot = measured.leg.space.slots[0]
    ours, theirs = (
        next((b.parameters[slot] for b in history.bifurcations if b.kind == "hopf"), None)
        for history in (measured, twin)
    )
    hopf = None
    if ours is not None and theirs is not None:
        hopf = {"measured": ours, "twin": theirs, "difference": ours - theirs}
    frequency = _shares(measured, twin, lambda point: point.parameters[1])
    return {"forcing_frequency": frequency, "hopf": hopf}


def _backbone(measured: History, twin: History) -> Row | None:
    """Of the frequency and of the damping; None for another kind of branch."""
    if not measured.leg.kind.resonant:
        return None
    return {
        "forcing_frequency": _shares(measured, twin, lambda point: point.parameters[1]),
        "damping_ratio": _shares(measured, twin, lambda point: point.damping_ratio),
    }


def _shares(measured: History, twin: History, value: Callable[[Point], float | None]) -> Row | None:
    """The mean and the largest difference, as shares of the twin's value at the same amplitude."""
    ours, theirs = (
        np.reshape(sorted((p.response_amplitude, v) for p in h.points if (v := value(p))), (-1, 2))
        for h in (measured, twin)
    )
    if not theirs.size:
        return None
    expected = np.interp(ours[:, 0], theirs[:, 0], theirs[:, 1], left=np.nan, right=np.nan)
    shares = (ours[:, 1] / expected - 1)[np.isfinite(expected)]
    if not shares.size:
        return None
    return {"mean": float(shares.mean()), "largest": float(max(shares, key=abs))}


def _offsets(points: Array, line: Array) -> Iterator[Array]:
    """To each point from the nearest place on the line, but for points beyond the line's ends."""
    starts, chords = line[:-1], np.diff(line, axis=0)
    squares = np.maximum(np.sum(chords**2, axis=1), np.finfo(float).tiny)
    for point in points if len(chords) else ():
        along = np.sum((point - starts) * chords, axis=1) / squares
        offsets = point - starts - np.clip(along, 0, 1)[:, None] * chords
        best = int(np.linalg.norm(offsets, axis=1).argmin())
        if not ((best == 0 and along[0] < 0) or (best == len(chords) - 1 and along[-1] > 1)):
            yield offsets[best]
