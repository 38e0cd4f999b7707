"""The corrector that spends as few periods as the wanted error allows.

It holds the rig at the guess for a few periods, adds that record to its model of the rig, and
takes the model's root. Then it does the one thing that is still missing: it moves there if the
rig was held too far away, tries a direction in which the model's slope is in doubt, or holds on
if the error is too large. Mostly nothing is missing, and a point takes one short record.
"""

import math
from collections import deque
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, complement, length, unit
from foldtrack.methods.continuation.corrector import inverse_across, within_reach
from foldtrack.methods.continuation.local_model.observations import Observation, Observer
from foldtrack.methods.continuation.local_model.rig_model import RigModel
from foldtrack.methods.continuation.local_model.terms import LOW_HARMONICS
from foldtrack.methods.continuation.stepping import OVERSHOOT
from foldtrack.methods.evidence import CLEAR, INTERVAL, LIKELY
from foldtrack.methods.identify.findings import Probed
from foldtrack.methods.legs.holding.controlled_rig import LOOK, ControlledRig
from foldtrack.methods.legs.holding.recording import Recording
from foldtrack.methods.legs.requests import Procedure
from foldtrack.methods.legs.sources.channel_values import RECORDS, channels_at
from foldtrack.methods.legs.sources.held_force import HeldForce
from foldtrack.methods.legs.sources.pushes import Pushes
from foldtrack.methods.packing import pack, vector
from foldtrack.methods.signals.envelope import SPAN, coefficients_of, phasors
from foldtrack.methods.signals.fourier import advanced
from foldtrack.methods.signals.measuring import WAVEFORM_PERIODS
from foldtrack.methods.signals.remainder import control_is_left
from foldtrack.methods.signals.settling import below_the_noise
from foldtrack.methods.signals.stillness import least_move
from foldtrack.protocols.messages import Failure, Guess, Solution

# The standard error wanted of a record of this many periods, as a share of the tolerance. A longer
# one may leave more, by the root of its length, up to the whole tolerance. That makes the sum of
# the points' variances the least that the time spent allows.
ACCURACY, USUAL_PERIODS = 0.24, 8
# A diagram of the phase spans several radians, so an error along it counts this much.
PHASE_WEIGHT = 0.25
# The rig is held within this many tolerances of a point, and a step goes as far as that is likely.
NEAR = 3.0
# The rig moves to a root whose error is this many times that of the place where it was held.
# Averaging that away would take two thirds longer, which is about what a move costs.
ASIDE = 1.3
# The model's variances come from few records, and a record ends as soon as they look small enough.
# So a bar is wider by this factor, which is Student's for about a dozen degrees of freedom.
ESTIMATED = 1.12
# The share by which an error bar may be in doubt because the model's slope is. In quadrature, that
# widens it by under a tenth.
DOUBTFUL = 0.4
# The first window of a record holds the move to its order, and a decay takes two more to show.
FEWEST_PERIODS = SPAN + 2
# Moves in search of one point. After these, a shorter step is the cheaper cure.
MOST_MOVES = 8
# Moves that Newton's method should need. If it needs more, it is chasing the transients of its own
# moves, as under a slow controller, so each further one is held for longer.
QUICK_MOVES = 3
# A rig this many steps from its reference, beyond the search, is no longer held by the feedback.
THROWN = 2.0


def averaging_for(error: float, tolerance: float) -> float:
    """The averaging factor of a guess that asks for this error from a usual record."""
    return (ACCURACY * tolerance / error) ** 2


@dataclass(frozen=True)
class _Assessment:
    need: Literal["nothing", "move", "slope", "time", "model"]
    target: Array  # the root; or for the slope or a model, where to try
    error: float
    solution: Solution
    force: HeldForce | None = None


