"""The linear modes of a rig, from its answer to a probe.

Over whole periods, the lines of the spectrum between the forcing's harmonics hold neither the
orbit nor the sensor's offset. On them the response Y and the command U obey

    Y = (direct + Σ residue/(s − pole))·U + Σ start/(s − pole)

where the second sum is the ringing with which the record began. So the rig need not be at rest,
and a tone such as mains hum becomes a pole that the command does not reach. The poles are found by
vector fitting (Gustavsen and Semlyen, 1999), one more at a time for as long as that pays.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.evidence import CERTAIN, MEASURABLE
from foldtrack.protocols.campaign import Range

# The highest harmonic that is fitted. The probe has little power beyond.
BAND = 14
#: The fewest samples in a period of any probed record. With fewer, too few lines lie between the
#: harmonics, and no room is left for the second harmonic of a periodic coefficient.
FEWEST_SAMPLES = 12
# Three modes, an amplifier and a filter fit within these.
MOST_POLES = 7  # a conjugate pair counts once
# What a pole must take off the deviance. Noise alone takes off about its six parameters.
POLE_COST = 40.0
# Poles whose frequencies differ by less than this share may be one mode, unless the angle between
# their weights has a smaller sine than this. Within an octave of a mode, a pole with less than this
# share of its weight is a sideband of it.
SAME_MODE, IN_PHASE, SIDEBAND = 0.12, 0.36, 0.1
#: A rig that runs free has no growing mode, whatever the noise suggests.
LEAST_DAMPING = 1e-4
# The damping ratio at which a pole's claim to be the main mode is halved.
_DULL = 0.1
# Relocations of the poles. Vector fitting settles in a few, if it does at all.
_ROUNDS = 8


@dataclass(frozen=True)
class Modes:
    """response/command = direct + Σ Re-part of weight/(s − pole), with s in rad/s.

    A conjugate pair stands once, by its upper pole and with twice its residue as the weight.
    """

    poles: Phasors
    weights: Phasors
    direct: float
    blurred: bool = False  # whether the record showed a mode as several, as under too hard a probe

    def response(self, omega: Array | float) -> Phasors:
        """The frequency response, without the loop's latency."""
        rate = 1j * np.asarray(omega)[..., None]
        terms = self.weights / (rate - self.poles) + self.weights.conj() / (
            rate - self.poles.conj()
        )
        return np.asarray(self.direct + terms.sum(axis=-1) / 2)

    @property
    def ringing(self) -> NDArray[np.bool_]:
        return np.asarray(self.poles.imag > abs(self.poles.real))

    def main(self, aims: Range, band: Range = (0.0, math.inf)) -> int | None:
        """The ringing mode within a band that answers most strongly near the aims, in rad/s."""
        speeds = abs(self.poles)
        able = self.ringing & (band[0] <= speeds) & (speeds <= band[1])
        # A twentieth stands for the damping, lest a faint, sharp mode win by lying on an aim.
        distances = abs(self.poles - 1j * np.clip(self.poles.imag, *aims)) + speeds / 20
        # A pole that hardly rings stands for a shaker, a filter or the modes beyond the fit.
        distances *= 1 + (self.poles.real / speeds / _DULL) ** 2
        return int(np.argmax(able * abs(self.weights) / distances)) if able.any() else None

    def flattened(self) -> tuple[float, ...]:
        """As messages carry it."""
        table = np.column_stack([self.poles, self.weights]).astype(complex)
        return (self.direct, *table.view(float).ravel().tolist())

    @classmethod
    def of(cls, flattened: tuple[float, ...]) -> "Modes":
        poles, weights = np.array(flattened[1:]).view(complex).reshape(-1, 2).T
        return cls(poles, weights, flattened[0])


def identify_modes(
    response: Array, applied: Array, frequency: float, known: Sequence[complex] = ()
) -> Modes | None:
    """From records with a period in each row; None if the command has no clear effect.

    A mode is `known` to lie near each of these poles, in rad/s.
    """
    fit, turn = Fit(response, applied), math.tau / response.shape[1]
    if not all(sizes := fit.sizes):
        return None
    with suppress(np.linalg.LinAlgError):
        poles = fit.grown()
        if fit.allow_for_wander(poles):
            poles = fit.grown()
        poles = fit.allowing_for_bending(poles)
        poles, residues, direct, blurred = fit.residues(
            poles, np.abs(known) / (math.tau * frequency)
        )
        reached = (poles.imag > 0) | (poles.real * turn > -1)
        if reached.any():
            steps, gain = poles[reached] * turn, sizes[0] / sizes[1]
            continuous = np.log1p(steps) / turn
            weights = residues[reached] * continuous / poles[reached]
            decays = np.minimum(continuous.real, -LEAST_DAMPING * abs(continuous))
            stable = decays + 1j * continuous.imag
            omega = math.tau * frequency
            return Modes(stable * omega, weights * gain * omega, float(direct * gain), blurred)
    return None


