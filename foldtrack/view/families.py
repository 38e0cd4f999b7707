"""Runs that belong together: those that started from one another, and the legs of a survey."""

import math
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.events import Orbit
from foldtrack.results.tables import column_units, diagram_columns

# The page has room for this many panels.
_MOST_PARAMETERS = 3
# A route's orbit has been divided by the scales and multiplied again.
_ROUNDING = 1e-9


def _descends(offspring: History, earlier: History) -> bool:
    """A route begins at the first point of its run, wherever that run's directory has moved."""
    origin = offspring.campaign.origin
    if not origin or not earlier.points:
        return False
    first = earlier.points[0]
    wanted = (*first.parameters[:2], *first.coefficients)
    starts = ((*route.parameters[0][:2], *route.coefficients[0]) for route in origin.routes)
    return any(
        len(start) == len(wanted) and np.allclose(start, wanted, rtol=_ROUNDING, atol=0)
        for start in starts
    )


def related(these: Sequence[History], those: Sequence[History]) -> bool:
    """Whether two sets of runs belong in one figure, as a run of one descends from the other."""
    if not any(
        _descends(offspring, earlier)
        for younger, older in ((these, those), (those, these))
        for offspring in younger
        if offspring.campaign.origin
        for earlier in older
    ):
        return False
    both = [*these, *those]
    units = {column_units(history).get("response_amplitude") for history in both} - {None}
    return len(units) < 2 and len({diagram_columns(h)[0] for h in both}) <= _MOST_PARAMETERS


def departure(history: History) -> Orbit | None:
    """The bifurcation of an earlier run at which the branch begins, as an orbit of this branch."""
    origin = history.campaign.origin
    if not origin or not history.leg.switches:
        return None
    _, cosine, sine = project(np.array(origin.response), 1).tolist()
    route = origin.routes[-1]
    return Orbit(
        parameters=route.parameters[-1],
        coefficients=(route.coefficients[-1][0], cosine, sine),
        response_amplitude=math.hypot(cosine, sine),
    )


def is_surveyed(history: History) -> bool:
    return bool(history.survey or history.campaign.survey.band)


def mode_of(history: History) -> int:
    """Of a survey's leg; and else 0."""
    return history.stage.mode if history.survey and history.stage else 0


def of_one_resonance(one: History, other: History) -> bool:
    """A survey's band stands alone. Its legs go with their mode, and with runs that peak there."""
    if one.campaign.survey.band or other.campaign.survey.band:
        return False
    if bool(mode_of(one)) == bool(mode_of(other)):
        return mode_of(one) == mode_of(other)
    run, leg = sorted((one, other), key=mode_of)
    low, high = leg.campaign.limits.frequency or (0.0, 0.0)
    peak = max(run.points, key=attrgetter("response_amplitude"), default=None)
    return bool(peak and low <= peak.parameters[1] <= high)
