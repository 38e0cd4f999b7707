"""Getting the rig to where the next task starts, and what to do when a task fails.

Resuming and recovering are one thing here. Both begin with a rig whose state is unknown, which
`reach` captures, steers along the known branch, and checks against the last good point.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from operator import eq

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.continuation.newton import Steps
from foldtrack.methods.continuation.points import distance_error
from foldtrack.methods.continuation.space import Space, length
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.control.laws import LAWS
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import E, Loss, Notice, Orbit, Outcome, Status
from foldtrack.protocols.messages import (
    Begin,
    Failure,
    Guess,
    Report,
    Result,
    Solution,
    Task,
    Travel,
    Vector,
)

# Steps of progress after which earlier recoveries no longer count.
FORGIVEN_STEPS = 3


class Halt(Exception):
    """Ends the campaign from any depth."""

    def __init__(self, status: Status, reason: str) -> None:
        super().__init__(reason)
        self.outcome = Outcome(status, reason)


@dataclass(frozen=True)
class Anchor:
    """The last good orbit, and the way there from the stable start."""

    orbit: Orbit
    route: Sequence[Vector]
    fixed: tuple[Vector, ...]  # as in a `Guess`
    error: float  # standard error across the branch, in scales


class Pilot:
    def __init__(self, campaign: Campaign, periods: int, rig_seconds: float) -> None:
        self.campaign = campaign
        self.space = Space(campaign)
        self.periods = periods
        self.rig_seconds = rig_seconds
        #: The route to where the rig is held, or None if its state is unknown.
        self.route: Sequence[Vector] | None = None
        self._recoveries = 0
        self._progress = 0.0

    def ask(self, task: Task) -> Steps[Result]:
        report: Report = yield task
        self.periods, self.rig_seconds = report.periods, report.rig_seconds
        if isinstance(report.result, Failure) and report.result.cause == "noisy":
            raise Halt("failed", report.result.detail)
        return report.result

    def tell(self, event: E) -> Steps[E]:
        """Put the time on an event, and journal it."""
        event = replace(event, period=self.periods, rig_seconds=self.rig_seconds)
        yield event
        return event

    def out_of_time(self) -> str:
        hours = self.campaign.stop.hours
        return (
            f"stop.hours = {hours:g} was reached"
            if hours and self.rig_seconds >= 3600 * hours
            else ""
        )

    def where(self, orbit: Orbit) -> str:
        name = self.campaign.continuation.parameter
        value = orbit.parameters[self.space.slots[0]]
        if self.campaign.control.harmonics and not self.campaign.rig.winding:
            return f"{name} {value:.5g}, response amplitude {orbit.response_amplitude:.3g}"
        return f"{name} {value:.5g}, mean {orbit.coefficients[0]:.3g}"

    def advanced(self, route: Sequence[Vector], distance: float) -> None:
        """The rig is at the end of `route`, `distance` further than before."""
        self.route = route
        self._progress += distance
        if self._progress >= FORGIVEN_STEPS * self.campaign.continuation.step:
            self._recoveries = 0

    def reach(self, anchor: Anchor) -> Steps[None]:
        """Bring the rig to the anchor."""
        while self.route is None or self.route[-1] != anchor.route[-1]:
            if self.route is None:
                result = yield from self._recover(anchor)
            else:
                shared = sum(takewhile(bool, map(eq, self.route, anchor.route)))
                way = (*reversed(self.route[max(shared - 1, 0) :]), *anchor.route[shared:])
                result = yield from self.ask(Travel(way, capture=False))
            if isinstance(result, Failure):
                self.route = None
                detail = f"{result.detail}, while returning to the last point"
                yield from self._count_loss(replace(result, detail=detail), anchor.orbit)
            else:
                self.route = anchor.route

    def _recover(self, anchor: Anchor) -> Steps[Result]:
        settings = self.campaign.continuation
        if len(anchor.route) == 1 and not LAWS[self.campaign.control.law].steerable:
            # The first point is the free rig's, which a baseline law may shift.
            result = yield from self.ask(Begin())
        else:
            result = yield from self.ask(Travel(tuple(anchor.route), capture=True))
            if isinstance(result, Failure):
                return result
            result = yield from self.ask(Guess(anchor.route[-1], anchor.fixed, settings.step))
        # Right after a loss, finding no orbit says more of the controller than of the rig.
        if isinstance(result, Failure) and (result.cause != "diverged" or self._recoveries):
            return result
        finding = "there is no orbit near it"
        if isinstance(result, Solution):
            moved = length(np.subtract(result.position, anchor.route[-1]))
            noise = math.hypot(anchor.error, distance_error(result))
            allowed = settings.tolerance + 4 * noise
            if moved <= allowed:
                text = f"the last point, at {self.where(anchor.orbit)}, still holds"
                yield from self.tell(Notice(kind="recovered", text=text))
                return result
            finding = (
                f"the orbit has moved by {moved:.2g} scales, where noise explains {allowed:.2g}"
            )
        raise Halt(
            "failed",
            f"the last point, at {self.where(anchor.orbit)}, no longer holds: {finding}. "
            "The rig has changed, so start a new run rather than join two branches. If you "
            "changed a [control] key, resume with the old one first: the new may shift the orbit",
        )

    def setback(self, failure: Failure, orbit: Orbit, stepper: Stepper) -> Steps[None]:
        """Prepare to try again from `orbit` with a shorter step, or give up."""
        stepper.shrink()
        if failure.cause != "diverged":
            yield from self._count_loss(failure, orbit)
            if failure.cause != "refused":
                self.route = None
        elif stepper.stalled:
            yield from self.mark_loss(failure.detail, orbit)
            cause = (
                "The points' errors are as large as the step. Lower continuation.tolerance, or "
                "start again with a parameter_scale and response_scale that suit the branch"
                if stepper.drowned
                else f"The branch ends, or control is lost there. {self._advice()}"
            )
            raise Halt(
                "failed",
                f"no progress beyond {self.where(orbit)}, even with the shortest step: "
                f"{failure.detail}. {cause}",
            )

    def mark_loss(self, reason: str, orbit: Orbit) -> Steps[None]:
        yield from self.tell(loss_at(orbit, reason))

    def _count_loss(self, failure: Failure, orbit: Orbit) -> Steps[None]:
        yield from self.mark_loss(failure.detail, orbit)
        if self._recoveries == self.campaign.continuation.recoveries:
            after = f"near {self.where(orbit)}, after {self._recoveries} recoveries"
            if failure.cause == "refused":
                raise Halt("failed", f"a limit is in the way {after}: {failure.detail}")
            raise Halt("failed", f"control was lost {after}: {failure.detail}. {self._advice()}")
        self._recoveries += 1
        self._progress = 0.0

    def _advice(self) -> str:
        gain = self.campaign.control.gain
        return f"Try a higher control.gain than {gain:g}; `foldtrack tune` proposes one"


def loss_at(orbit: Orbit, reason: str) -> Loss:
    return Loss(
        reason=reason,
        parameters=orbit.parameters,
        coefficients=orbit.coefficients,
        response_amplitude=orbit.response_amplitude,
    )