class Fit:
    """To records with a period in each row. Its poles count in the forcing's frequency."""

    def __init__(self, response: Array, applied: Array) -> None:
        periods, samples = response.shape
        lines = np.arange(periods * min(BAND, samples // 3))
        lines = lines[lines % periods > 0]
        turn = math.tau / samples
        # The difference operator keeps the sampled model exact, and its poles near the true ones.
        self._rates = np.expm1(1j * turn * lines / periods) / turn
        spectra = [
            np.fft.rfft((record - record.mean()).ravel())[lines] for record in (response, applied)
        ]
        swing = response - response.mean()
        self._cube = np.fft.rfft((swing / (abs(swing).max() or 1.0)).ravel() ** 3)[lines]
        self._bending: Phasors | None = None  # a further input, whose weights are of no interest
        self._weights, self._spacing = np.ones(len(lines)), 1 / periods
        self.sizes = [np.linalg.norm(spectrum) for spectrum in spectra]
        self._response, self._command = (
            spectrum / (size or 1.0) for spectrum, size in zip(spectra, self.sizes, strict=True)
        )

    def allowing_for_bending(self, poles: Phasors) -> Phasors:
        """With the cube of the response as a second input, if that explains more than these poles.

        What it has in common with the response is left out, or it would stand in for the poles. So
        a mode keeps the frequency that it had on average.
        """
        plain, cube, response = self.deviance(poles), self._cube * self._weights, self._response
        cube -= response * np.vdot(response, cube).real / np.vdot(response, response).real
        if len(poles) and cube.any():
            self._bending = cube
            if self.deviance(bent := self.grown()) < plain - POLE_COST:
                return bent
            self._bending = None
        return poles

    def allow_for_wander(self, poles: Phasors) -> bool:
        """Weigh the slow lines down, if their misfit is that of a zero that wanders at random."""
        squares, corners = abs(self._solve(poles)[1]) ** 2, 2.0 ** np.arange(-7, 4)
        noises = 1 + (corners[:, None] / abs(self._rates)) ** 2
        costs = 2 * (len(squares) * np.log((squares / noises).sum(1)) + np.log(noises).sum(1))
        if costs[0] - costs.min() < POLE_COST:
            return False
        self._weights = noises[np.argmin(costs)] ** -0.5
        self._response, self._command = (
            self._response * self._weights,
            self._command * self._weights,
        )
        return True

    def deviance(self, poles: Phasors) -> float:
        """With the cost of the poles, and up to a constant."""
        misfit = self._solve(poles)[1]
        return 4 * len(misfit) * math.log(np.linalg.norm(misfit)) + POLE_COST * len(poles)

    def grown(self, most: int = MOST_POLES) -> Phasors:
        """The poles that the record supports."""
        poles = np.zeros(0, complex)
        misfit = self._solve(poles)[1]
        while len(poles) < most:
            peak = abs(self._rates[np.argmax(smoothed(abs(misfit) ** 2, 3))])
            starts = (peak * (1j - 0.02), -2 * peak)
            trials = [self._relocated(np.append(poles, start)) for start in starts]
            misfits = [self._solve(trial)[1] for trial in trials]
            best = int(np.argmin([np.linalg.norm(left) for left in misfits]))
            gain = (
                4 * len(misfit) * math.log(np.linalg.norm(misfit) / np.linalg.norm(misfits[best]))
            )
            if gain < POLE_COST:
                break
            poles, misfit = trials[best], misfits[best]
        return poles

    def _fractions(self, poles: Phasors) -> Phasors:
        """Columns with real coefficients: one for each pole, then one more for each pair."""
        upper, lower = (1 / (self._rates[:, None] - side) for side in (poles, poles.conj()))
        return np.hstack([(upper + lower) / 2, (1j * (upper - lower) / 2)[:, poles.imag > 0]])

    def _terms(self, poles: Phasors) -> Phasors:
        return np.column_stack([self._fractions(poles), np.ones(len(self._rates))])

    def _columns(self, poles: Phasors) -> Phasors:
        return np.hstack([self._terms(poles) * self._command[:, None], self._undriven(poles)])

    def _undriven(self, poles: Phasors) -> Phasors:
        terms = self._terms(poles)
        free = terms * self._weights[:, None]
        if self._bending is None:
            return free
        return np.hstack([free, terms[:, :-1] * self._bending[:, None]])

    def _solve(self, poles: Phasors) -> tuple[Array, Phasors]:
        columns = self._columns(poles)
        values = _solver(columns) @ _real(self._response)
        return values, self._response - columns @ values

    def _relocated(self, poles: Phasors) -> Phasors:
        for _ in range(_ROUNDS):
            fractions = self._fractions(poles)
            columns = np.hstack([-fractions * self._response[:, None], self._columns(poles)])
            weights = (_solver(columns) @ _real(self._response))[: fractions.shape[1]]
            matrix, inputs, outputs = state_space(poles, _complex(poles, weights))
            zeros = np.linalg.eigvals(matrix - np.outer(inputs, outputs)).astype(complex)
            poles = zeros[zeros.imag >= 0]
        return poles

    def residues(self, poles: Phasors, known: Array) -> tuple[Phasors, Phasors, float, bool]:
        """The poles that the command clearly reaches, with the other fields of `Modes`.

        A nonlinear mode's frequency wanders with its amplitude, which the fit takes for several
        poles side by side, and weak ones about them. Only the strongest of those is a mode. Two
        true modes differ from that: the record resolves them, their weights are in phase or in
        opposition, and they leave little misfit.
        """
        everything, errors, _ = self._weighed(poles, poles)
        strengths = abs(everything) * (poles.imag > 0)
        apart = abs(np.log(np.divide.outer(abs(poles), abs(poles))))
        turns = np.sin(np.subtract.outer(*[np.angle(everything)] * 2))
        resolved = abs(np.subtract.outer(poles, poles)) > self._spacing
        own = resolved & (abs(turns) < IN_PHASE) & (strengths > 2 * MEASURABLE * errors)[:, None]
        shares = np.where(
            (apart < SAME_MODE) & ~own, 1.0, np.where(apart < math.log(2), SIDEBAND, 0.0)
        )
        hidden = (strengths[:, None] < shares * strengths).any(axis=1) & (poles.imag > 0)
        for speed in known if len(poles) else ():  # the strongest pole beside each
            hidden[np.argmax(strengths / abs(abs(poles) - speed).clip(self._spacing) ** 2)] = False
        # The parts of a mode that are left out make a misfit, which is no reason to doubt it.
        least = np.maximum(MEASURABLE * errors, SIDEBAND * strengths.max(initial=0.0))
        split = ((apart < SAME_MODE) & hidden).any(axis=1) & (strengths > least)
        driven = poles[~hidden]
        weights, errors, direct = self._weighed(driven, poles)
        reached = (abs(weights) > CERTAIN * errors) | split[~hidden]
        blurred = strengths[hidden].sum() > 2 * SIDEBAND * strengths[~hidden].max(initial=0.0)
        return driven[reached], weights[reached], direct, bool(blurred)

    def _weighed(self, driven: Phasors, poles: Phasors) -> tuple[Phasors, Array, float]:
        """The weights, their errors by the misfit near each, and the direct term."""
        inputs = self._terms(driven) * self._command[:, None]
        columns, count = np.hstack([inputs, self._undriven(poles)]), inputs.shape[1] - 1
        solver = _solver(columns)
        values = solver @ _real(self._response)
        misfit = self._response - columns @ values
        errors = np.sqrt(solver[:count] ** 2 @ np.tile(smoothed(abs(misfit) ** 2, 9) / 2, 2))
        return _complex(driven, values[:count]), abs(_complex(driven, errors)), values[count]


def state_space(poles: Phasors, weights: Phasors) -> tuple[Array, Array, Array]:
    """A, B and C of z' = pole·z + u, y = Σ Re(weight·z): all real parts, then the pairs' others."""
    pairs = poles.imag > 0
    turning = np.diag(poles.imag)[:, pairs]
    matrix = np.block([[np.diag(poles.real), -turning], [turning.T, np.diag(poles.real[pairs])]])
    inputs = np.append(np.ones(len(poles)), np.zeros(pairs.sum()))
    return matrix, inputs, np.append(weights.real, -weights.imag[pairs])


def _complex(poles: Phasors, values: Array) -> Phasors:
    joined = values[: len(poles)].astype(complex)
    joined[poles.imag > 0] += 1j * values[len(poles) :]
    return joined


def _real(values: Phasors) -> Array:
    return np.concatenate([values.real, values.imag])


def _solver(columns: Phasors) -> Array:
    """The matrix that takes a target to its least-squares fit."""
    matrix = _real(columns)
    sizes = np.linalg.norm(matrix, axis=0)
    matrix /= sizes
    gram = matrix.T @ matrix + 1e-13 * np.eye(len(sizes))
    return np.asarray(np.linalg.solve(gram, matrix.T) / sizes[:, None])


def smoothed(values: Array, width: int) -> Array:
    return np.convolve(values, np.ones(width) / width, "same")
