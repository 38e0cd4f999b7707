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
from numpy.typing import NDArray

from foldtrack.methods.arrays import length, unit
from foldtrack.methods.continuation.newton import Steps
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.scenarios import oscillates
from foldtrack.methods.packing import unpack, vector
from foldtrack.methods.signals.envelope import phasors
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.signals.remainder import control_is_left, highest_harmonic
from foldtrack.protocols.campaign import Campaign, with_choices
from foldtrack.protocols.events import (
    AnyEvent,
    Chosen,
    E,
    Loss,
    Notice,
    Orbit,
    Outcome,
    Point,
    Status,
    ZeroShift,
)
from foldtrack.protocols.messages import (
    Adopt,
    Begin,
    Choices,
    Failure,
    Fault,
    Guess,
    Redesign,
    Report,
    Result,
    Solution,
    Task,
    Travel,
    Vector,
)

# Steps of progress after which earlier recoveries no longer count.
FORGIVEN_STEPS = 3
# Controllers that a run may design after its first.
MOST_REVISIONS = 4
# The rig has changed if its orbit has moved by this many standard errors. No rig repeats itself
# exactly, so each error counts as at least this share of the tolerance.
CHANGED, SAME = 5.0, 0.03
# A harmonic of this share of the fundamental is taken to be in resonance.
RESONATING = 0.2

#: The last point as it was measured again, and any shift of the sensor's zero since.
Confirmation = tuple[Solution, ZeroShift | None]


class Halt(Exception):
    """Ends the campaign from any depth."""

    def __init__(self, status: Status, reason: str, *, rearm: bool = False) -> None:
        super().__init__(reason)
        self.outcome = Outcome(status, reason, rearm=rearm)


@dataclass(frozen=True)
class Anchor:
    """The last good orbit, and the way there from the stable start."""

    orbit: Orbit
    route: Sequence[Vector]
    fixed: tuple[Vector, ...]  # as in a `Guess`
    error: float  # standard error across the branch, in scales


