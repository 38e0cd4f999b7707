"""What a live run is doing, and how much rig time it has left."""

import math
from collections.abc import Iterator
from operator import itemgetter

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array
from foldtrack.protocols.events import FoldPoint, LegEnd, Loss, Notice, Point, SessionStart
from foldtrack.protocols.messages import Order
from foldtrack.results.survey import seconds_left
from foldtrack.results.tables import column_of

_MODES = {"free": "running free", "capture": "capturing the rig", "track": "holding"}
# Points before the pace means anything, as the first few are slow.
_FEWEST = 5


def in_hand(history: History) -> History:
    """The leg that a survey is at, if it is at one; and else the run itself."""
    return history.legs.get(history.stage.name if history.stage else "", history)


def ordered(order: Order) -> str:
    return "probing" if order.steering.probe else _MODES[order.steering.mode]


def doing(history: History, order: Order | None) -> str:
    """`order` is the latest. Between a setback and the next result, the rig is on its way back."""
    now = ordered(order) if order else "starting"
    for event in reversed(history.events):
        match event:
            # A card's own notices of its link are followed by more samples.
            case Loss(link=True) | Notice(kind="link") if event.rig_seconds >= history.rig_seconds:
                return "waiting for the link"
            case Loss() | SessionStart():
                return "steering back" if now == "holding" and in_hand(history).points else now
            case Point() | FoldPoint() | Notice(kind="recovered"):
                break
    return now


def _way(history: History) -> tuple[Array, Array]:
    """The parameter, mean and amplitude of the latest pass's points; and their scales."""
    space, lap = history.leg.space, history.points[-1].lap
    points = [point for point in history.points if point.lap == lap]
    way = [(p.parameters[space.slots[0]], p.coefficients[0], p.response_amplitude) for p in points]
    scales = space.parameter_scales[0], space.response_scale, space.response_scale
    return np.array(way), np.array(scales)


def nearest_end(history: History) -> tuple[str, float, float] | None:
    """Of the stop ranges' ends that lie ahead: its column, its value, and how far, in scales."""
    if len(history.points) < 2:
        return None
    stop, (way, scales) = history.campaign.stop, _way(history)
    columns = column_of(history.campaign.continuation.parameter), "mean", "response_amplitude"
    spans = stop.parameter, stop.mean, stop.response_amplitude
    ends = [
        (column, end := span[int(last > first)], float(abs(end - last) / scale))
        for column, span, first, last, scale in zip(
            columns, spans, way[0], way[-1], scales, strict=True
        )
        if span
    ]
    return min(ends, key=itemgetter(2), default=None)


def _least_of_first_pass(history: History) -> float:
    """The time to go straight to the nearest end, by the longest steps and the quickest points."""
    (way, scales), end = _way(history), nearest_end(history)
    steps = np.linalg.norm(np.diff(way / scales, axis=0), axis=1)
    longest = steps.max(initial=history.campaign.continuation.step)
    quickest = np.diff([point.rig_seconds for point in history.points]).min()
    return float(end[2] / longest * quickest) if end else 0.0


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
        rest = 0.0 if stop.folds else _least_of_first_pass(history)
        yield rest + (passes - 1) * (last.rig_seconds - first.rig_seconds + rest), math.inf


def time_left(history: History) -> tuple[float, float]:
    """The least and the most rig time, in s, if the run keeps its pace. Nothing foresees a fold."""
    if (left := seconds_left(history)) is not None:
        return left, left
    hours, spans = history.campaign.stop.hours, []
    if len(history.points) >= _FEWEST:
        since = history.rig_seconds - history.points[-1].rig_seconds
        spans = [(low - since, high - since) for low, high in _until_each_end(history)]
    least, most = np.min(spans or [(0.0, math.inf)], axis=0)
    if history.campaign.folds.parameter:
        most = math.inf
    limit = max(3600 * hours - history.rig_seconds, 0.0) if hours else math.inf
    return float(np.clip(least, 0.0, limit)), float(np.clip(most, 0.0, limit))
