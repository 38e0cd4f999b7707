"""One harmonic's equation, learnt from records.

`terms` gives the form of the equation, `noise` what it leaves out, and `regression` weighs the two.
The noise enters through the equation's own slopes, so each record is prepared with the fit before.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import NUDGE, Array, Phasors
from foldtrack.methods.continuation.local_model.noise import (
    CIRCULAR,
    DIRECTED,
    RecordNoise,
    covariances,
    noise_of,
)
from foldtrack.methods.continuation.local_model.observations import (
    MAINS,
    Motions,
    Observation,
    Observer,
)
from foldtrack.methods.continuation.local_model.regression import Regression
from foldtrack.methods.continuation.local_model.terms import KNOWN, Described, Equation

# What stands for the forcing's variance where there is none. Growth takes about that effort.
_SELF_EXCITED = 0.1
# The share by which the inertia may differ from what the probe showed.
_PROBED = 0.3


class Datum(NamedTuple):
    """One record, for one harmonic."""

    motions: Motions
    efforts: Phasors
    noise: RecordNoise


class HarmonicModel:
    def __init__(self, harmonic: int, observer: Observer) -> None:
        self._harmonic, self._measured = harmonic, observer.measured
        self._equation = Equation(
            harmonic,
            observer.harmonics,
            selective=observer.selective,
            measured=bool(self._measured),
            forced=observer.forced,
        )
        self.steered = self._equation.steered
        terms = (*self._equation.terms, *CIRCULAR, *DIRECTED)
        self._expected = np.array([term.variance for term in terms])
        self._inertia = observer.inertia * (harmonic == 1)
        if self._inertia:
            index = [term.factor for term in terms].index("inertia")
            self._expected[index] = abs(_PROBED * self._inertia) ** 2
        self._relative = np.array([term.relative and harmonic > 0 for term in terms])
        self._forcing = np.array([term.factor in ("forcing", "parametric") for term in terms])
        weights = np.array([term.weight for term in terms])
        if observer.hum is not None:
            self._expected[-len(MAINS) :], weights[-len(MAINS) :] = observer.hum**2 / 2, KNOWN
        self._regression = Regression(self._expected, weights, complex_data=harmonic > 0)
        #: The directions in which this harmonic can move.
        self._axes = np.array([1, 1j] if harmonic else [1])
        self._nudges = np.kron(np.eye(3), self._axes[:, None]) * NUDGE
        self._offset: complex = 0.0
        self._fitted = False
        self._slow, self._frequency = observer.slow if harmonic == 1 else None, observer.frequency
        self._among = np.zeros(0, int)  # the slow states in the equation

    @property
    def shaking(self) -> float:
        """The variance that random forces give to the effort in a period."""
        return float(self._regression.variances[len(self._equation.terms)]) * self._fitted

    @property
    def hum(self) -> Array:
        """The amplitude of the hum at each frequency of the mains."""
        return np.asarray(np.sqrt(2 * self._regression.variances[-len(MAINS) :]) * self._fitted)

    def datum(self, observation: Observation, deliberate: Motions) -> Datum:
        """The record as the next fit needs it, by the slopes of the last.

        The efforts are carried over to the deliberate motions, which then serve as instruments.
        """
        efforts = observation.efforts[:, self._harmonic]
        if not self.steered:  # where it ends is all that matters of it
            slopes, last = np.outer([1, 0, 0], self._axes), slice(-1, None)
            noise = noise_of(observation, self._harmonic, slopes, last)
            return Datum(observation.motions[last], efforts[last], noise)
        slopes = np.outer([0.5, 0.5, 0.0], self._axes)  # feedback is about as stiff as the rig
        if self._fitted:
            count, nudged = len(efforts), self.nudged(deliberate[-1:])
            known = self.efforts(Motions.joined([observation.motions, deliberate, nudged]))
            efforts = efforts - known[:count] + known[count : 2 * count]
            slopes = (known[2 * count + 1 :] - known[2 * count]).reshape(3, -1) / NUDGE
        else:
            efforts = efforts - self._known(observation.motions) + self._known(deliberate)
        return Datum(
            deliberate, efforts, noise_of(observation, self._harmonic, slopes, slice(None))
        )

    def fit(self, data: Sequence[Datum], rounds: int) -> None:
        efforts = np.concatenate([datum.efforts for datum in data])
        self._fitted, self._offset = True, 0.0 if self.steered else efforts[-1]
        motions = Motions.joined([datum.motions for datum in data])
        if self._slow:
            self._among = self._slow.in_use()
        self._data, efforts = self._described(motions), efforts - self._known(motions)
        wanders = self._frequency * (not self._harmonic and not self.steered)
        circular, directed = covariances([datum.noise for datum in data], wanders)
        parts = self._equation.parts(self._data, *circular)
        forcing = (
            self._regression.variances[self._forcing].max(initial=self._measured**2)
            or _SELF_EXCITED
        )
        self._regression.expected = self._expected * np.where(self._relative, forcing, 1.0)
        self._regression.fit(efforts - self._offset, parts, directed, rounds)
        self._counts = [len(datum.efforts) for datum in data]
        self._motions, self._slow_part = motions, parts[self._equation.slow_term]

    def worths(self, motion: Motions) -> Array:
        """What each record of the last fit tells of the effort at a motion, and of its slopes."""
        around = self.nudged(motion)
        moved = motion[np.zeros(motion.parameters.shape[1], int)]
        moved.parameters[:] += NUDGE * np.eye(len(moved))
        there, variances = (
            self._described(Motions.joined([around, moved])),
            self._regression.variances,
        )
        cross, own = (self._equation.kernel(there, each, variances) for each in (self._data, there))
        slopes = np.eye(len(own))
        slopes[1:, 0] = -1.0
        slopes[1:] /= NUDGE
        return self._regression.worths(slopes @ cross, slopes @ own @ slopes.T, self._counts)

    def strains(self) -> Array:
        """How far the others contradict the course of each record. Noise gives about 1."""
        return self._regression.strains(self._counts)

    def evidences(self) -> tuple[NDArray[np.intp], Array]:
        """The slow states that could lag here, and the χ² that each explains. A drift is first."""
        assert self._slow
        near = np.union1d(self._slow.near(self._frequency * self._motions.pace[-1]), self._among)
        pushes = self._pushes(self._motions, near)
        return near, self._regression.evidence(pushes, self._equation.slow_term, self._slow_part)

    def lag(self, motion: Motions) -> complex:
        """The effort that the slow state has yet to give up."""
        settled = replace(motion, slow=motion.slow[:, :0])
        return (
            complex((self.efforts(motion) - self.efforts(settled))[0]) if len(self._among) else 0j
        )

    def _pushes(self, motions: Motions, among: NDArray[np.intp]) -> Phasors:
        assert self._slow
        values, frequencies = motions.envelopes[:, 0, 1], self._frequency * motions.pace
        if motions.slow.size:
            return self._slow.pushes(motions.slow[:, among], values, among)
        return self._slow.pushes(self._slow.settled(values, frequencies, among), values, among)

    def _described(self, motions: Motions) -> Described:
        slow = self._pushes(motions, self._among) if len(self._among) else None
        return self._equation.describe(motions, slow)

    def nudged(self, motion: Motions) -> Motions:
        """One motion, then that with this harmonic's value and rates moved along each axis."""
        moved = motion[np.zeros(1 + 3 * len(self._axes), int)]
        moved.envelopes[1:, :, self._harmonic] += self._nudges
        return moved

    def efforts(self, motions: Motions) -> Phasors:
        there, variances = self._described(motions), self._regression.variances
        efforts = self._regression.predict(self._equation.kernel(there, self._data, variances))
        return (
            efforts + self._known(motions) + (self._offset if self._harmonic else self._offset.real)
        )

    def _known(self, motions: Motions) -> Phasors | float:
        return self._inertia * self._equation.inertial(motions) if self._inertia else 0.0

    def covariance(self, motions: Motions) -> Array:
        """Of the efforts' real parts, followed by any imaginary parts."""
        there, variances = self._described(motions), self._regression.variances
        cross, own = (self._equation.kernel(there, each, variances) for each in (self._data, there))
        return self._regression.covariance(cross, own)
