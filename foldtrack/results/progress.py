"""What a live run is doing, and how much rig time it has left."""

import math
from collections.abc import Iterator

import numpy as np

from foldtrack.logs.history import History
from foldtrack.protocols.events import FoldPoint, LegEnd, Loss, Notice, Point, SessionStart
from foldtrack.protocols.messages import Order

LINK_LOST = "waiting for the link"
_MODES = {"free": "running free", "capture": "capturing the rig", "track": "holding"}
# Points in a pass, before its pace means anything.
_FEWEST = 3


def ordered(order: Order) -> str:
    return "probing" if order.steering.probe else _MODES[order.steering.mode]


def doing(history: History, order: Order | None) -> str:
    """`order` is the latest. Between a setback and the next result, the rig is on its way back."""
    now = ordered(order) if order else "starting"
    for event in reversed(history.events):
        match event:
            # A card's own notices of its link are followed by more samples.
            case Loss(link=True) | Notice(kind="link") if event.rig_seconds >= history.rig_seconds:
                return LINK_LOST
            case Loss() | SessionStart():
                return "steering back" if now == "holding" and history.points else now
            case Point() | FoldPoint() | Notice(kind="recovered"):
                break
    return now


def _least_of_pass(history: History, points: list[Point]) -> float:
    """The time to go straight to the nearest end of a range ahead, at the pass's pace so far."""
    space, stop = history.leg.space, history.campaign.stop
    ranges = stop.parameter, stop.mean, stop.response_amplitude
    scales = np.array([space.parameter_scales[0], space.response_scale, space.response_scale])
    way = np.array(
        [(p.parameters[space.slots[0]], p.coefficients[0], p.response_amplitude) for p in points]
    )
    # How fast each has ever moved, either way: a fold, or noise, must not count as slowness.
    covered = np.linalg.norm(np.diff(way / scales, axis=0), axis=1).sum()
    ahead = [
        max((span[1] - last if last > first else last - span[0]) / scale, 0.0)
        for span, first, last, scale in zip(ranges, way[0], way[-1], scales, strict=True)
        if span
    ]
    seconds = points[-1].rig_seconds - points[0].rig_seconds
    return float(min(ahead) * seconds / covered) if ahead and covered else 0.0


def _until_each_end(history: History) -> Iterator[tuple[float, float]]:
    """The least and the most rig time after the last point, for each rule that ends the branch."""
    stop, points = history.campaign.stop, history.points
    first, last = points[0], points[-1]
    if stop.points:
        pace = (last.rig_seconds - first.rig_seconds) / (len(points) - 1)
        yield (pace * (stop.points - len(points)),) * 2
    ends = [e.rig_seconds for e in history.events if isinstance(e, LegEnd) and e.curve is None]
    passes = history.campaign.continuation.passes
    if ends:
        whole = (ends[-1] - first.rig_seconds) / len(ends) * passes
        yield (first.rig_seconds + whole - last.rig_seconds,) * 2
    elif stop.parameter or stop.mean or stop.response_amplitude or stop.folds:
        rest = 0.0 if stop.folds else _least_of_pass(history, points)
        yield rest + (passes - 1) * (last.rig_seconds - first.rig_seconds + rest), math.inf


def time_left(history: History) -> tuple[float, float]:
    """The least and the most rig time, in s, if the run keeps its pace. Nothing foresees a fold."""
    hours, spans = history.campaign.stop.hours, [(0.0, math.inf)]
    if len(history.points) >= _FEWEST:
        since = history.rig_seconds - history.points[-1].rig_seconds
        spans = [(low - since, high - since) for low, high in _until_each_end(history)]
    least, most = np.min([*spans, (math.inf, math.inf)], axis=0)
    if history.campaign.folds.parameter:
        most = math.inf
    limit = 3600 * hours - history.rig_seconds if hours else math.inf
    least, most = np.clip((least, most), 0.0, max(limit, 0.0))
    return (float(least) if math.isfinite(least) else 0.0), float(most)
