"""What the recent records say of the rig: the effort G(x) that holds each position x.

The branch is G = 0. So its points, their errors, its course ahead and the stability of its orbits
all come from this one model, and no measurement has to converge for it to count.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from foldtrack.methods.arrays import NUDGE, Array, complement, length, unit
from foldtrack.methods.continuation.corrector import inverse_across
from foldtrack.methods.continuation.local_model.harmonic_model import Datum, HarmonicModel
from foldtrack.methods.continuation.local_model.observations import Motions, Observation, Observer
from foldtrack.methods.continuation.local_model.terms import LOW_HARMONICS
from foldtrack.methods.continuation.stepping import SHORTEST, TURN
from foldtrack.methods.evidence import CERTAIN, LASTING
from foldtrack.methods.signals.envelope import coefficients_of

# Records that are remembered: this many, and two more for each unknown that the law steers. That
# reaches back about a scale, and a fit's time grows with the cube of it.
MEMORY = 12
#: How far along the branch, in scales, what a few records show of the rig still holds.
LOCAL = 0.3
# Each step stirs the rig in much the same way, so a flaw in the model of transients would shift all
# points alike, unseen. So these shares of the correction for the latest transient, and of the push
# of the harmonics that are not solved for, always count as error. They are calibrated, by the
# coverage of the points' bars in `benchmarks.rigs`.
UNSETTLED, UNPUSHED = 0.12, 0.25
# A bend that leaves the chord by less than this, in scales, does not show on a diagram.
UNSEEN = 1e-3
# Beyond this rate a period, the envelope is too quick for its equation to tell the stability.
SLOW = 2.5
# The share of its pace by which the growth of a mean, and of an envelope, may be off. An actuator's
# lag passes for damping of the mean.
_ROUGHNESS = {1: 0.3, 2: 0.03}
# Newton's method on the model needs two or three, unless there is no root nearby.
_MOST_ITERATIONS = 8


@dataclass
class _Record:
    number: int
    observation: Observation
    #: For each harmonic; empty until the next fit makes them.
    data: list[Datum] = field(default_factory=list)


class RigModel:
    def __init__(self, observer: Observer) -> None:
        self._observer, harmonics = observer, observer.harmonics
        self._parts = [HarmonicModel(harmonic, observer) for harmonic in range(harmonics + 1)]
        steered = [part for part in self._parts[: LOW_HARMONICS + 1] if part.steered]
        self._main = steered or self._parts[-1:]
        self._unknowns = 2 * harmonics + 1
        self._records: list[_Record] = []
        self._memory = MEMORY + 2 * min(int(np.sum(~observer.unsteered)), 2 * LOW_HARMONICS + 1)
        # Records so far, and their count when the last two were found spoilt.
        self._taken, self._spoilt = 0, [-self._memory] * 2
        self._fitted = False
        self._unsettled = np.zeros(self._unknowns)
        #: The effort that a slow state has yet to give up, as the latest record ends.
        self.lagging = 0.0

    def add(self, observation: Observation, *, replacing: bool) -> None:
        """Take a new record, or a longer one in the place of the last."""
        if replacing:
            self._records.pop()
        self._taken += not replacing
        self._records.append(_Record(self._taken, observation))

    def _apart(self, motion: Motions) -> float:
        """From the rig's latest place, in scales."""
        moved = length((motion.parameters - self._still.parameters)[0])
        return math.hypot(moved, abs(motion.envelopes - self._still.envelopes)[0, 0].max())

    def _forget(self) -> None:
        """Drop the records that tell least of the rig at its latest place, for their age.

        A long stay in one place would otherwise crowd out those from afar, which alone show the
        damping of a sharp resonance, and the forcing's path. But no near one stays for long, as it
        would hold the model to a rig that may have changed.
        """
        if (surplus := len(self._records) - self._memory + 1) <= 0:
            return
        ranks = np.arange(len(self._records), 0, -1)
        worths = sum(part.worths(self._still) for part in self._main) / ranks
        worths *= [not self._is_stale(record) for record in self._records]
        spares = np.argsort(np.where(ranks > LASTING, worths, np.inf))[:surplus]
        for spare in sorted(spares.tolist(), reverse=True):
            del self._records[spare]

    def _is_stale(self, record: _Record) -> bool:
        old = self._taken - record.number >= 2 * self._memory - 1
        return old and self._apart(record.observation.motions[-1:]) < LOCAL

    def fit(self) -> None:
        """The data depend on the last fit, so the first one is repeated."""
        first, self._fitted = not self._fitted, True
        for _ in range(4 if first else 1):
            # What the fit cannot explain is no random force, if some record was quieter than that.
            quietest = min(record.observation.unrest for record in self._records)
            shaking = np.minimum([part.shaking for part in self._parts], quietest**2)
            for record in self._records:
                if first or not record.data:
                    seen = record.observation
                    deliberate = seen.deliberate(shaking, self._parts[-1].hum)
                    record.data = [part.datum(seen, deliberate) for part in self._parts]
            self._fit_parts(4 if first else 2)
        if self._drop_a_spoilt_record():
            self._fit_parts(4)
        last = self._records[-1].observation.motions[[-1, -1]]
        last.envelopes[1, 1:] = last.pushing[1] = 0.0
        self._still = last[[1]]
        self._seek_slow_state()
        sizes = np.array([abs(np.subtract(*part.efforts(last))) for part in self._parts])
        self.lagging = abs(self._parts[-1].lag(self._still))
        # A mode's phase is in doubt as well, and the motion bends a close one's frequency too.
        harmonic = self._observer.slow.harmonic if self._observer.slow else 0
        sizes[-1] += self.lagging * {0: 1, 1: 5, 3: 2}[harmonic]
        self._mean_variance = float(self._parts[0].covariance(self._still)[0, 0])
        pushed = UNPUSHED * abs(last.remainder[0]) * ~self._observer.unsteered
        self._unsettled = np.hypot(UNSETTLED * np.repeat(sizes, 2)[1:], pushed)
        self._forget()

    def _fit_parts(self, rounds: int) -> None:
        for harmonic, part in enumerate(self._parts):
            part.fit([record.data[harmonic] for record in self._records], rounds)

    def _drop_a_spoilt_record(self) -> bool:
        """One whose course the others contradict, as when a knock hid in its move.

        One that is steadily off may be the only one to show that the model is wrong. And a knock
        spoils two at the most, so more would mean that the rig has changed.
        """
        if self._taken - self._spoilt[0] < self._memory:
            return False
        strains = np.max([part.strains() for part in self._main], axis=0)
        worst = int(np.argmax(strains))
        outvoted = worst < len(strains) - 1 and len(strains) - 1 > self._memory / 2
        if spoilt := outvoted and strains[worst] > CERTAIN:
            del self._records[worst]
            self._spoilt = [self._spoilt[1], self._taken]
        return bool(spoilt)

    def _seek_slow_state(self) -> None:
        if not (slow := self._observer.slow):
            return
        main, before = self._parts[1], slow.found
        slow.consider(*main.evidences())
        if slow.found != before:
            main.fit([record.data[1] for record in self._records], 3)
        if slow.measured or not slow.heats:  # heat stays, even if these records do not show it
            slow.unchecked.check(self._command_to_come if slow.measured else None)

    def note_solution(self, period: int, inverse: Array, error: float) -> None:
        """Keep what it takes to doubt the latest root, should a slow state turn up."""
        if (slow := self._observer.slow) and slow.found is None:
            shifts = inverse[:, 1:] / self._observer.units[1] / error
            slow.unchecked.add(period, self._still, shifts)

    def _command_to_come(self, motion: Motions) -> complex:
        """Heat builds up unseen all along a branch. A mode's ringing would have shown in the
        records of an orbit further back, and its frequency was another there."""
        slow = self._observer.slow
        assert slow
        frequency = self._observer.frequency * motion.pace[0]
        near = self._apart(motion) < LOCAL and slow.lags_at(frequency)
        lags = near or not slow.harmonic
        return complex(self._parts[1].lag(motion) * self._observer.units[1]) if lags else 0j

    def efforts(self, positions: Array) -> Array:
        """G, with a position in each row."""
        motions = self._observer.steady(positions)
        efforts = coefficients_of(np.column_stack([part.efforts(motions) for part in self._parts]))
        if self._observer.measured:
            efforts[:, 1] -= self._observer.measured * motions.forcing
        return efforts - positions[:, -self._unknowns :] * self._observer.unsteered

    def covariance(self, positions: Array) -> Array:
        """Of G: [position, entry, position, entry]."""
        motions, count = self._observer.steady(positions), len(positions)
        whole = np.zeros((count, self._unknowns, count, self._unknowns))
        # A mean that is left alone steers nothing, so only its error at the rig's place counts.
        mean = self._parts[0]
        whole[:, 0, :, 0] = mean.covariance(motions) if mean.steered else self._mean_variance
        # A sine's coefficient is minus the imaginary part.
        signs = np.array([[1, -1], [-1, 1]])[:, None, :]
        for harmonic, part in enumerate(self._parts[1:], 1):
            own = slice(2 * harmonic - 1, 2 * harmonic + 1)
            block = part.covariance(motions).reshape(2, count, 2, count).transpose(1, 0, 3, 2)
            whole[:, own, :, own] = block * signs
        return whole

    def linearised(self, position: Array) -> tuple[Array, Array]:
        """G and its Jacobian."""
        steps = NUDGE / 10 * np.eye(len(position))
        efforts = self.efforts(np.vstack([position, position + steps]))
        return efforts[0], (efforts[1:] - efforts[0]).T / steps[0, 0]

    def root(self, near: Array, free: Array, reach: float) -> tuple[Array, Array, bool]:
        """Newton's method along the columns of `free`: where it ends, the Jacobian, and success."""
        position = near
        for _ in range(_MOST_ITERATIONS):
            effort, jacobian = self.linearised(position)
            correction = -inverse_across(jacobian, free) @ effort
            size = length(correction)
            position = position + correction * min(1.0, reach / 2 / (size or 1.0))
            if size < NUDGE / 4:
                return position, jacobian, True
            if length(position - near) > reach:
                break
        return position, jacobian, False

    def spread(self, position: Array, inverse: Array) -> Array:
        """The error of a root, as independent displacements of one sigma in rows."""
        effort = self.covariance(position[None])[0, :, 0] + np.diag(self._unsettled**2)
        covariance = inverse @ effort @ inverse.T
        variances, axes = np.linalg.eigh(covariance)
        return np.asarray((axes * np.sqrt(abs(variances))).T[-self._unknowns :])

    def doubts(self, position: Array, inverse: Array, moves: Array) -> Array:
        """How far the correction that undoes each move would miss, as the slope is unsure."""
        sizes = np.linalg.norm(moves, axis=1) + 1e-300
        steps = moves / sizes[:, None] * NUDGE
        whole = self.covariance(np.vstack([position, position + steps]))
        each = np.arange(1, len(whole))
        change = whole[each, :, each] - whole[each, :, 0] - whole[0, :, each] + whole[0, :, 0]
        variances = np.einsum("pa,mab,pb->m", inverse, change, inverse)
        return np.asarray(np.sqrt(abs(variances)) * sizes / NUDGE)

    def forecast(self, start: Array, fixed: Array, horizon: float, most_error: float) -> Array:
        """The branch from a root on, for as far as one step should go.

        That is up to `horizon`, or until it has bent visibly, or is no longer known to
        `most_error`. The first row of `fixed` points ahead, and the others are pinned.
        """

        def tangent_of(jacobian: Array, ahead: Array) -> Array:
            found = complement(np.vstack([jacobian, *fixed[1:]]))[:, 0]
            return np.asarray(found * math.copysign(1.0, found @ ahead))

        path, tangent = [start], tangent_of(self.linearised(start)[1], fixed[0])
        step, arc, turned = horizon / 2, 0.0, 0.0
        while step >= SHORTEST * horizon and len(path) < 8:
            free = complement(np.vstack([tangent, *fixed[1:]]))
            found, jacobian, solved = self.root(path[-1] + step * tangent, free, step)
            following = tangent_of(jacobian, tangent)
            chord = unit(found - path[-1])
            turn = length(chord - tangent) + length(following - chord)
            error = np.linalg.norm(self.spread(found, inverse_across(jacobian, free)))
            most_turn = min(max(TURN, 8 * UNSEEN / (arc + step)), 3 * TURN)
            if solved and turned + turn <= most_turn and error <= most_error:
                arc, turned, tangent = arc + length(found - path[-1]), turned + turn, following
                path.append(found)
                step = min(step, horizon - arc)
            elif len(path) > 2 and step < arc / 3:
                break
            else:
                step /= 2
        if len(path) == 1:
            path.append(start + 2 * SHORTEST * horizon * tangent)
        return np.array(path)

    def seems_stable(self, position: Array) -> bool | None:
        """Whether transients would die without feedback; None if that is open, or at a saddle."""
        # Along a subharmonic branch the phase hardly moves, so its inertia is not learnt.
        if self._observer.forced > 1 or (len(self._parts) > 2 and not self._observer.selective):
            return None
        if self._observer.slow and self._observer.slow.found is not None:
            return None
        part, width = self._parts[-1], min(len(self._parts), 2)
        motions = part.nudged(self._observer.steady(position[None]))
        efforts = part.efforts(motions)
        mean = np.append(efforts.real, efforts.imag) if width == 2 else efforts
        variances, axes = np.linalg.eigh(part.covariance(motions))
        draws = np.vstack([mean, mean + (axes * np.sqrt(abs(variances))).T])
        draws = draws.reshape(len(draws), width, -1)
        slopes = draws[..., 1:] - draws[..., :1]
        with np.errstate(all="ignore"):
            if width == 2:
                systems = -np.linalg.pinv(slopes[..., 2:4]) @ slopes[..., :2]
            else:
                systems = np.zeros((len(draws), 2, 2))
                systems[:, 0, 1], systems[:, 1] = 1.0, -slopes[:, 0, :2] / slopes[:, 0, 2:]
        if not np.isfinite(systems).all():
            return None
        rates = np.linalg.eigvals(systems)
        growth, pace = rates.real.max(axis=1), abs(rates[0]).max()
        if not self._observer.forced:  # one rate is that of the phase, which is 0
            growth = rates.real.sum(axis=1)
        elif width == 2 and rates[0].real.min() < 0 < growth[0]:
            # A saddle comes with a fold, which the branch shows far better than the slopes do.
            return None
        # The envelope's equation is itself good to some per cent of its terms, of which the shear
        # between amplitude and phase may be far the largest.
        shear = math.sqrt(abs(np.sum(systems[0] ** 2) - np.sum(abs(rates[0]) ** 2)))
        flaw = _ROUGHNESS[width] * pace + 0.1 * shear
        # Records near the branch hardly show the shear's angle, and the model then underrates its
        # doubt. That counts against a growth, as a false one raises an alarm.
        doubt = 2.5 * length(growth[1:] - growth[0]) * (1 + shear**2 * (growth[0] > 0))
        margin = math.hypot(doubt, flaw)
        return bool(growth[0] < 0) if abs(growth[0]) > margin and pace < SLOW else None