class Pilot:
    def __init__(
        self, campaign: Campaign, periods: int, rig_seconds: float, past: Sequence[AnyEvent]
    ) -> None:
        self.campaign = campaign
        self.space = Space(campaign)
        self.periods = periods
        self.rig_seconds = rig_seconds
        #: The route to where the rig is held, or None if its state is unknown.
        self.route: Sequence[Vector] | None = None
        self._recoveries = 0
        self._progress = 0.0
        designs = [event for event in past if isinstance(event, Chosen) and event.modes]
        self._design = designs[-1] if designs else None
        self._revisions = max(len(designs) - 1, 0)
        # Whether the controller has ever held an orbit but the first.
        self._held = any(isinstance(event, Point) and event.number for event in past)
        # Whether control was lost since the last orbit.
        marks = [isinstance(event, Loss) for event in past if isinstance(event, Orbit | Loss)]
        self._lost = bool(marks and marks[-1])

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
        self._held |= distance > 0
        self._lost &= distance == 0
        if self._progress >= FORGIVEN_STEPS * self.campaign.continuation.step:
            self._recoveries = 0

    def announce(self, choices: Choices) -> Steps[None]:
        event = Chosen(
            values=choices.values,
            findings=choices.findings,
            modes=choices.modes,
            noise=choices.noise,
        )
        self._design = event if event.modes else self._design
        yield from self.tell(event)

    def adopt(self, choices: Choices) -> Steps[None]:
        """Journal settings that the run has chosen, and use them from now on."""
        yield from self.announce(choices)
        before, self.campaign = self.campaign, with_choices(self.campaign, choices.values)
        self.space = Space(self.campaign)
        if self.campaign.rig.loop == "device" and self.campaign.control != before.control:
            raise Halt("stopped", "the device was to be armed with a new controller", rearm=True)
        yield from self.ask(Adopt(choices.values))

    def _own_design(self) -> Chosen | None:
        """The run's last design, unless the user has set another gain since."""
        design = self._design
        return (
            design
            if design and design.values["control.gain"] == self.campaign.control.gain
            else None
        )

    def _redesign(self, failure: Failure) -> Steps[bool]:
        """Replace the controller if it is the run's own, and say whether that was possible."""
        design, settings = self._own_design(), LAWS[self.campaign.control.law].settings
        if not design or self._revisions >= MOST_REVISIONS or failure.cause == "unreadable":
            return False
        keys = tuple(key for key in design.values if key.partition(".")[2] in settings)
        fault: Fault = "too strong" if failure.cause == "too strong" else "too weak"
        found = yield from self.ask(Redesign(keys, fault, design.modes, design.noise))
        if isinstance(found, Failure) and found.cause == "refused":
            raise Halt("failed", f"a limit is in the way once the rig is let go: {found.detail}")
        if not isinstance(found, Choices):
            return False
        self._revisions += 1
        self._recoveries = 0
        yield from self.adopt(found)
        return True

    def revise(self, failure: Failure, place: str) -> Steps[None]:
        """Replace a controller that has failed, or give up."""
        if not (yield from self._redesign(failure)):
            raise Halt(
                "failed", f"control was lost {place}: {failure.detail}. {self._advice(failure)}"
            )

    def reach(self, anchor: Anchor) -> Steps[Confirmation | None]:
        """Bring the rig to the anchor. If its state was unknown, say what was found there."""
        confirmation = None
        while self.route is None or self.route[-1] != anchor.route[-1]:
            if self.route is None:
                result = yield from self._revisit(anchor)
                if isinstance(result, Solution):
                    confirmation = yield from self._confirm(anchor, result)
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
        return confirmation

    def _revisit(self, anchor: Anchor) -> Steps[Result]:
        step = self.campaign.continuation.step
        if len(anchor.route) == 1 and not LAWS[self.campaign.control.law].steerable:
            # The first point is the free rig's, which a baseline law may shift.
            result = yield from self.ask(Begin())
        else:
            result = yield from self.ask(Travel(tuple(anchor.route), capture=True))
            if isinstance(result, Failure):
                return result
            result = yield from self.ask(
                Guess(anchor.route[-1], self._across(anchor), step, 1, step)
            )
        # Right after a loss, finding no orbit says more of the controller than of the rig.
        if isinstance(result, Failure) and result.cause == "diverged" and not self._lost:
            raise self._changed(anchor, "there is no orbit near it")
        return result

    def _across(self, anchor: Anchor) -> tuple[Vector, ...]:
        """An oscillation's search must be free to follow the sensor's zero."""
        fixed = np.array(anchor.fixed)
        if self._has_zero and length(np.delete(fixed[0], self.space.split)) > 0.5:
            fixed[0, self.space.split] = 0.0
        return tuple(vector(unit(row)) for row in fixed)

    def _confirm(self, anchor: Anchor, found: Solution) -> Steps[Confirmation]:
        """Compare in each direction with the errors in that direction, which differ widely."""
        split, tolerance = self.space.split, self.campaign.continuation.tolerance
        moved = np.subtract(found.position, anchor.route[-1])
        # An orbit without errors by direction was interpolated, or stored by an earlier release.
        rough = math.hypot(anchor.error, tolerance / CHANGED) * np.eye(len(moved))
        stored = getattr(anchor.orbit, "spread", ()) or rough
        spread = np.vstack([stored, found.spread, SAME * tolerance * np.eye(len(moved))])
        spread = np.vstack([spread, anchor.fixed])  # along the branch nothing is compared

        def surprise(kept: NDArray[np.bool_]) -> float:
            covariance = spread[:, kept].T @ spread[:, kept]
            return math.sqrt(moved[kept] @ np.linalg.solve(covariance, moved[kept]))

        everything = np.ones(len(moved), bool)
        motion = np.arange(len(moved)) != split if self._has_zero else everything
        if (change := surprise(motion)) > CHANGED:
            distance = length(moved[motion])
            finding = (
                f"the orbit has moved by {distance:.2g} scales, or {change:.0f} standard errors"
            )
            raise self._changed(anchor, finding)
        shift = None
        if surprise(everything) > CHANGED:
            size = float(moved[split] * self.space.response_scale)
            shift = yield from self.tell(ZeroShift(size=size))
            text = (
                f"the sensor's zero, or the rest position, has shifted by {size:.3g}, and the "
                "motion about it is as it was. The means from here on include that shift"
            )
            yield from self.tell(Notice(kind="warning", text=text))
        text = f"the last point, at {self.where(anchor.orbit)}, still holds"
        yield from self.tell(Notice(kind="recovered", text=text))
        return found, shift

    @property
    def _has_zero(self) -> bool:
        """Whether the mean is only the level about which the rig oscillates."""
        return oscillates(self.campaign) and self.campaign.control.harmonics > 0

    def _changed(self, anchor: Anchor, finding: str) -> Halt:
        return Halt(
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
                "The points' errors are as large as the step. If the forcing is near the "
                "frequency of a disturbance there, such as mains hum, remove that. Otherwise "
                "lower continuation.tolerance, or start again with scales that suit the branch"
                if stepper.within_noise
                else self._dead_end(orbit)
            )
            raise Halt(
                "failed",
                f"no progress beyond {self.where(orbit)}, even with the shortest step: "
                f"{failure.detail}. {cause}",
            )

    def _dead_end(self, orbit: Orbit) -> str:
        """A harmonic that is not solved for may have folds of its own, which nothing holds."""
        waveform, solved = unpack(getattr(orbit, "response", b"")), self.campaign.control.harmonics
        if solved and len(waveform):
            harmonics = phasors(project(waveform, highest_harmonic(solved, len(waveform))))
            if abs(harmonics[solved + 1 :]).max(initial=0.0) > RESONATING * abs(harmonics[1]):
                return f"It seems that {control_is_left(self.campaign, harmonics).detail}"
        return "The branch ends there, or has a corner or a jump that no feedback can hold"

    def mark_loss(self, reason: str, orbit: Orbit) -> Steps[None]:
        yield from self.tell(loss_at(orbit, reason))

    def _count_loss(self, failure: Failure, orbit: Orbit) -> Steps[None]:
        """A knock may do anything once. A controller's own fault is not tried again."""
        yield from self.mark_loss(failure.detail, orbit)
        place = f"near {self.where(orbit)}"
        spent = self._recoveries == self.campaign.continuation.recoveries
        if failure.cause == "invasive":
            raise Halt("failed", f"no true orbit was found {place}: {failure.detail}")
        after = f", after {self._recoveries} recoveries" if spent else ""
        if failure.cause == "refused" and spent:
            raise Halt("failed", f"a limit is in the way {place}{after}: {failure.detail}")
        self._recoveries, self._progress, self._lost = self._recoveries + 1, 0.0, True
        if spent or failure.cause in ("too weak", "too strong"):
            yield from self.revise(failure, place + after)
        elif self._recoveries > 1 and failure.cause != "refused":
            yield from self._redesign(failure)

    def _advice(self, failure: Failure) -> str:
        control = self.campaign.control
        if failure.cause == "unreadable":
            return "Check the sensor and the link to the rig"
        if self._own_design():
            return (
                "The run can design no better controller. Raise limits.command, "
                "shorten rig.latency, or give a [control] table of your own"
            )
        shape = "derivative_time" if LAWS[control.law].proportional_derivative else "cutoff"
        if failure.cause == "too strong":
            advice = (
                f"Try a lower control.gain than {abs(control.gain):g}, or a lower control.{shape}"
            )
        elif not self._held:
            advice = (
                "That is a stable orbit. So unless the rig was knocked, check the sign of "
                f"control.gain, and control.{shape}"
            )
        else:
            advice = f"Try a higher control.gain than {abs(control.gain):g}"
        return f"{advice}; or leave the gain unset, and the run designs a controller"


def loss_at(orbit: Orbit, reason: str) -> Loss:
    return Loss(
        reason=reason,
        parameters=orbit.parameters,
        coefficients=orbit.coefficients,
        response_amplitude=orbit.response_amplitude,
    )
