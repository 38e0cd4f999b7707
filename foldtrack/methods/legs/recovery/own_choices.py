"""The controller and the tolerance that a run chose for itself, and so may replace.

A design is made with the rig let go, so the caller must then count its state as unknown.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

from foldtrack.methods.legs.requests import Halt, Plan, T
from foldtrack.methods.legs.session import Session
from foldtrack.methods.legs.steps.designing import MOST_TOLERANCE, beyond_the_design, redesign
from foldtrack.methods.legs.steps.starting import think_while_free
from foldtrack.protocols.events import AnyEvent, Chosen, Point
from foldtrack.protocols.messages import Choices, Failure, Fault

# Controllers that a run may design after its first. Each differs by a factor of 1.6 or more, so
# together they make up for a sixfold error in the rig's identified response.
MOST_REVISIONS = 4
_TOLERANCE = "continuation.tolerance"

Designing = Callable[[], Choices | Failure]


def own_design(session: Session) -> Chosen | None:
    """The run's last design, unless the user has set another gain since."""
    design = session.design
    return design if design and design.values["control.gain"] == session.leg.control.gain else None


def think_freely(session: Session, work: Callable[[], T]) -> Plan[T | Failure]:
    return session.attempt(think_while_free(session, work))


class OwnChoices:
    def __init__(self, session: Session, past: Sequence[AnyEvent]) -> None:
        self._session = session
        chosen = [event for event in past if isinstance(event, Chosen)]
        self._revisions = max(sum(bool(event.modes) for event in chosen) - 1, 0)
        tolerances = [event.values[_TOLERANCE] for event in chosen if _TOLERANCE in event.values]
        self._tolerance = tolerances[-1] if tolerances else None
        self._looked_ahead = False

    def adopt(self, choices: Choices) -> Plan[Chosen]:
        event = yield from self._session.adopt(choices)
        self._tolerance = event.values.get(_TOLERANCE, self._tolerance)
        return event

    def looser(self) -> Choices | None:
        """Twice a tolerance of the run's own that a sound rig cannot meet, if that is possible."""
        tolerance = self._session.leg.continuation.tolerance
        if self._tolerance != tolerance or 2 * tolerance > MOST_TOLERANCE:
            return None
        finding = "the rig is noisier than the probe showed, so the points' errors will be larger"
        return Choices({_TOLERANCE: 2 * tolerance}, finding)

    def after(self, failure: Failure, last: Point | None) -> Designing | None:
        """How to replace a controller that has failed, if the run may."""
        design = own_design(self._session)
        if not design or self._revisions >= MOST_REVISIONS or failure.cause == "unreadable":
            return None
        fault: Fault = "too strong" if failure.cause == "too strong" else "too weak"
        leg, place = self._session.leg, self._resonance(last)
        # One that suits only the place where this one failed would be outgrown in a few steps.
        return partial(redesign, leg, design, fault, beyond_the_design(leg, design, place) or place)

    def ahead_of(self, last: Point | None, frequency: float) -> Designing | None:
        """How to replace the first controller, if the next `frequency` is beyond its design."""
        leg, design = self._session.leg, own_design(self._session)
        if not design or self._revisions or self._looked_ahead:
            return None
        ahead = beyond_the_design(leg, design, self._resonance(last) and math.tau * frequency)
        self._looked_ahead = bool(ahead)
        return partial(redesign, leg, design, None, ahead) if ahead else None

    def _resonance(self, last: Point | None) -> float:
        """The frequency of the last point if its orbit is large, in rad/s, and else 0."""
        leg = self._session.leg
        large = last and last.response_amplitude > leg.scale / 3 and leg.control.harmonics == 1
        return math.tau * last.parameters[1] if last and large else 0.0

    def revise(self, work: Designing) -> Plan[bool]:
        """Say whether the work gave a controller."""
        found = yield from think_freely(self._session, work)
        if isinstance(found, Failure) and found.cause == "refused":
            raise Halt("failed", f"a limit is in the way once the rig is let go: {found.detail}")
        if not isinstance(found, Choices):
            return False
        self._revisions += 1
        yield from self.adopt(found)
        return True
