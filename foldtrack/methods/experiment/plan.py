"""The predictor's plan for a campaign.

It is a generator that yields tasks for the corrector, to get a `Report` back, and events for the
journal. All that it knows of earlier sessions is their events.
"""

import math
from collections.abc import Sequence

from foldtrack.methods.continuation.branch_state import BranchState, still_relevant
from foldtrack.methods.continuation.newton import Steps
from foldtrack.methods.continuation.problem import follow
from foldtrack.methods.control.choices import choose, needs_the_rig
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.experiment.branch import Branch, Describer, Sweep
from foldtrack.methods.experiment.fold_curves import follow_folds
from foldtrack.methods.experiment.pilot import Halt, Pilot
from foldtrack.protocols.campaign import Campaign, with_choices
from foldtrack.protocols.events import AnyEvent, LegEnd, Outcome, Point, SessionStart, Tuned
from foldtrack.protocols.messages import Begin, Choices, Failure, Proposal, Solution, Tune


class RunPlan:
    def __init__(self, campaign: Campaign, session: SessionStart, past: Sequence[AnyEvent]) -> None:
        self._job = session.job
        self._past = still_relevant(past)
        self._pilot = Pilot(campaign, session.period, session.rig_seconds, self._past)
        self._state = self._recalled(campaign)

    def _recalled(self, campaign: Campaign) -> BranchState | None:
        state = None
        for event in self._past:
            if state:
                state.absorb(event)
            elif isinstance(event, Point):
                state = BranchState(campaign, event)
        return state

    def run(self) -> Steps[Outcome]:
        pilot, branch = self._pilot, None
        try:
            if self._job == "tune":
                return (yield from self._tune())
            if pilot.campaign.automatic:
                yield from pilot.adopt((yield from self._choices()))
                self._state = self._recalled(pilot.campaign)
            describer = Describer(pilot)
            state = self._state or (yield from self._first_point(describer))
            kind = Branch if LAWS[pilot.campaign.control.law].steerable else Sweep
            branch = kind(pilot, state, describer)
            while True:
                reason = yield from follow(branch)
                yield from branch.report(flush=True)
                if state.lap + 1 >= pilot.campaign.continuation.passes:
                    break
                state.absorb((yield from pilot.tell(LegEnd(reason=reason))))
            if pilot.campaign.folds.parameter:
                reason = yield from follow_folds(pilot, state, self._past)
            return Outcome("finished", reason)
        except Halt as halt:
            if branch and not halt.outcome.rearm:
                yield from branch.report(flush=True)
            return halt.outcome

    def _choices(self) -> Steps[Choices]:
        pilot, tries = self._pilot, 0
        result = choose(pilot.campaign)
        while needs_the_rig(pilot.campaign):
            answer = yield from pilot.ask(Tune())
            assert isinstance(answer, Choices | Failure)
            result, tries = answer, tries + 1
            if isinstance(answer, Choices) or answer.cause == "diverged":
                break
            if tries > pilot.campaign.continuation.recoveries:
                raise _no_start(answer)
        if isinstance(result, Failure):
            raise Halt("failed", result.detail)
        return result

    def _tune(self) -> Steps[Outcome]:
        found = yield from self._choices()
        campaign = with_choices(self._pilot.campaign, found.values)
        control, samples = campaign.control, campaign.rig.samples_per_period
        # That of a coefficient, as an rms over the mean and each harmonic's two.
        share = (4 * control.harmonics + 1) / (2 * control.harmonics + 1) / samples
        settings = (control.gain, control.derivative_time, control.relaxation)
        yield from self._pilot.announce(found)
        proposal = Proposal(*settings, found.noise * math.sqrt(share), found.findings)
        yield from self._pilot.tell(Tuned(proposal=proposal))
        return Outcome("finished", "the rig is tuned")

    def _first_point(self, describer: Describer) -> Steps[BranchState]:
        pilot, tries = self._pilot, 0
        while not isinstance(start := (yield from pilot.ask(Begin())), Solution):
            assert isinstance(start, Failure)
            if start.cause in ("too weak", "too strong"):
                yield from pilot.revise(start, "at the start")
            elif start.cause == "invasive":
                raise Halt("failed", f"no true orbit was found at the start: {start.detail}")
            elif (tries := tries + 1) > pilot.campaign.continuation.recoveries:
                raise _no_start(start)
        tangent = pilot.space.axis(0)
        point = yield from describer.point(start, tangent, None)
        if isinstance(point, Failure):
            raise Halt("failed", f"probing the first point failed: {point.detail}")
        state = BranchState(pilot.campaign, (yield from pilot.tell(point)))
        state.stepper.foresee(start.forecast)
        pilot.advanced(state.route, 0.0)
        return state


def _no_start(failure: Failure) -> Halt:
    if failure.cause == "refused":
        return Halt("failed", f"a limit is in the way at the start: {failure.detail}")
    if failure.cause == "unreadable":
        return Halt("failed", f"nothing could be measured at the start: {failure.detail}")
    return Halt(
        "failed",
        f"no stable orbit was found at the start: {failure.detail}. "
        "Start at a forcing where the free rig has a stable periodic motion",
    )
