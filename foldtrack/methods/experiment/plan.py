"""The predictor's plan for a campaign.

It is a generator that yields tasks for the corrector, to get a `Report` back, and events for the
journal. All that it knows of earlier sessions is their events.
"""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import unit
from foldtrack.methods.continuation.orbits.forced import longer_period_objection
from foldtrack.methods.continuation.problem import follow
from foldtrack.methods.continuation.stopping import End, with_advice
from foldtrack.methods.control.choices import choose, needs_the_rig
from foldtrack.methods.control.design import rounded
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.experiment.branch import Branch, PointMaker, Sweep
from foldtrack.methods.experiment.branch_state import BranchState, still_relevant
from foldtrack.methods.experiment.damping import WITH_SHAKER
from foldtrack.methods.experiment.dialogues import Plan
from foldtrack.methods.experiment.first_orbit import held_at_start
from foldtrack.methods.experiment.fold_curves import follow_folds
from foldtrack.methods.experiment.recovery import Recovery
from foldtrack.methods.experiment.session import Halt, Session
from foldtrack.protocols.campaign import Settings, seeks_resonance, switches, with_choices
from foldtrack.protocols.events import AnyEvent, LegEnd, Outcome, Point, SessionStart, Tuned
from foldtrack.protocols.messages import Begin, Choices, Failure, Proposal, Result, Solution, Tune


class RunPlan:
    def __init__(self, campaign: Settings, start: SessionStart, past: Sequence[AnyEvent]) -> None:
        self._job = start.job
        self._past = still_relevant(past)
        self._session = Session(campaign, start.period, start.rig_seconds)
        self._recovery = Recovery(self._session, self._past)
        self._state = self._recalled(campaign)

    def _recalled(self, campaign: Settings) -> BranchState | None:
        state = None
        for event in self._past:
            if state:
                state.absorb(event)
            elif isinstance(event, Point):
                state = BranchState(campaign, event)
        return state

    def run(self) -> Plan[Outcome]:
        session, branch = self._session, None
        try:
            if self._job == "tune":
                return (yield from self._tune())
            if session.campaign.automatic:
                yield from self._recovery.adopt((yield from self._choices()))
                self._state = self._recalled(session.campaign)
            maker = PointMaker(session)
            state = self._state or (yield from self._first_point(maker))
            kind = Branch if LAWS[session.campaign.control.law].steerable else Sweep
            branch = kind(session, self._recovery, state, maker)
            end = yield from self._passes(branch, state)
            if session.campaign.folds.parameter and end.rule != "hours":
                return (yield from follow_folds(session, self._recovery, state, self._past))
            return Outcome("finished", with_advice(end))
        except Halt as halt:
            if branch and not halt.outcome.rearm:
                yield from branch.report(flush=True)
            return halt.outcome

    def _passes(self, branch: Branch, state: BranchState) -> Plan[End]:
        passes = self._session.campaign.continuation.passes
        yield from branch.report()
        while True:
            end = yield from follow(branch)
            yield from branch.report(flush=True)
            if end.rule in ("points", "hours") or state.lap + 1 >= passes:
                return end
            state.absorb((yield from self._session.tell(LegEnd(reason=with_advice(end)))))

    def _choices(self) -> Plan[Choices]:
        session, tries = self._session, 0
        result = choose(session.campaign)
        while needs_the_rig(session.campaign):
            answer = yield from self._from_rest(Tune())
            assert isinstance(answer, Choices | Failure)
            result, tries = answer, tries + 1
            if isinstance(answer, Choices) or answer.cause == "diverged":
                break
            if tries > session.campaign.continuation.recoveries:
                raise _no_start(session.campaign, answer)
        if isinstance(result, Failure):
            raise Halt("failed", result.detail)
        return result

    def _from_rest(self, task: Tune | Begin) -> Plan[Result]:
        """Ask again with a longer period, if the free rig turns out to have one."""
        session, key = self._session, "continuation.period_multiple"
        while (
            isinstance(answer := (yield from session.ask(task)), Choices) and key in answer.values
        ):
            found = (
                f"the rig settles on a subharmonic orbit, of {answer.values[key]} forcing periods"
            )
            if objection := longer_period_objection(session.campaign):
                raise Halt("failed", f"{found}, but {objection}")
            yield from session.warn(f"{found}; the run follows that")
            yield from session.adopt(answer)
        return answer

    def _tune(self) -> Plan[Outcome]:
        found = yield from self._choices()
        campaign = with_choices(self._session.campaign, found.values)
        control, samples = campaign.control, campaign.rig.samples_per_period
        # That of a coefficient, as an rms over the mean and each harmonic's two.
        share = (4 * control.harmonics + 1) / (2 * control.harmonics + 1) / samples
        settings = (control.gain, control.derivative_time, control.relaxation)
        yield from self._session.announce(found)
        proposal = Proposal(*settings, found.noise * math.sqrt(share), found.findings)
        yield from self._session.tell(Tuned(proposal=proposal))
        return Outcome("finished", "the rig is tuned")

    def _first_point(self, maker: PointMaker) -> Plan[BranchState]:
        session, tries = self._session, 0
        while not isinstance(start := (yield from self._from_rest(Begin())), Solution):
            assert isinstance(start, Failure)
            if start.cause in ("too weak", "too strong"):
                yield from self._recovery.revise(start, "at the start")
            elif start.cause == "invasive":
                raise Halt("failed", f"no true orbit was found at the start: {start.detail}")
            elif (tries := tries + 1) > session.campaign.continuation.recoveries:
                raise _no_start(session.campaign, start)
        if start.lag is not None:
            yield from self._tell_lag(start.lag)
        tangent = held_at_start(session.campaign, np.array(start.position))[0]
        if seeks_resonance(session.campaign) or switches(session.campaign):
            tangent = unit(np.subtract(start.forecast[1], start.forecast[0]))
        if seeks_resonance(session.campaign) and not session.campaign.forcing.measured_by:
            yield from session.warn(WITH_SHAKER)
        point = yield from maker.point(start, tangent, None)
        if isinstance(point, Failure):
            raise Halt("failed", f"probing the first point failed: {point.detail}")
        state = BranchState(session.campaign, (yield from session.tell(point)))
        if session.space.turns_are_folds or seeks_resonance(session.campaign):
            state.stepper.foresee(start.forecast)
        self._recovery.advanced(state.route, 0.0)
        return state

    def _tell_lag(self, lag: float) -> Plan[None]:
        session, name = self._session, self._session.campaign.continuation.parameter
        if math.isnan(lag):
            yield from session.warn(
                f"a step of {name} had no clear effect at the start, so it is taken to act at "
                f"once. If it lags, the points are false; add [channels.{name}], or give "
                "continuation.lag"
            )
        else:
            found = f"{name} follows with a lag of {lag:.3g} s" if lag else f"{name} acts at once"
            yield from session.announce(Choices({"continuation.lag": rounded(lag)}, found))


def _no_start(campaign: Settings, failure: Failure) -> Halt:
    if failure.cause == "refused":
        return Halt("failed", f"a limit is in the way at the start: {failure.detail}")
    if failure.cause == "unreadable":
        return Halt("failed", f"nothing could be measured at the start: {failure.detail}")
    if campaign.origin:
        what = "other branch" if switches(campaign) else "orbit"
        return Halt("failed", f"no {what} was found at {campaign.origin.place}: {failure.detail}")
    return Halt(
        "failed",
        f"no stable orbit was found at the start: {failure.detail}. "
        "Start where the free rig has a stable periodic motion",
    )
