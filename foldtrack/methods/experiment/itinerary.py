"""The predictor's plan for a campaign.

It is a generator that yields tasks for the corrector, to get a `Report` back, and events for the
journal. All that it knows of earlier sessions is their events.
"""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.continuation.fold_curves import follow_folds
from foldtrack.methods.continuation.newton import Steps
from foldtrack.methods.continuation.points import distance_error, invasion, make_point
from foldtrack.methods.continuation.space import length
from foldtrack.methods.continuation.survey import Survey, still_relevant
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.experiment.pilot import Anchor, Halt, Pilot
from foldtrack.methods.signals.fourier import Array
from foldtrack.methods.stability.crossings import verdict
from foldtrack.methods.stability.identification import balanced_seeds
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import (
    AnyEvent,
    LegEnd,
    Notice,
    Outcome,
    Point,
    SessionStart,
    Tuned,
)
from foldtrack.protocols.messages import (
    Begin,
    Failure,
    Multipliers,
    Probe,
    Proposal,
    Solution,
    Tune,
)

# Where the tangent's parameter part is smaller than this, a fold is near: average this much longer.
NEAR_FOLD, FOLD_CARE = 0.12, {"adaptive": 4.5, "textbook": 3.0}
# A sweep has fallen off its branch when one step takes the response this share of limits.deviation
# from both the last point and the tangent. Near a fold even a short step moves it far.
SWEEP_JUMP = 0.6
# Control left in unsolved harmonics earns a warning beyond this many tolerances.
INVASIVE = 2


