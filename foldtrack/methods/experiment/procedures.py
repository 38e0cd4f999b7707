"""What the corrector does with the rig for each task.

Every procedure is made of holds at a position. The start brings the rig to its stable orbit and
tries the controller there, a journey steers it along known orbits, and a guess is corrected.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.broyden import BroydenCorrector
from foldtrack.methods.continuation.corrector import Corrector
from foldtrack.methods.control.choices import choose, inherited, redesign
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.experiment.adaptive import AdaptiveCorrector
from foldtrack.methods.experiment.approach import Approach
from foldtrack.methods.experiment.controlled_rig import ControlledRig, Setback
from foldtrack.methods.experiment.dialogues import Computation, Procedure
from foldtrack.methods.experiment.first_orbit import held_at_start, linear_orbit
from foldtrack.methods.experiment.journeys import LOOK_PERIODS, capture, travel
from foldtrack.methods.experiment.lag import measure_lag
from foldtrack.methods.experiment.limit_cycle import find_cycle
from foldtrack.methods.experiment.pacing import Pacer
from foldtrack.methods.experiment.tuning import Survey, think, tune
from foldtrack.methods.experiment.watching import FEWEST_LOOKS, Subharmonic, watch
from foldtrack.methods.packing import pack, unpack, vector
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.stability.identification import measure_multipliers
from foldtrack.protocols.campaign import (
    Setting,
    Settings,
    armed_parameters,
    is_self_excited,
    needs_structure,
    start_parameters,
    switches,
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

# Periods in which a law, still free, learns the orbit about a new reference, to engage smoothly.
LEARNING_PERIODS = 3
# Looks at a reference that follows the rig. It need not converge, as the next step checks it.
MOST_RELAXATIONS = 30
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
        self._frequency = campaign.forcing.frequency  # as found, on a self-excited rig
        # Without what is borrowed from an earlier run, on the way to its point.
        self._own, self._own_choices = campaign, self.choices
        self._take(campaign)

    def _borrow(
        self, settings: dict[str, Setting], start: Vector
    ) -> tuple[ControlledRig, AdaptiveCorrector]:
        self.choices = self._own_choices | settings
        if self._rig.drive:
            self._rig.drive.forget()
        self._take(with_choices(self._own, settings), start)
        return self._rig, AdaptiveCorrector(self._campaign, self._rig, self._survey)

    def _approach(self) -> Approach | None:
        return Approach(self._own, self._own.origin, self._borrow) if self._own.origin else None

    def _take(self, campaign: Settings, start: Vector = ()) -> None:
        self._campaign = campaign
        self._pacer.take(campaign)
        self._rig = ControlledRig(campaign, self._survey.drive if self._survey else None, start)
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
                    return (yield from self._think(partial(redesign, self._own, task)))
                case Adopt():
                    self._own = with_choices(self._own, task.values)
                    self._own_choices = self._own_choices | task.values
                    self._quiet = (
                        None if "continuation.period_multiple" in task.values else self._quiet
                    )
                    self._borrow({}, ())
                    return Arrived()
        except Setback as setback:
            return setback.failure
        except Subharmonic as found:
            multiple = found.times * self._own.continuation.period_multiple
            return Choices({"continuation.period_multiple": multiple})
        finally:
            if self.choices != self._own_choices:
                self._borrow({}, ())

    def _think(self, work: partial[Choices | Failure]) -> Procedure[Choices | Failure]:
        """While the rig runs free, where it has a stable orbit."""
        approach = self._approach()
        return think(*(approach.root() if approach else (self._rig, self._start())), work)

    def _watch(self, position: Array) -> Procedure[Array]:
        if not is_self_excited(self._campaign):
            return (yield from watch(self._rig, position))
        self._frequency, quiet = yield from find_cycle(self._rig, position)
        return quiet

    def _start(self) -> Array:
        """The start's parameters, with the response that the free rig was last seen to have."""
        harmonics = self._campaign.control.harmonics
        reference = np.append(self._campaign.start.mean, np.zeros(2 * harmonics))
        if self._quiet is not None:
            reference = project(self._quiet[len(self._quiet) // 2 :].mean(axis=0), harmonics)
        amplitude, _, *constants = start_parameters(self._campaign)
        return self._space.position((amplitude, self._frequency, *constants), reference.tolist())

    def _tune(self) -> Procedure[Result]:
        if self._own.origin and not needs_structure(self._own):
            return (yield from self._think(partial(choose, self._own, inherited(self._own.origin))))
        position = self._start()
        if self._campaign.start.spin_up:
            position = np.array((yield from self._free_orbit()).position)
        self._quiet = quiet = yield from self._watch(position)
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
        if approach := self._approach():
            position = yield from approach.arrive(checking=True)
            if switches(campaign):
                return (
                    yield from self._try_controller(*(yield from approach.step_aside(position)))
                )
            return (yield from self._try_controller(position))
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
            self._quiet = yield from self._watch(self._start())
        position = self._start()
        learn = partial(self._rig.hold, mode="free", periods=LEARNING_PERIODS, guarded=False)
        if is_self_excited(campaign):  # whose phase has wandered since
            position = self._at(position, (yield from learn(position)))
        yield from learn(position)
        if self._survey and self._survey.structure:
            position = linear_orbit(campaign, self._survey.structure, position)
        return (yield from self._try_controller(position))

    def _try_controller(
        self, position: Array, held: list[Array] | None = None
    ) -> Procedure[Solution | Failure]:
        """Find the first orbit near `position` under control, and the way on from there."""
        settings = self._campaign.continuation
        self._quiet, self._corrector = None, self._new_corrector()
        pinned = held or held_at_start(self._campaign, position)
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
            yield from capture(self._rig, position)
            position = yield from self._relax(position)
        try:
            found = yield from self._wait_at(position, "free", guarded=spin_up)
        except Setback as setback:
            if setback.failure.cause == "restless":  # or it has a longer period
                yield from watch(self._rig, position, FEWEST_LOOKS)
            raise
        yield from self._rig.hold(
            np.array(found.position), "free", periods=LEARNING_PERIODS, guarded=False
        )
        return found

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
            if approach := self._approach():
                yield from approach.arrive(checking=False)
            else:
                yield from capture(self._rig, route[0])
        yield from travel(self._rig, route)
        return Arrived()

    def _probe(self, task: Probe) -> Procedure[Result]:
        campaign, position = self._campaign, np.array(task.position)
        size = campaign.stability.probe * abs(campaign.control.gain) * self._space.response_scale
        record = yield from self._rig.hold(
            position, periods=campaign.stability.periods, probe=size, probe_seed=task.seed
        )
        frequency = self._space.frequency(position)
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
