"""The effort that a motion takes, in one harmonic, as a smooth function learnt from records.

Whatever the feedback does, the rig obeys an equation of its own. For the fundamental X, with the
forcing's amplitude F, it has the form

    effort = Z·X + c·F + d·F·conj(X) + m·X' + m₂·X'' + w·W + anything else

A rig does not care about the origin of time, so the coefficients depend on the parameters and on
the size of the response, but not on its phase. Z is the dynamic stiffness, c the forcing's path, d
a parametric forcing, and m the inertia of the envelope, which turns a transient into a
measurement. W is the push of the harmonics that are not solved for.

Each coefficient is a sum of Gaussian processes of several lengths, and the data choose their
variances. Where command and forcing share an actuator, c comes out constant, and then every
measurement gives Z however far it is from the branch. Where they do not, c is one more function.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldtrack.methods.continuation.observations import Motions, Observation
from foldtrack.methods.continuation.regression import Regression
from foldtrack.methods.signals.envelope import Phasors
from foldtrack.methods.signals.fourier import Array

_ANY = np.inf
# The prior's weight for a variance that the data choose, and for one that is known.
_OPEN, _KNOWN = 0.15, 1e3
_NUDGE = 1e-3


class _Term(NamedTuple):
    """A factor times a Gaussian process. Lengths are in scales."""

    factor: str
    variance: float  # the most that is expected
    parameter_length: float = _ANY
    size_length: float = _ANY
    phase_length: float = _ANY
    weight: float = _OPEN
    # Whether the variance counts in that of the forcing. On a lightly damped rig the forcing is a
    # small part of the effort, and what may be said against its simplest form is smaller still.
    relative: bool = False


_STIFFNESS = (
    _Term("stiffness", 100.0, 4.0, 4.0),
    _Term("stiffness", 1.0, 1.0),
    _Term("stiffness", 1.0, _ANY, 1.0),
    _Term("stiffness", 0.1, _ANY, 0.3),
    _Term("stiffness", 0.01, _ANY, 0.1),
    _Term("stiffness", 0.1, 0.5, 0.5),
    _Term("stiffness", 0.01, 0.15, 0.15),
)
_TRANSIENT = (
    _Term("rate", 10.0, 4.0, 4.0),
    _Term("rate", 0.1, 0.7, 0.7),
    _Term("acceleration", 10.0, 4.0, 4.0),
    _Term("remainder", 1.0, 3.0, 3.0, weight=_KNOWN),
)
_MEAN = (*_STIFFNESS, *_TRANSIENT, _Term("forcing", 10.0, 2.0, 2.0))
_OSCILLATION = (
    _Term("one", 0.003, 1.0, 1.0, 1.0, relative=True),
    _Term("coupled rates", 0.1, 3.0, 3.0),
)
_FUNDAMENTAL = (
    *(*_STIFFNESS, *_TRANSIENT, *_OSCILLATION),
    _Term("forcing", 10.0),
    _Term("forcing", 0.03, 2.0, 2.0, relative=True),
    _Term("parametric", 0.01, 2.0, 2.0, relative=True),
)
_HIGHER = (*_STIFFNESS, *_TRANSIENT, *_OSCILLATION, _Term("forcing", 1.0, 2.0, 2.0))
_COUPLED = (_Term("coupled", 10.0, 3.0, 3.0), _Term("coupled", 0.1, 1.0, 1.0, 1.0))
# In the order of `_noises`.
_NOISES = (
    _Term("random forces", 1e-4),
    _Term("repeatability", 1e-6, relative=True),
    _Term("inertia", 0.01),
    _Term("other modes", 0.01),
    _Term("curvature", 1.0),
    _Term("push", 0.02, weight=_KNOWN),
    _Term("sensor", 1.0, weight=8.0),
)


class Datum(NamedTuple):
    """One record, for one harmonic."""

    motions: Motions
    efforts: Phasors
    noises: Phasors  # the covariance of each kind of noise, for a variance of 1
    sensor_noise: Array


class HarmonicModel:
    def __init__(self, harmonic: int, highest: int, *, steers_mean: bool) -> None:
        self._harmonic, self._steers_mean = harmonic, steers_mean
        self._terms: tuple[_Term, ...] = _FUNDAMENTAL if harmonic == 1 else _HIGHER
        if harmonic == 0:
            self._terms = (*_MEAN, *_OSCILLATION) if highest else _MEAN
        if highest > 1:
            self._terms += _COUPLED
        everything = (*self._terms, *_NOISES)
        self._expected = np.array([term.variance for term in everything])
        self._relative = np.array([term.relative and harmonic == 1 for term in everything])
        self._forcing = np.array([term.factor in ("forcing", "parametric") for term in everything])
        weights = np.array([term.weight for term in everything])
        self._regression = Regression(self._expected, weights, complex_data=harmonic > 0)
        lengths = np.array([term[2:5] for term in self._terms])
        self._rates, self._shapes = np.unique(-0.5 / lengths**2, axis=0, return_inverse=True)
        #: The directions in which this harmonic can move.
        self._axes = np.array([1, 1j] if harmonic else [1])
        self._offset, self._fitted = 0.0, False

    @property
    def shaking(self) -> float:
        """The variance that random forces give to the effort in a period."""
        return float(self._regression.variances[len(self._terms)]) if self._fitted else 0.0

    def datum(self, observation: Observation, deliberate: Motions) -> Datum:
        """The record as the next fit needs it, by the slopes of the last.

        The efforts are carried over to the deliberate motions, which then serve as instruments.
        """
        efforts, slopes = observation.efforts[:, self._harmonic], self._first_slopes()
        if self._fitted and (self._harmonic or self._steers_mean):
            count = len(efforts)
            motions = Motions.joined([observation.motions, deliberate, self.nudged(deliberate[-1:])])
            known = self.efforts(motions)
            efforts = efforts - known[:count] + known[count : 2 * count]
            slopes = (known[2 * count + 1 :] - known[2 * count]).reshape(3, -1) / _NUDGE
        noises = np.array(self._noises(observation))
        return Datum(deliberate, efforts, noises, self._sensor_noise(observation, slopes))

    def fit(self, data: Sequence[Datum], rounds: int) -> None:
        motions = Motions.joined([datum.motions for datum in data])
        efforts = np.concatenate([datum.efforts for datum in data])
        self._fitted = True
        self._offset = 0.0 if self._harmonic or self._steers_mean else efforts[-1].real
        self._data = self._described(motions)
        _, factors, owners = self._data
        shapes = self._correlations(self._data[0], self._data[0])
        count, width = len(efforts), len(self._axes)
        parts = np.zeros((len(self._terms) + len(_NOISES) - 1, count, count), complex)
        for index, shape in enumerate(self._shapes):
            own = factors[:, owners == index]
            np.multiply(own @ own.conj().T, shapes[shape], out=parts[index])
        sensor = np.zeros((width, count, width, count))
        start = 0
        for datum in data:
            rows = slice(start, start + len(datum.efforts))
            parts[len(self._terms) :, rows, rows] = datum.noises
            sensor[:, rows, :, rows] = datum.sensor_noise
            start = rows.stop
        forcing = self._regression.variances[self._forcing].max()
        self._regression.expected = self._expected * np.where(self._relative, forcing, 1.0)
        self._regression.fit(
            efforts - self._offset, parts, sensor.reshape(width * count, -1), rounds
        )

    def _noises(self, observation: Observation) -> list[Phasors]:
        """What the equation leaves out, in one record. The sensor's noise follows these."""
        envelopes = observation.motions.envelopes
        rate, left = envelopes[:, 1, self._harmonic], observation.motions.remainder
        moving = np.sum(abs(envelopes[:, 1:]) ** 2, axis=(1, 2))
        return [
            observation.overlaps[0, 0],  # random forces
            np.ones_like(observation.overlaps[0, 0]),  # a rig that does not quite repeat itself
            np.outer(rate, rate.conj()),  # an inertia that differs from its neighbours'
            np.diag(moving),  # other modes that the transient stirs
            np.outer(moving, moving),  # the curvature of the effort within a window
            np.outer(left, left.conj()),  # a push W that is not quite as learnt
        ]

    def _sensor_noise(self, observation: Observation, slopes: Phasors) -> Array:
        """[part, window, part, window], where the parts are the real and the imaginary one."""
        width = len(self._axes)
        parts = np.stack([slopes.real, slopes.imag][:width], axis=1)
        noise = np.einsum("apx,bqx,abij->piqj", parts, parts, observation.overlaps)
        # Motion that the windows do not see still shifts the effort, as far as that is curved.
        size, unrest = observation.settled[self._harmonic], observation.unrest
        shift = slopes[0, 0] * unrest**2
        if self._harmonic:
            shear = (slopes[0, 0] + 1j * slopes[0, 1]) * np.exp(-1j * np.angle(size))
            shift = shear * unrest**2 / max(abs(size), unrest, 1e-12)
        shifts = np.array([shift.real, shift.imag][:width])
        return np.asarray(
            width * observation.noise**2 * noise + np.outer(shifts, shifts)[:, None, :, None]
        )

    def _first_slopes(self) -> Phasors:
        """[order of the derivative, axis], from the feedback being about as stiff as the rig."""
        return np.outer(
            [0.5, 0.5, 0.0] if self._steers_mean or self._harmonic else [1, 0, 0], self._axes
        )

    def nudged(self, motion: Motions) -> Motions:
        """One motion, then that with this harmonic's value and rates moved along each axis."""
        width = len(self._axes)
        moved = motion[np.zeros(1 + 3 * width, int)]
        steps = np.kron(np.eye(3), self._axes[:, None]) * _NUDGE
        moved.envelopes[1:, :, self._harmonic] += steps
        return moved

    def efforts(self, motions: Motions) -> Phasors:
        cross = self._kernel(self._described(motions), self._data)
        return self._regression.predict(cross) + self._offset

    def covariance(self, motions: Motions) -> Array:
        """Of the efforts' real parts, followed by any imaginary parts."""
        there = self._described(motions)
        return self._regression.covariance(
            self._kernel(there, self._data), self._kernel(there, there)
        )

    def _kernel(self, one: "_Described", other: "_Described") -> Phasors:
        used = np.flatnonzero(one[1].any(axis=0))
        owners = one[2][used]
        shapes = self._correlations(one[0], other[0])[self._shapes[owners]]
        weighted = one[1][:, used] * self._regression.variances[owners]
        return np.asarray(np.einsum("ar,br,rab->ab", weighted, other[1][:, used].conj(), shapes))

    def _correlations(self, one: list[Array], other: list[Array]) -> Array:
        squares = [((a[:, None] - b) ** 2).sum(axis=-1) for a, b in zip(one, other, strict=True)]
        return np.asarray(np.exp(np.tensordot(self._rates, squares, 1)))

    def _described(self, motions: Motions) -> "_Described":
        """The coordinates for each kind of length, the factors, and the term of each factor."""
        order = self._harmonic
        values, rates, accelerations = motions.envelopes.transpose(1, 0, 2)
        harmonics = values[:, 1:]
        sizes = [values[:, 0].real * self._steers_mean, *abs(harmonics[:, :1]).T]
        if harmonics.shape[1] > 1:
            sizes.append(np.linalg.norm(harmonics[:, 1:], axis=1))
        one = np.ones((len(values), 1))
        fundamental = harmonics[:, :1] if harmonics.size else one
        turn = np.exp(1j * np.angle(fundamental))

        def coupled(signals: Phasors) -> Phasors:
            """Each harmonic, and its conjugate, turned on to this one."""
            own = signals / turn ** np.arange(signals.shape[1])
            return np.hstack([np.delete(own, order, axis=1), own[:, 1:].conj()]) * turn**order

        forcing, left = motions.forcing[:, None], motions.remainder[:, None]
        factors = {
            "one": lambda: one,
            "stiffness": lambda: values[:, [order]] if order else one,
            "forcing": lambda: forcing if order < 2 else abs(fundamental) * turn**order,
            "parametric": lambda: forcing * fundamental.conj(),
            "rate": lambda: rates[:, [order]],
            "acceleration": lambda: accelerations[:, [order]],
            "remainder": lambda: np.hstack([left, left.conj()]) * turn**order,
            "coupled": lambda: coupled(np.column_stack([0 * one, harmonics]))[:, bool(order) :],
            "coupled rates": lambda: coupled(rates),
        }
        made = {name: factors[name]() for name in dict.fromkeys(t.factor for t in self._terms)}
        columns = [made[term.factor] for term in self._terms]
        owners = np.repeat(np.arange(len(columns)), [column.shape[1] for column in columns])
        places = [
            motions.parameters,
            np.array(sizes).T,
            np.hstack([harmonics.real, harmonics.imag]),
        ]
        return places, np.hstack(columns), owners


_Described = tuple[list[Array], Phasors, np.typing.NDArray[np.intp]]
