"""Carrying out the legs of a program, on one armed rig.

All that is known of earlier sessions is their events.
"""

import math
from collections.abc import Sequence
from typing import TypeVar

from msgspec.structs import replace

from foldtrack.methods.continuation.problem import follow
from foldtrack.methods.continuation.stopping import with_advice
from foldtrack.methods.identify.findings import Probed
from foldtrack.methods.legs.curves.branch import Branch, PointMaker, Sweep
from foldtrack.methods.legs.curves.branch_state import BranchState, still_relevant
from foldtrack.methods.legs.curves.fold_curves import FoldCurve
from foldtrack.methods.legs.curves.stepped_sweep import SteppedSweep
from foldtrack.methods.legs.curves.sweep_state import SweepState
from foldtrack.methods.legs.holding.armed_rig import ArmedRig
from foldtrack.methods.legs.leg import (
    BenchTest,
    Broadband,
    Course,
    FoldHeading,
    Leg,
    Note,
    Pass,
    Recheck,
    Tuning,
)
from foldtrack.methods.legs.programs import LegResult, Program, conduct
from foldtrack.methods.legs.recovery.advice import NO_FEEDBACK, missing_part, no_start
from foldtrack.methods.legs.recovery.free_start import check_start
from foldtrack.methods.legs.recovery.returning import InTheWay, Recovery
from foldtrack.methods.legs.recovery.too_late import delay_to_hold, rest_of_backbone, step_instead
from foldtrack.methods.legs.requests import Halt, OutOfTime, Plan, Unheld
from foldtrack.methods.legs.session import Session, TooNoisy
from foldtrack.methods.legs.steps.capturing import STRAINED, Strained
from foldtrack.methods.legs.steps.following_on import choose_again, come_to_rest
from foldtrack.methods.legs.steps.listening import listen_and_probe
from foldtrack.methods.legs.steps.measuring_lag import tell_lag
from foldtrack.methods.legs.steps.modal_testing import find_modes
from foldtrack.methods.legs.steps.starting import first_orbit, from_rest, open_choices
from foldtrack.methods.legs.steps.timing import time_the_loop
from foldtrack.protocols.events import (
    AnyEvent,
    Chosen,
    Delay,
    FoldPoint,
    LegEnd,
    Outcome,
    Point,
    SessionStart,
    Stage,
    Tuned,
)
from foldtrack.protocols.messages import Failure, Proposal
from foldtrack.protocols.origin import Timing

S = TypeVar("S", bound=BranchState)


class Runner:
    """`first` is the leg for which the rig is armed."""

    def __init__(self, first: Leg, start: SessionStart, past: Sequence[AnyEvent]) -> None:
        heats = max((event.heats for event in past if isinstance(event, Point)), default=0.0)
        self._first, self._armed, self._past = first, ArmedRig(first, start, heats), past
        self._branches: dict[int, _BranchRunner] = {}
        self._latest = first.branch
        # A card's delay is measured on its grid, which a survey changes with the window.
        windows = {e.branch: e.values.get("limits.frequency") for e in past if isinstance(e, Stage)}
        past = [event for event in past if windows.get(event.branch) == windows.get(first.branch)]
        delays = [event.timing for event in past if isinstance(event, Delay)]
        known = delays[-1] if delays else first.origin.timing if first.origin else None
        # The points of a release that made up for no delay have it in their phases.
        untimed = not known and (first.origin or any(isinstance(e, Point) for e in past))
        timed = first.setup.is_card and not untimed
        self._to_time = (known, start.converter_delay) if timed else None

    def run(self, program: Program[Outcome]) -> Plan[Outcome]:
        try:
            return (yield from conduct(program, self._perform))
        except Halt as halt:  # for the rig to be armed anew, or out of time between legs
            return halt.outcome

    def _perform(self, leg: Leg) -> Plan[LegResult]:
        """A later leg of a branch has the settings with which the one before it ended."""
        if isinstance(leg.course, Note):
            return (yield from self._note(leg.course.event))
        if self._armed.journal is not None:
            return (yield from self._stage(leg))
        if leg.branch not in self._branches:
            self._branches[leg.branch] = _BranchRunner(self._armed, leg, self._past)
        elif leg.branch != self._latest:
            self._branches[leg.branch].take_back()
        self._latest, to_time, self._to_time = leg.branch, self._to_time, None
        return (yield from self._branches[leg.branch].perform(leg.course, to_time))

    def _note(self, event: AnyEvent | None) -> Plan[LegResult]:
        if self._armed.journal is None:
            self._past = self._armed.journal = list(self._past)
        if event:
            yield from self._armed.tell(event)
        return LegResult(journal=self._past)

    def _stage(self, leg: Leg) -> Plan[LegResult]:
        """A leg of a survey. It sets out from rest, and a controller that fails ends no other."""
        own, armed = leg.setup, self._first.setup
        other_grid = own.sample_rate and own.top_frequency != armed.top_frequency
        if other_grid or not (own.on_host or leg.branch == self._first.branch):
            raise Halt("stopped", "the rig was to be armed for the next leg", rearm=True)
        try:
            if isinstance(course := leg.course, Broadband):
                self._branches, session = {}, Session(self._armed, leg)
                if self._to_time and not own.force:  # against a measured force, no delay shows
                    yield from time_the_loop(session, *self._to_time)
                    self._to_time = None
                failure = yield from session.attempt(find_modes(session, course))
                return LegResult("failed", failure.detail) if failure else LegResult()
            if leg.branch not in self._branches:
                earlier = self._branches.get(self._latest)
                self._branches = {leg.branch: _BranchRunner(self._armed, leg, self._past)}
                yield from self._branches[leg.branch].follow_on(earlier)
            self._latest, to_time, self._to_time = leg.branch, self._to_time, None
            return (yield from self._branches[leg.branch].perform(course, to_time))
        except Strained as error:
            return LegResult("failed", str(error), "halted")


