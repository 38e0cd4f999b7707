"""The rules of `[stop]` that count something, and the way in which any curve reports its end."""

from typing import Literal, NamedTuple

from foldtrack.protocols.campaign import Stop

# Where nothing else bounds a curve. It is some twenty times the points of a usual diagram.
MOST_POINTS = 1000


class End(NamedTuple):
    rule: Literal["points", "folds", "length", "closed", "edge", "hours", "own"]
    reason: str


class Tally(NamedTuple):
    """How far a curve has come."""

    points: int  # in all its passes
    in_pass: int
    folds: int = 0
    rig_seconds: float = 0.0


def enough(stop: Stop, tally: Tally, noun: str) -> End | None:
    if stop.points and tally.points >= stop.points:
        return End("points", f"stop.points = {stop.points} was reached")
    if stop.folds and tally.folds >= stop.folds:
        return End("folds", f"stop.folds = {stop.folds} was reached")
    if not stop.points and tally.in_pass >= MOST_POINTS:
        return End("length", f"{noun} has {MOST_POINTS} points")
    return None


def out_of_time(stop: Stop, tally: Tally) -> End | None:
    if stop.hours and tally.rig_seconds >= 3600 * stop.hours:
        return End("hours", f"stop.hours = {stop.hours:g} was reached")
    return None


def with_advice(end: End) -> str:
    """The reason for the end of a branch, whose length `stop.points` can raise."""
    return end.reason + ("; set stop.points for more" if end.rule == "length" else "")
