"""What the corrector does with the rig for each task.

Every procedure is made of holds at a position. The start brings the rig to its stable orbit and
tries the controller there, a journey steers it along known orbits, and a guess is corrected.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.continuation.broyden import BroydenCorrector
from foldtrack.methods.continuation.corrector import Corrector
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import clipped_share
from foldtrack.methods.experiment.adaptive import AdaptiveCorrector
from foldtrack.methods.experiment.controlled_rig import ControlledRig, Setback
from foldtrack.methods.experiment.dialogues import Computation, Procedure
from foldtrack.methods.experiment.first_orbit import held_at_start, linear_orbit
from foldtrack.methods.experiment.lag import measure_lag
from foldtrack.methods.experiment.pacing import Pacer
from foldtrack.methods.experiment.tuning import Survey, retune, tune, watch
from foldtrack.methods.packing import pack, unpack, vector
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.stability.identification import measure_multipliers
from foldtrack.protocols.campaign import (
    Setting,
    Settings,
    armed_parameters,
    needs_structure,
    start_parameters,
    with_choices,
)
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import (
    Adopt,
    Arrived,
    Begin,
    Choices,
    Failure,
    Guess,
    Measurement,
    Probe,
    Redesign,
    Result,
    Setpoint,
    Solution,
    Task,
    Travel,
    Tune,
    Vector,
)
from foldtrack.protocols.rig import Mode

# Periods at each position of a route, and between two looks at a rig that is being captured. The
# reference glides in during the first, and a change shows between two further ones.
WAYPOINT_PERIODS, LOOK_PERIODS = 3, 4
# Periods in which a law, still free, learns the orbit about a new reference, to engage smoothly.
LEARNING_PERIODS = 3
# The change from one period to the next, in response scales, below which the rig is captured.
LOCKED = 0.05
# Looks in a row at which a capture may strain, or make things worse, without progress.
MOST_STRIKES = 2
# Looks in a row without progress, after which a capture has got nowhere.
MOST_IDLE = 3
# Looks at a reference that follows the rig, and at one position of a route. Neither has to
# converge, as the step that comes next checks the result.
MOST_RELAXATIONS, MOST_LOOKS = 30, 6
# Rig time for which the orbit is held while its multipliers are fitted: the least, and that for
# each sample of the record. A fit that takes longer stalls the loop, so both are generous.
FIT_SECONDS, FIT_SECONDS_A_SAMPLE = 0.5, 1e-4


class Procedures:
    def __init__(self, campaign: Settings, armed: Vector = ()) -> None:
        self._pacer = Pacer(campaign, armed or armed_parameters(campaign))
        self._lag: float | None = None  # as measured
        #: The settings that were adopted so far.
        self.choices: dict[str, Setting] = {}
        self._quiet: Array | None = None  # the free rig's last periods, if nothing has moved it
        self._survey: Survey | None = None  # of this session
        self._take(campaign)

    def _take(self, campaign: Settings) -> None:
        self._campaign = campaign
        self._pacer.take(campaign)
        self._rig = ControlledRig(campaign, self._survey.drive if self._survey else None)
        self._space = self._rig.space
        self._tolerance = campaign.continuation.tolerance
        self._corrector = self._new_corrector()

    def _new_corrector(self) -> Corrector[Setpoint | Computation[Any], Measurement]:
        if self._campaign.continuation.strategy == "textbook":
            return BroydenCorrector(self._tolerance, self._rig.read)
        return AdaptiveCorrector(self._campaign, self._rig, self._survey)

    def perform(self, task: Task) -> Procedure[Result]:
        return self._pacer.paced(self._perform(task))

    def _perform(self, task: Task) -> Procedure[Result]:
        try:
            if isinstance(task, Begin | Travel) and needs_structure(self._campaign):
                yield from self._ensure_survey()
            match task:
                case Begin():
                    return (yield from self._begin())
                case Travel():
                    return (yield from self._travel(task))
                case Guess() if LAWS[self._campaign.control.law].steerable:
                    return (yield from self._corrector.solve(task))
                case Guess():
                    return (yield from self._wait_at(np.array(task.position), "track"))
                case Probe():
                    return (yield from self._probe(task))
                case Tune():
                    return (yield from self._tune())
                case Redesign():
                    return (yield from retune(self._rig, self._start(), task))
                case Adopt():
                    self.choices = self.choices | task.values
                    self._take(with_choices(self._campaign, task.values))
                    return Arrived()
        except Setback as setback:
            return setback.failure

    def _start(self) -> Array:
        """The start's parameters, with the response that the free rig was last seen to have."""
        harmonics = self._campaign.control.harmonics
        reference = np.append(self._campaign.start.mean, np.zeros(2 * harmonics))
        if self._quiet is not None:
            reference = project(self._quiet[len(self._quiet) // 2 :].mean(axis=0), harmonics)
        return self._space.position(start_parameters(self._campaign), reference.tolist())

    def _tune(self) -> Procedure[Result]:
        position = self._start()
        if self._campaign.start.spin_up:
            position = np.array((yield from self._free_orbit()).position)
        self._quiet = quiet = yield from watch(self._rig, position)
        survey = yield from tune(self._rig, self._start(), quiet)
        if survey.structure and isinstance(survey.choices, Choices):
            self._survey = survey
            self._take(self._campaign)
        return survey.choices

    def _ensure_survey(self) -> Procedure[None]:
        """The journal keeps what a survey chose, but the drive is learnt in each session."""
        if not self._survey and isinstance(found := (yield from self._tune()), Failure):
            raise RigError(found.detail)

    def _begin(self) -> Procedure[Solution | Failure]:
        """A lightly damped rig takes too long to settle by itself, so feedback helps if it can."""
        campaign = self._campaign
        adaptive = campaign.continuation.strategy == "adaptive"
        if not (adaptive and LAWS[campaign.control.law].steerable):
            return (yield from self._free_orbit())
        if campaign.start.spin_up or campaign.rig.winding:
            free = yield from self._free_orbit()
            held = yield from self._try_controller(np.array(free.position))
            return (
                held
                if isinstance(held, Failure)
                else replace(free, forecast=held.forecast, lag=held.lag)
            )
        if self._quiet is None:
            self._quiet = yield from watch(self._rig, self._start())
        position = self._start()
        yield from self._rig.hold(position, "free", periods=LEARNING_PERIODS, guarded=False)
        if self._survey and self._survey.structure:
            position = linear_orbit(campaign, self._survey.structure, position)
        return (yield from self._try_controller(position))

    def _try_controller(self, position: Array) -> Procedure[Solution | Failure]:
        """Find the stable orbit near `position` under control, and the way on from there."""
        settings = self._campaign.continuation
        self._quiet, self._corrector = None, self._new_corrector()
        pinned = held_at_start(self._campaign, position)
        guess = Guess(vector(position), tuple(map(vector, pinned)), 2 * settings.step)
        try:
            if self._pacer.must_measure_lag:
                self._lag = yield from measure_lag(self._rig, position)
                self._pacer.lag = 0.0 if math.isnan(self._lag) else self._lag
            found = yield from self._corrector.solve(replace(guess, horizon=settings.step))
        except Setback as setback:
            found = setback.failure
        if isinstance(found, Solution):
            return replace(found, lag=self._lag)
        # A controller that cannot even hold a stable orbit is at fault, and no mishap.
        return replace(found, cause="too weak") if found.cause == "lost" else found

    def _free_orbit(self) -> Procedure[Solution]:
        spin_up, position = self._campaign.start.spin_up, self._start()
        if spin_up:
            yield from self._capture(position)
            position = yield from self._relax(position)
        found = yield from self._wait_at(position, "free", guarded=spin_up)
        yield from self._rig.hold(
            np.array(found.position), "free", periods=LEARNING_PERIODS, guarded=False
        )
        return found

    def _capture(self, position: Array) -> Procedure[None]:
        """Pull the rig into step with the forcing, from whatever it is doing."""
        campaign = self._campaign
        advice = "check the sign and size of control.gain, start.gain and limits.command"
        best, strikes, idle = math.inf, 0, 0
        # A controller for one resonance may keep up a large ringing at another frequency. So a
        # capture that gets nowhere lets go until the ringing has died down this far.
        calm = math.inf
        for _ in range(campaign.continuation.patience // LOOK_PERIODS):
            mode: Mode = "capture" if math.isinf(calm) else "free"
            look = yield from self._rig.hold(position, mode, periods=LOOK_PERIODS, guarded=False)
            response = unpack(look.response).reshape(LOOK_PERIODS, -1)
            change = rms(response[-1] - response[-2]) / self._space.response_scale
            if mode == "free":
                calm, best, idle = calm if change > calm else math.inf, math.inf, 0
                continue
            straining = clipped_share(campaign, unpack(look.commands)) > 0.5
            if change < LOCKED and not straining:
                return
            worse = change > max(10 * best, campaign.limits.deviation)
            strikes = strikes + 1 if worse or (straining and change > 0.95 * best) else 0
            if strikes == MOST_STRIKES:  # trying again would only strain the rig again
                raise RigError(f"the controller drives the rig away, or strains in vain; {advice}")
            idle = 0 if change < 0.95 * best else idle + 1
            best = min(best, change)
            if idle == MOST_IDLE and LAWS[campaign.control.law].selective:
                calm = change / 4
        raise Setback(Failure("lost", f"the controller could not capture the rig; {advice}"))

    def _relax(self, position: Array) -> Procedure[Array]:
        """Let the reference follow the rig to its stable orbit, so that letting go is gentle."""
        control = self._campaign.control
        designed = "control.gain" not in self._campaign.automatic
        holds = designed and LAWS[control.law].acts and control.gain
        mode: Mode = "track" if holds else "capture"
        before = math.inf
        for _ in range(MOST_RELAXATIONS):
            look = yield from self._rig.hold(position, mode, periods=LOOK_PERIODS, guarded=False)
            position = self._at(position, look)
            if max(look.residual, before / 4) < max(self._tolerance / 2, 1e-3):
                break
            before = look.residual
        return position

    def _at(self, position: Array, measurement: Measurement) -> Array:
        return self._space.position(self._space.parameters(position), measurement.coefficients)

    def _wait_at(self, position: Array, mode: Mode, *, guarded: bool = True) -> Procedure[Solution]:
        """The orbit that the rig finds by itself at these parameters."""
        found = yield from self._rig.hold(
            position, mode, accuracy=self._tolerance / 10, guarded=guarded
        )
        if mode == "free" and self._campaign.rig.winding:
            found = _in_first_turn(found)
        settled = vector(self._at(position, found))
        spread = tuple(map(vector, np.eye(len(position))[self._space.split :] * found.error))
        return Solution(settled, settled, 0.0, spread, 1, found)

    def _travel(self, task: Travel) -> Procedure[Arrived]:
        route = np.array(task.route)
        if task.capture:
            self._corrector = self._new_corrector()  # the rig may not be what it was
            yield from self._capture(route[0])
        for position in route:
            for _ in range(MOST_LOOKS):  # the rig must keep up, or it would cut the corners
                look = yield from self._rig.look(position, WAYPOINT_PERIODS)
                if look.residual < self._campaign.continuation.step / 2:
                    break
        return Arrived()

    def _probe(self, task: Probe) -> Procedure[Result]:
        campaign, position = self._campaign, np.array(task.position)
        size = campaign.stability.probe * abs(campaign.control.gain) * self._space.response_scale
        record = yield from self._rig.hold(
            position, periods=campaign.stability.periods, probe=size, probe_seed=task.seed
        )
        frequency = self._space.parameters(position)[1]
        response, commands = unpack(record.response), unpack(record.commands)
        fit = partial(measure_multipliers, campaign, frequency, response, commands, task.seed)
        seconds = max(FIT_SECONDS, FIT_SECONDS_A_SAMPLE * len(response))
        wait = max(2, math.ceil(seconds * frequency))
        return (yield from self._rig.compute(fit, position, periods=wait))


def _in_first_turn(measurement: Measurement) -> Measurement:
    """The same rotation, with its mean in (−2π, 0]."""
    mean, *harmonics = measurement.coefficients
    turns = math.tau * math.ceil(mean / math.tau)
    return replace(
        measurement,
        coefficients=(mean - turns, *harmonics),
        response=pack(unpack(measurement.response) - turns),
    )
