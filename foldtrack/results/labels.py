"""Each point's stability: as measured, or else inferred from the folds.

The start is stable, and each fold changes that. So a point is stable where the parameter moves as
it did on leaving the start. That needs no count of folds, which one missed fold would upset.
A run that starts from another takes the stable way from there.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Literal, NamedTuple

from foldtrack.logs.history import History, campaign_of
from foldtrack.methods.legs.leg import Leg
from foldtrack.protocols.events import Bifurcation, Point
from foldtrack.results.hidden_folds import upright_points

# Through evenly spaced points of a parabola, the slope falls to a third on reaching its vertex.
_AT_VERTEX = 0.4


def inferred_stability(
    leg: Leg, points: Sequence[Point], bifurcations: Sequence[Bifurcation]
) -> Iterator[bool | None]:
    """For each point; None where a fold that was not located may lie before it."""
    space, way, slot = leg.space, leg.way, leg.space.slots[0]
    folds = {(f.lap, f.after): f.parameters[slot] for f in bifurcations if f.kind == "fold"}
    stable_way = leg.origin.stable_way if leg.origin else way
    before: Point | None = None
    for lap, group in groupby(points, key=lambda point: point.lap):
        # A pass sets out from the last point of the one before.
        chain = [*([before] if before else []), *group]
        verdicts: list[bool | None] = []
        values: list[float] = []
        behind_fold = False
        for point in chain:
            values.append(point.parameters[slot])
            if (fold := folds.get((lap, point.number))) is not None:
                verdicts += _rising([*values, fold], behind_fold, True)[behind_fold:-1]
                values, behind_fold = [fold], True
        verdicts += _rising(values, behind_fold, False)[behind_fold:]
        if len(values) > 2 and _levels_off(chain[-3:], slot, space.parameter_scales[0]):
            verdicts[-1] = None
        for point, rising in list(zip(chain, verdicts, strict=True))[bool(before) :]:
            rising = way > 0 if point is points[0] and not leg.switches else rising
            known = rising is not None and stable_way
            yield (rising == (stable_way > 0)) != bool(lap % 2) if known else None
        before = chain[-1]


def _rising(values: list[float], from_fold: bool, to_fold: bool) -> list[bool | None]:
    """Whether the values rise; None from an extreme onwards at an end that is no known fold."""
    lowest, highest = values.index(min(values)), values.index(max(values))
    first, last = sorted((lowest, highest))
    start = 0 if from_fold or first == 0 else first + 1
    end = len(values) if to_fold or last == len(values) - 1 else last
    return [lowest < highest if start <= index < end else None for index in range(len(values))]


def _levels_off(three: Sequence[Point], slot: int, scale: float) -> bool:
    """Whether the last point may have passed a fold, though the parameter has not come back."""
    if len(three) < 3:
        return False
    pairs = list(pairwise(three))
    rises = [abs(b.parameters[slot] - a.parameters[slot]) for a, b in pairs]
    runs = [math.dist(a.coefficients, b.coefficients) for a, b in pairs]
    noise = scale * math.hypot(three[1].distance_error, three[2].distance_error)
    return (rises[1] - 3 * noise) * runs[0] < _AT_VERTEX * rises[0] * runs[1]


class Label(NamedTuple):
    """A point's stability, and where that comes from."""

    stable: bool | None = None
    source: Literal["measured", "inferred", "model"] | None = None
    contradicted: bool = False  # the point's transients speak against the inference


def _given(history: History, point: Point) -> Label:
    """That the rig stays at a step of a stepped sine is no measurement of its multipliers."""
    if point.stable is None:
        return Label()
    if history.job == "branch" and not point.multipliers:
        return Label(point.stable, "inferred")
    return Label(point.stable, "model" if history.job == "reference" else "measured")


def stability(history: History) -> list[Label]:
    """Each point's stability: as measured; or inferred, in sessions that did not measure it.

    Once the transients contradict the inference, it is not trusted until they agree with it again.
    """
    given = [_given(history, point) for point in history.points]
    # A model's multipliers say nothing of the structure alone under a measured forcing.
    computed = history.job == "reference" and not history.campaign.forcing.measured_by
    if computed or history.job == "import" or not history.leg.space.turns_are_folds:
        return given
    starts = [session.period for session in history.sessions]
    on_rig = history.job != "reference"
    measuring = [on_rig and campaign_of(session).stability.measure for session in history.sessions]
    inferred = inferred_stability(history.leg, history.points, history.bifurcations)
    labels, trusted, alarmed = [], True, False
    # One point alone may show a passing flaw of the local model, so it takes two to warn.
    following = [point.seems_stable for point in history.points[1:]] + [None] * bool(given)
    # A further mode may stand out of one point's records, and not of the next one's.
    marks = [False, *(bool(point.coupled) for point in history.points), False]
    upright = {point.number for point in upright_points(history)}
    rows = zip(history.points, given, inferred, following, strict=True)
    for index, (point, label, guess, then) in enumerate(rows):
        trusted |= guess is not None and (point.seems_stable == guess or not (guess or alarmed))
        if guess is None or label.source or measuring[bisect_left(starts, point.period, 1) - 1]:
            labels.append(label)
        elif point.number in upright:
            labels.append(Label())
        # An oscillation past a fold is a saddle, whatever else it may be.
        elif point.seems_stable == (not guess) and (guess or not history.leg.kind.has_zero):
            labels.append(Label(contradicted=then == point.seems_stable))
            trusted, alarmed = False, alarmed or labels[-1].contradicted
        else:  # two modes may lose their stability to a torus, with no fold
            known = trusted and not (guess and any(marks[index : index + 3]))
            labels.append(Label(guess, "inferred") if known else Label())
    return labels