class Itinerary:
    def __init__(self, campaign: Campaign, session: SessionStart, past: Sequence[AnyEvent]) -> None:
        self._campaign = campaign
        self._job = session.job
        self._pilot = Pilot(campaign, session.period, session.rig_seconds)
        self._space = self._pilot.space
        self._law = LAWS[campaign.control.law]
        self._past = still_relevant(past)
        self._warned = False
        self._seeds = balanced_seeds(campaign) if campaign.stability.measure else []
        self._survey: Survey | None = None
        for event in self._past:
            if self._survey:
                self._survey.absorb(event)
            elif isinstance(event, Point):
                self._survey = Survey(campaign, event)

    def run(self) -> Steps[Outcome]:
        try:
            if self._job == "tune":
                return (yield from self._tune())
            survey = self._survey = self._survey or (yield from self._first_point())
            reason = yield from self._follow(survey)
            if self._campaign.folds.parameter:
                reason = yield from follow_folds(self._pilot, survey, self._past)
            return Outcome("finished", reason)
        except Halt as halt:
            if self._survey:
                yield from self._report(self._survey, flush=True)
            return halt.outcome

    def _stable_start(self) -> Steps[Solution]:
        for _ in range(self._campaign.continuation.recoveries + 1):
            result = yield from self._pilot.ask(Begin())
            if isinstance(result, Solution):
                return result
        assert isinstance(result, Failure)
        raise Halt(
            "failed",
            f"no stable orbit was found at the start: {result.detail}. "
            "Start at a forcing where the free rig has a stable periodic motion",
        )

    def _tune(self) -> Steps[Outcome]:
        start = yield from self._stable_start()
        result = yield from self._pilot.ask(Tune(start.position))
        if isinstance(result, Failure):
            return Outcome("failed", result.detail)
        assert isinstance(result, Proposal)
        yield from self._pilot.tell(Tuned(proposal=result))
        return Outcome("finished", "the rig is tuned")

    def _first_point(self) -> Steps[Survey]:
        start = yield from self._stable_start()
        point = yield from self._describe(start, self._space.axis(0), None)
        if isinstance(point, Failure):
            raise Halt("failed", f"probing the first point failed: {point.detail}")
        survey = Survey(self._campaign, (yield from self._pilot.tell(point)))
        self._pilot.advanced(survey.route, 0.0)
        return survey

    def _follow(self, survey: Survey) -> Steps[str]:
        settings, most = self._campaign.continuation, self._campaign.stop.points
        while True:
            yield from self._report(survey)
            if most and survey.last.number + 1 >= most:
                raise Halt("finished", f"stop.points = {most} was reached")
            if reason := survey.pass_ended():
                yield from self._report(survey, flush=True)
                if survey.lap + 1 >= settings.passes:
                    return reason
                survey.absorb((yield from self._pilot.tell(LegEnd(reason=reason))))
            elif reason := self._pilot.out_of_time():
                raise Halt("finished", reason)
            else:
                last = survey.last
                anchor = Anchor(last, survey.route, survey.fixed(), last.distance_error)
                yield from self._pilot.reach(anchor)
                yield from (self._step if self._law.steerable else self._sweep)(survey)

    def _report(self, survey: Survey, *, flush: bool = False) -> Steps[None]:
        if flush:
            survey.flush()
        while survey.due:
            survey.absorb((yield from self._pilot.tell(survey.due[0])))

    def _step(self, survey: Survey) -> Steps[None]:
        """Try for one more point."""
        pilot, stepper = self._pilot, survey.stepper
        guess = survey.guess()
        tangent = stepper.tangent_at(stepper.step)
        if abs(stepper.normal_at(stepper.step)[0]) < NEAR_FOLD:
            guess = replace(guess, care=FOLD_CARE[self._campaign.continuation.strategy])
        found = yield from pilot.ask(guess)
        if isinstance(found, Solution):
            position = np.array(found.position)
            if not stepper.refuses(guess, position, distance_error(found)):
                if not stepper.travelled:
                    tangent = position - stepper.position
                found = yield from self._accept(survey, found, tangent)
            elif stepper.stalled:
                found = Failure("diverged", "the only orbit found lies on another branch")
        if isinstance(found, Failure):
            yield from pilot.setback(found, survey.last, stepper)

    def _sweep(self, survey: Survey) -> Steps[None]:
        """Step the parameter and wait, as the baselines do, until the orbit is lost."""
        pilot = self._pilot
        guess = survey.sweep_guess()
        found = yield from pilot.ask(guess)
        if isinstance(found, Solution):
            chord = np.array(found.position) - survey.stepper.position
            tangent = survey.stepper.tangent
            surprise = chord - tangent * chord[0] / tangent[0]
            least = min(length(chord[1:]), length(surprise))
            if least <= SWEEP_JUMP * self._campaign.limits.deviation:
                yield from self._accept(survey, found, chord)
                return
            found = Failure("lost", "the rig jumped to another orbit")
        assert isinstance(found, Failure)
        yield from pilot.mark_loss(found.detail, survey.last)
        value = self._space.parameters(np.array(guess.position))[self._space.slots[0]]
        place = f"on the step to {value:.5g} from {pilot.where(survey.last)}"
        raise Halt("failed", f"the orbit was lost {place}: {found.detail}")

    def _accept(self, survey: Survey, found: Solution, tangent: Array) -> Steps[Solution | Failure]:
        point = yield from self._describe(found, tangent, survey.last)
        if isinstance(point, Failure):
            return point
        gap = length(np.array(found.position) - survey.stepper.position)
        survey.absorb((yield from self._pilot.tell(replace(point, lap=survey.lap, step=gap))))
        self._pilot.advanced(survey.route, gap)
        yield from self._warn_if_invasive(point)
        return found

    def _describe(
        self, found: Solution, tangent: Array, last: Point | None
    ) -> Steps[Point | Failure]:
        point = make_point(self._space, found, tangent, last.number + 1 if last else 0)
        stability = self._campaign.stability
        if stability.measure and point.number % stability.every == 0:
            probe = Probe(found.position, self._seeds[point.number % len(self._seeds)])
            result = yield from self._pilot.ask(probe)
            if isinstance(result, Failure):
                return result
            assert isinstance(result, Multipliers)
            point = replace(point, multipliers=result, stable=verdict(result))
        return replace(point, periods=self._pilot.periods - (last.period if last else 0))

    def _warn_if_invasive(self, point: Point) -> Steps[None]:
        control, settings = self._campaign.control, self._campaign.continuation
        if self._law.noninvasive or self._warned:
            return
        left = invasion(point, control.gain, control.derivative_time) / settings.response_scale
        if left > INVASIVE * settings.tolerance:
            self._warned = True
            cure = (
                f"control.harmonics = {control.harmonics} is too small"
                if self._law.steerable
                else f'control.law = "{control.law}" suits equilibria only'
            )
            text = (
                f"at point {point.number} the control does not vanish ({point.unsolved_rms:.2g} "
                f"rms in harmonics that are not solved for), which shifts the orbit: {cure}"
            )
            yield from self._pilot.tell(Notice(kind="warning", text=text))