class AdaptiveCorrector:
    def __init__(self, rig: ControlledRig, probed: Probed | None) -> None:
        self._leg, self._kind, self._rig, self._space = rig.leg, rig.leg.kind, rig, rig.space
        self._structure = probed.structure if probed else None
        self._gain = rig.drive.gain if rig.drive else 0.0
        self._tolerance = self._leg.continuation.tolerance
        self._observer = Observer(
            self._leg.setup,
            self._leg.regime,
            rig.space,
            self._leg.forcing,
            forced=self._kind.forced,
            gain=self._gain,
            unforced=probed.unforced if probed else None,
            reach=self._reach(),
            slow=rig.slow,
        )
        self._model: RigModel | None = None
        self._periods = float(USUAL_PERIODS)  # what a record is expected to need
        # Behind a long delay a transient is too slow to show in less time than that.
        self._shortest = FEWEST_PERIODS + self._leg.setup.latency // self._leg.samples
        self._shortest = max(self._shortest, round(FEWEST_PERIODS * rig.slowness))
        self._patience = round(self._leg.continuation.patience * rig.slowness)
        self._fewest = max(self._shortest, self._kind.fewest_periods)
        self._records = 0
        self._avoided = False  # whether the rig has stayed off a root since the last solution
        self._recent: deque[Recording] = deque(maxlen=RECORDS)
        self._seen: tuple[Array, Observation] | None = None  # the last observed, by its response
        self._step = math.inf  # of the sensor, as far as the records show
        # The entries of the lowest harmonic that the law steers.
        lowest = self._leg.control.harmonics if self._observer.selective else 1
        self._resonating = slice(2 * lowest - 1, 2 * lowest + 1)
        self._pushes = Pushes(rig.space, self._resonating)

    def _reach(self) -> complex:
        """That of the mode which resonates in the fundamental, where the probe has shown it."""
        structure, control = self._structure, self._leg.control
        if structure and structure.main is not None and control.harmonics == 1:
            return complex(structure.modes.weights[structure.main]) / 2
        return 0.0 if self._gain else self._rig.reach

    def solve(self, guess: Guess) -> Procedure[Solution | Failure]:
        free = complement(np.array(guess.fixed))
        self._records = moves = tries = 0
        if self._model and not self._observer.forced:
            beside = self._pushes.beside(np.array(guess.position), self._trial_step(guess))
            yield from self._record(beside, USUAL_PERIODS)
        elif self._model and self._pushes.is_due(last := self._recent[-1].position):
            yield from self._record(self._pushes.inward(last, self._trial_step(guess)), LOOK)
        recording = yield from self._record(np.array(guess.position))
        most_moves = MOST_MOVES
        if self._model is None:
            recording = yield from self._first_model(recording, free, guess)
            # There is no step to shorten, and a very sharp resonance has yet to build up.
            most_moves *= 2
        first = recording
        while True:
            # The fit runs beside the rig, which is held on.
            may_try = tries < 2 * len(free.T)
            fitted = recording.so_far()
            work = partial(self._assess, fitted, guess, free, may_try, moves)
            found: _Assessment = yield from recording.meanwhile(work)
            if found.solution.residual > THROWN * self._leg.continuation.step + guess.reach:
                return Failure("lost", "the rig went somewhere else than the feedback asked")
            patience = self._patience + self._rig.outlasting(fitted.position)
            if waiting := found.need == "time" and len(recording) < patience:
                more = min(max(2, len(recording) // 3), patience - len(recording) + 1)
                yield from recording.extend(more - 1)
            self._model_of().add(self._observed(recording), replacing=True)
            if found.need == "nothing":
                self._avoided = False
                if recording is first:
                    self._learn_duration(len(fitted))
                return self._with_waveforms(found.solution, recording, found.force)
            if found.need == "slope":
                tries += 1
                yield from self._record(found.target)
                recording = yield from self._record(np.array(found.solution.position))
            elif found.need == "model":
                moves, recording = moves + 1, (yield from self._record(found.target))
                recording = yield from self._first_model(recording, free, guess)
            elif found.need == "move" and (moves := moves + 1) < most_moves:
                periods = self._shortest * max(1, moves - QUICK_MOVES + 1)
                recording = yield from self._record(self._towards(found.target, recording), periods)
            elif not waiting:
                return self._failure(found, recording)

    def _towards(self, target: Array, recording: Recording) -> Array:
        """The controller was designed for one step. A longer move may clip its command."""
        move = target - recording.position
        size = length(move[self._space.split :] * ~self._observer.unsteered)
        step = OVERSHOOT * self._leg.continuation.step
        return target if size <= step else recording.position + move * step / size

    def null_vector(self, position: Array, held: list[Array]) -> Procedure[Array]:
        """The direction, across those `held`, in which the rig gives way most easily."""
        guess = Guess(vector(position), tuple(map(vector, held)), self._leg.continuation.step)
        free = complement(np.array(held))
        recording = yield from self._first_model((yield from self._record(position)), free, guess)

        def work() -> Array:
            self._model_of().fit()
            jacobian = self._model_of().linearised(position)[1]
            return np.asarray(free @ np.linalg.svd(jacobian @ free)[2][-1])

        return (yield from recording.meanwhile(work))

    def _model_of(self) -> RigModel:
        assert self._model
        return self._model

    def _record(self, position: Array, periods: int = 0) -> Procedure[Recording]:
        periods = periods or max(round(self._periods), self._fewest)
        recording = Recording(self._rig, position, self._tolerance, min(periods, FEWEST_PERIODS))
        yield from recording.extend(periods)
        self._records += 1
        self._recent.append(recording)
        self._step = min(self._step, least_move(recording.response.ravel()))
        if self._model:
            self._model.add(self._observed(recording), replacing=False)
        return recording

    def _observed(self, recording: Recording) -> Observation:
        if not self._seen or self._seen[0] is not recording.response:
            records = recording.response, recording.commands, recording.force
            time, turn = recording.latest.rig_seconds, recording.aim.turn
            found = self._observer.observe(
                recording.position, records, time, turn, recording.before
            )
            self._seen = records[0], found
        return self._seen[1]

    def _first_model(self, base: Recording, free: Array, guess: Guess) -> Procedure[Recording]:
        """A model from a step in each direction that the feedback can move the rig in."""
        self._model, self._pushes.last = RigModel(self._observer), base.position
        self._model.add(self._observed(base), replacing=False)
        axes, unsteered = np.eye(self._space.size)[self._space.split :], self._observer.unsteered
        high = (
            (np.arange(len(axes)) > 2 * LOW_HARMONICS) & ~unsteered & (not self._observer.selective)
        )
        directions = [*complement(np.vstack([*guess.fixed, *axes[unsteered | high]])).T]
        if high.any():  # these hardly act on each other, so they are tried together
            directions += [unit(axes[high][part::2].sum(axis=0)) for part in range(2)]
        if guess.horizon:  # warily, as nothing is known yet of what the parameter does
            directions.append(np.array(guess.fixed[0]) / 2)
        for direction in directions:
            step = self._trial_step(guess) * direction
            if self._space.parameters(base.position + step)[0] < 0:
                step = -step
            yield from self._record(base.position + step, self._shortest)
        return (yield from self._record(base.position))

    def _trial_step(self, guess: Guess) -> float:
        return max(2 * self._tolerance, min(guess.reach, self._leg.continuation.step) / 4)

    def _wanted(self, guess: Guess, periods: int) -> float:
        longer = max(periods / USUAL_PERIODS, 1.0)
        return self._tolerance * min(ACCURACY * math.sqrt(longer / guess.averaging_factor), 1.0)

    def _learn_duration(self, periods: int) -> None:
        """Too short a record costs the rig nothing, as it goes on, so the guess errs that way."""
        enough = periods <= round(self._periods)
        self._periods = max(FEWEST_PERIODS, self._periods * (0.85 if enough else 1.1))

    def _assess(
        self, recording: Recording, guess: Guess, free: Array, may_try: bool, moves: int
    ) -> _Assessment:
        model, held, split = self._model_of(), recording.position.copy(), self._space.split
        model.fit()
        wanted = self._wanted(guess, len(recording))
        observation = self._observed(recording)
        settled = coefficients_of(observation.settled)[: len(held) - split]
        held[split:] = np.where(self._observer.unsteered, settled, held[split:])
        departure = np.append(np.zeros(split), settled - held[split:])
        # Through a long delay the phase wanders, and in that the rig's equation is known exactly.
        residual = length(departure @ self._view(held) if self._leg.law.predicts else departure)
        # Only the search's own plane holds the root, and the mean may have left it.
        start, seen = (
            place - (np.eye(len(held)) - free @ free.T) @ (place - guess.position)
            for place in (held, np.append(held[:split], settled))
        )
        root, jacobian, solved = model.root(start, free, 2 * guess.reach)
        # Far from its reference, the model is known only where the rig really was.
        if not solved and residual > self._trial_step(guess):
            other = model.root(seen, free, 2 * guess.reach)
            root, jacobian, solved = other if other[2] else (root, jacobian, solved)
        if self._observer.selective:
            self._pushes.heed(jacobian)
        inverse = inverse_across(jacobian, free)
        spread = model.spread(root, inverse)
        shown = partial(self._on_diagram, root, jacobian, guess, len(recording))
        error, whole = shown(spread), float(np.linalg.norm(spread))
        solved &= length(root - start) <= guess.reach
        root = within_reach(root, replace(guess, position=vector(start)))
        bars = tuple(map(vector, ESTIMATED * spread))
        solution = Solution(vector(root), vector(held), residual, bars, self._records)
        distance = length(root - held)
        # A transient's rates a period are about what is left of it.
        left = 2 * float(np.linalg.norm(observation.motions.envelopes[-1, 1:]))
        lagging = model.lagging * (len(recording) < self._rig.outlasting(held))
        astray = residual > self._tolerance + left * self._rig.slowness + lagging
        # Where the rig is still closing in on the root, another order would only break its record.
        off_root = self._stays_off(solution)
        astray &= not (off_root and residual <= left * self._patience / USUAL_PERIODS)
        # A record grows by a third at a time, and must still have room for that after the wait.
        slow, size = self._rig.slow, length(held[split + 1 :])
        if slow and slow.needs_time(len(recording), 2 * self._patience // 3, size):
            return _Assessment("time", root, error, solution)
        # On a slow or lightly damped rig an early root is mostly error, which a move would chase.
        early = len(recording) < QUICK_MOVES * self._shortest and whole > NEAR * self._tolerance
        if early and (self._observer.selective or self._rig.slowness > 1):
            return _Assessment("time", root, error, solution)
        # Near an antiresonance the feedback hardly moves the rig, and the model may have learnt the
        # controller. So if the rig stays off the root, a new one is made, once, where the rig is.
        if astray and off_root and moves == QUICK_MOVES:
            return _Assessment("model", seen, error, solution)
        if not solved or astray or distance > NEAR * self._tolerance + min(2 * whole, distance / 2):
            return _Assessment("move", root, error, solution)
        if error > wanted:
            # Is that for want of time, or because the root lies beside what was measured?
            beside = model.spread(np.append(held[:split], settled), inverse)
            if error > ASIDE * shown(beside):
                return _Assessment("move", root, error, solution)
        doubts = model.doubts(root, inverse, spread)
        far = self._trial_step(guess) * min(self._rig.slowness, QUICK_MOVES)
        # A try shows the slope only to within the errors of two records, over its length.
        if may_try and length(doubts) > max(DOUBTFUL, LIKELY * whole / far) * whole:
            direction = unit(spread[np.argmax(doubts)])
            return _Assessment("slope", root + far * direction, error, solution)
        # What is left of the control may move a point by no more than its bar.
        pushed = inverse[:, self._resonating] if len(inverse.T) > 1 else inverse
        shift = abs(observation.motions.remainder[-1]) * np.linalg.norm(pushed, 2)
        if residual > self._tolerance or error > wanted or shift > INTERVAL * whole:
            return _Assessment("time", root, error, solution)
        force = HeldForce(recording.aim, recording.force) if self._rig.drive else None
        slack = self._leg.coarseness
        if force and (lack := force.lacks(self._kind.wanted_force(root), moves, slack)):
            return _Assessment(lack, root, error, solution)
        model.note_solution(recording.latest.period, inverse, max(whole, wanted))
        solution = self._kind.completed(solution, self._structure)
        solution = self._completed(solution, observation, jacobian, guess)
        return _Assessment("nothing", root, error, solution, force)

    def _stays_off(self, solution: Solution, doubt: float = 0.0) -> bool:
        """Whether the rig is asked for the root, and yet is clearly somewhere else.

        With a measured force, a drive that is ill aimed or that clips would look the same.
        """
        asked = length(np.subtract(solution.position, solution.held)) + doubt
        return solution.residual >= CLEAR * asked and not self._rig.drive

    def _turning(self, position: Array) -> Array:
        """How a position changes as the harmonics that are steered turn in phase."""
        split = self._space.split
        steered = phasors(position[split:] * ~self._observer.unsteered)
        orders = np.arange(len(steered)) / (self._resonating.stop // 2)
        return np.append(np.zeros(split), coefficients_of(1j * orders * steered))

    def _view(self, position: Array) -> Array:
        """Takes a displacement from this position to its size on the diagrams."""
        turning, view = self._turning(position), np.eye(len(position))
        if turning.any():
            view -= (1 - PHASE_WEIGHT) * np.outer(unit(turning), unit(turning))
        return view

    def _on_diagram(
        self, root: Array, jacobian: Array, guess: Guess, periods: int, spread: Array
    ) -> float:
        """The standard error across the branch, as the diagrams show it."""
        view = self._view(root)
        tangent = unit(view @ complement(np.vstack([jacobian, *guess.fixed[1:]]))[:, 0])
        seen = spread @ view
        error = float(np.linalg.norm(seen - np.outer(seen @ tangent, tangent)))
        return max(error, self._kind.further_error(root, spread, periods))

    def _completed(
        self, solution: Solution, observation: Observation, jacobian: Array, guess: Guess
    ) -> Solution:
        model, root, split = self._model_of(), np.array(solution.position), self._space.split
        forecast = np.zeros((0, 0))
        if guess.horizon:
            most_error = NEAR * self._tolerance / 2 + 2 * float(np.linalg.norm(solution.spread))
            forecast = model.forecast(root, np.array(guess.fixed), guess.horizon, most_error)
        # The forcing, as a command: what it takes to turn the response, or to do without it.
        forcing = 0.0
        if len(root) > split + 1:
            unit_effort = abs(self._observer.units[self._resonating.stop // 2])
            forcing = length(jacobian[self._resonating] @ self._turning(root)) * unit_effort
        elif 0 in self._space.slots:
            index = self._space.slots.index(0)
            forcing = abs(jacobian[0, index] * root[index] * self._observer.units[0])
        forced = forcing and self._space.parameters(root)[0]
        return replace(
            solution,
            forecast=tuple(map(vector, forecast)),
            control_share=float(observation.command_left / forcing) if forced else None,
            seems_stable=model.seems_stable(root),
        )

    def _with_waveforms(
        self, solution: Solution, recording: Recording, held: HeldForce | None
    ) -> Solution:
        late = slice(max(len(recording) // 2, len(recording) - WAVEFORM_PERIODS), None)
        response, commands = (
            pack(advanced(record[late].mean(axis=0), recording.aim.turn))
            for record in (recording.response, recording.commands)
        )
        measurement = replace(recording.latest, response=response, commands=commands)
        if (setup := self._leg.setup).channels:
            orbit, units = np.array(solution.position), self._observer.units
            digests, errors = channels_at(self._leg, self._recent, solution, units, self._gain)
            solution = replace(solution, channel_errors=errors)
            if held:
                drive = recording.aim.amplitude
                solution = replace(solution, drive_amplitude=drive, distortion=held.distortion)
                if self._kind.wanted_force(orbit) is not None:  # on the orbit it is so, by design
                    digests[list(setup.channels).index(setup.force)] = held.digest()
            measurement = replace(measurement, digests=pack(digests))
        spread = solution.spread
        # Averaging sees between the sensor's steps only if noise or motion spans several of them.
        if np.ptp(recording.response[late]) < 2.5 * self._step < math.inf:
            rounding = self._step / math.sqrt(12) / self._space.response_scale
            spread = (*spread, vector(rounding * self._space.axis(self._space.split)))
        return replace(solution, measurement=measurement, spread=spread)

    def _failure(self, found: _Assessment, recording: Recording) -> Failure:
        """Why neither moving nor waiting gave a point."""
        residual = found.solution.residual
        observation, step = self._observed(recording), self._step / self._space.response_scale
        few = len(np.unique(recording.response[-1])) < 8  # unlike a smooth wave, sampled
        if self._tolerance < step < math.inf and few:
            return Failure(
                "noisy",
                f"the sensor moves in steps of {self._step:.2g}, and the feedback hunts between "
                f"them; raise continuation.tolerance to {step:.1g} or more",
            )
        if abs(observation.motions.remainder[-1]) > max(
            3 * observation.noise, self._tolerance / 10
        ):
            return control_is_left(self._space.harmonics, observation.settled)
        # Moves that only chase the noise say nothing of the branch.
        chasing = self._tolerance < observation.noise > residual / 10
        if observation.unrest > max(self._tolerance, 2 * found.error) and not chasing:
            return Failure("restless", f"the rig did not settle in {self._patience} periods")
        if found.need == "move" and not chasing:
            if residual > self._tolerance and self._stays_off(found.solution, found.error):
                if self._avoided:  # the first time, a shorter step is the cheaper cure
                    return Failure("too weak", "the rig settles beside the orbit that is asked for")
                self._avoided = True
            return Failure("diverged", f"Newton's method stalled at a residual of {residual:.2g}")
        reachable = max(found.error, residual, observation.noise, self._tolerance)
        return Failure("noisy", below_the_noise(self._leg.regime, 2 * reachable))
