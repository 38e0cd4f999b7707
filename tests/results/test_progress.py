import math

import pytest

from foldtrack.protocols.events import LegEnd, Loss, Notice, Point
from foldtrack.protocols.messages import Order
from foldtrack.protocols.rig import Steering
from foldtrack.results.progress import doing, time_left
from tests.invented import branch, orbit, start, traces, write

TRACK, CAPTURE = (Order((1.0, 2.0), Steering(mode, (0.0,))) for mode in ("track", "capture"))
KNOCK = Loss(reason="a knock", rig_seconds=20.0, **orbit(0))
CUT = Loss(reason="unplugged", link=True, rig_seconds=20.0, **orbit(0))
LATE = Notice(kind="link", text="a block was late", rig_seconds=20.0)


@pytest.mark.parametrize(
    ("latest", "order", "words"),
    [
        ((), None, "starting"),
        ((), TRACK, "holding"),
        ((), Order((1.0, 2.0), Steering("free", (0.0,), probe=0.1)), "probing"),
        ((KNOCK,), CAPTURE, "capturing the rig"),
        ((KNOCK,), TRACK, "steering back"),
        ((KNOCK, Notice(kind="recovered", text="")), TRACK, "holding"),
        ((CUT,), TRACK, "waiting for the link"),
        ((CUT, start()), TRACK, "steering back"),
        ((LATE, *traces(1, first_period=50)), TRACK, "holding"),
    ],
)
def test_what_the_rig_is_doing(tmp_path, latest, order, words):
    assert doing(write(tmp_path, start(), *branch(5), *latest), order) == words


def points(count):
    """Evenly spaced from 1 Hz, at 0.1 Hz in 10 s."""
    for n in range(count):
        place = {"parameters": (1.0, 1 + n / 10), "coefficients": (0.0,), "response_amplitude": 1.0}
        yield Point(number=n, rig_seconds=100 + 10.0 * n, **place)


@pytest.mark.parametrize(
    ("tables", "left"),
    [
        ({}, (0, math.inf)),
        ({"stop": {"points": 8}}, (30, 30)),
        ({"stop": {"hours": 1}}, (0, 3460)),
        ({"stop": {"parameter": (1, 2)}}, (60, math.inf)),
        ({"stop": {"parameter": (1, 2), "points": 25}}, (60, 200)),
        ({"stop": {"parameter": (1, 2), "hours": 0.05}}, (40, 40)),
        ({"stop": {"points": 8}, "folds": {"parameter": "amplitude"}}, (30, math.inf)),
    ],
)
def test_the_time_left_is_that_to_the_nearest_end(tmp_path, tables, left):
    assert time_left(write(tmp_path, start(**tables), *points(5))) == pytest.approx(left)


def test_later_passes_take_as_long_as_the_first(tmp_path):
    begin = start(continuation={"parameter": "frequency", "passes": 6})
    end = LegEnd(reason="", rig_seconds=140.0)
    assert time_left(write(tmp_path, begin, *points(5), end)) == pytest.approx((200, 200))