class _BranchRunner:
    def __init__(self, armed: ArmedRig, leg: Leg, past: Sequence[AnyEvent]) -> None:
        past = still_relevant([event for event in past if event.branch == leg.branch])
        # The choices for the first branch are in the campaign, where a resume may change them.
        for event in past if leg.branch else ():
            leg = leg.adopting(event.values) if isinstance(event, Chosen) else leg
        self._session, self._past = Session(armed, leg, past), past
        self._recovery = Recovery(self._session, past)
        self._branch: Branch | None = None
        self._design: Chosen | None = None  # the first choices, if this arming made them
        self._too_late = ""  # why the run chose a stepped sine, if it did
        self._fold_points = [event for event in past if isinstance(event, FoldPoint)]
        self._inherited: tuple[Probed, Chosen] | None = None

    def follow_on(self, earlier: "_BranchRunner | None") -> Plan[None]:
        """After another leg of a survey. If that was of the same mode, its probe serves again."""
        session = self._session
        yield from session.attempt(come_to_rest(session))
        if earlier and earlier._session.leg.limits == session.leg.limits:
            probed, design = earlier._session.probed, earlier._design
            self._inherited = (probed, design) if probed and probed.drive and design else None

    def take_back(self) -> None:
        """Another branch has moved the rig."""
        self._session.take(self._session.leg)
        self._session.quiet = self._recovery.route = None

    def perform(
        self, course: Course, to_time: tuple[Timing | None, float | None] | None = None
    ) -> Plan[LegResult]:
        try:
            if to_time:
                yield from self._recovery.at_arming(*to_time)
            if isinstance(course, Tuning):
                return (yield from self._tune())
            if isinstance(course, BenchTest):
                failure = yield from self._session.attempt(listen_and_probe(self._session))
                return LegResult("failed", failure.detail) if failure else LegResult()
            branch = self._branch = self._branch or (yield from self._begin())
            if isinstance(course, FoldHeading):
                return (yield from self._fold_heading(branch.state, course))
            if isinstance(course, Recheck):
                yield from self._recovery.recheck()
                return LegResult()
            assert isinstance(course, Pass)
            return (yield from self._pass(branch, course))
        except Strained:
            if not (choices := step_instead(self._session, Unheld("failed", STRAINED))):
                raise
        except Halt as halt:
            if halt.outcome.rearm:
                raise
            if self._branch:
                yield from self._branch.report(flush=True)
            if isinstance(halt, OutOfTime):
                return LegResult("finished", halt.finding, "hours")
            cause = yield from self._recovery.explained(halt)
            if not cause or (isinstance(cause, TooNoisy) and (yield from self._recovery.loosen())):
                return (yield from self.perform(Pass() if isinstance(course, Pass) else course))
            if missing := (yield from rest_of_backbone(self._session, cause, self._recovery.last)):
                yield from self._session.warn(missing)
                return LegResult("finished", "the loop's delay allows no more", "halted")
            if not (choices := step_instead(self._session, cause)):
                limited = isinstance(cause, InTheWay)
                return LegResult(
                    halt.outcome.status, cause.outcome.reason, "halted", limited=limited
                )
        self._branch, self._past = None, [(yield from self._recovery.own.adopt(choices))]
        return (yield from self.perform(Pass()))

    def _tune(self) -> Plan[LegResult]:
        found = yield from open_choices(self._session)
        leg = self._session.leg.adopting(found.values)
        control = leg.control
        # That of a coefficient, as an rms over the mean and each harmonic's two.
        share = (4 * control.harmonics + 1) / (2 * control.harmonics + 1) / leg.setup.samples
        settings = (control.gain, control.derivative_time, control.relaxation)
        yield from self._session.announce(found)
        proposal = Proposal(*settings, found.noise * math.sqrt(share), found.findings)
        yield from self._session.tell(Tuned(proposal=proposal))
        return LegResult(reason="the rig is tuned")

    def _begin(self) -> Plan[Branch]:
        """With the points that the journal has, or else with a first one."""
        session = self._session
        if session.leg.automatic:
            choices = self._inherited and (yield from choose_again(session, *self._inherited))
            choices = choices or (yield from open_choices(session))
            self._design = yield from self._recovery.own.adopt(choices)
            self._past = [*self._past, self._design]
        maker = PointMaker(session)
        if not session.leg.law.acts:
            return (yield from self._begin_sweep(maker))
        state = BranchState.recalled(session.leg, self._past)
        state = state or (yield from self._first_point(maker, BranchState))
        self._recovery.branch = state
        kind = Branch if session.leg.law.steerable else Sweep
        return kind(session, self._recovery, state, maker)

    def _begin_sweep(self, maker: PointMaker) -> Plan[Branch]:
        """One that the run has chosen itself is a pass after any that were under feedback."""
        session, recovery, past = self._session, self._recovery, self._past
        cut = 0
        for place, event in enumerate(past):
            if isinstance(event, Chosen) and event.values.items() >= NO_FEEDBACK.items():
                cut, self._too_late = place, event.findings
        if not (state := SweepState.recalled(session.leg, past[cut:])):
            if before := recovery.branch or BranchState.recalled(session.leg, past[:cut]):
                yield from check_start(session, before.first)
            state = yield from self._first_point(maker, SweepState, before.last if before else None)
        recovery.branch = state
        return SteppedSweep(session, recovery, state, maker)

    def _first_point(self, maker: PointMaker, of: type[S], last: Point | None = None) -> Plan[S]:
        session, tries, excused = self._session, 0, False
        while isinstance(start := (yield from from_rest(session, first_orbit)), Failure):
            if start.cause == "too weak" and not excused:  # a knock may do that once
                excused = True
            elif start.cause in ("too weak", "too strong"):
                yield from self._recovery.revise(start, "at the start")
            elif start.cause == "invasive":
                raise Halt("failed", f"no true orbit was found at the start: {start.detail}")
            elif (tries := tries + 1) > session.leg.continuation.recoveries:
                raise no_start(session.leg, start)
        if session.lag is not None:
            yield from tell_lag(session, session.lag)
        kind = session.leg.kind
        for warning in kind.warnings():
            yield from session.warn(warning)
        point = yield from maker.point(start, kind.first_tangent(start), last)
        if isinstance(point, Failure):
            raise Halt("failed", f"probing the first point failed: {point.detail}")
        point = replace(point, lap=last.lap + 1 if last else 0)
        state = of(session.leg, (yield from session.tell(point)))
        state.stepper.foresee(kind.first_forecast(start))
        self._recovery.advanced(state.route, 0.0)
        return state

    def _pass(self, branch: Branch, course: Pass) -> Plan[LegResult]:
        state = branch.state
        if course.after:
            state.absorb((yield from self._session.tell(LegEnd(reason=course.after))))
        yield from branch.report()
        end = yield from follow(branch)
        yield from branch.report(flush=True)
        lap, turns_back = state.lap - state.first.lap, False
        if isinstance(state, SweepState) and state.jumps and self._too_late and lap < 2:
            turns_back = not lap and end.rule not in ("points", "hours")
            if not turns_back:
                self._recovery.route = None
                advice = yield from delay_to_hold(self._session, state.points)
                text = missing_part(self._session.leg, state.jumps, self._too_late, advice)
                yield from self._session.warn(text)
        return LegResult("finished", with_advice(end), end.rule, lap, len(state.folds), turns_back)

    def _fold_heading(self, state: BranchState, course: FoldHeading) -> Plan[LegResult]:
        session, number, heading = self._session, course.curve, course.heading
        fold = state.folds[number]
        known = [point for point in self._fold_points if point.curve == number]
        route, count = state.route[: fold.after + 1], len(known)
        curve = FoldCurve(session, self._recovery, (number, heading), fold, route, known)
        if not curve.has_room:
            return LegResult()
        for event in reversed(self._past):
            if isinstance(event, LegEnd) and (event.curve, event.heading) == (number, heading):
                return LegResult(reason=event.reason)
        rule, reason = yield from follow(curve)
        self._fold_points += known[count:]
        # Resuming tries a lost fold again, and a wider range reopens one on its edge.
        if curve.lost:
            yield from session.warn(f"fold curve {number}: {reason}")
        elif rule not in ("edge", "hours"):
            yield from session.tell(LegEnd(reason=reason, curve=number, heading=heading))
        return LegResult("failed" if curve.lost else "finished", reason, rule)
