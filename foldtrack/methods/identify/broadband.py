"""A structure's modes within a band, from one record under a random force.

On the lines of the record's spectrum, each sensor Y and the force F obey

    Y = (Σ weight·fraction(pole) + a smooth curve)·F + Σ start·fraction(pole) + a smooth curve

The second half is the ringing with which the record began and ended, so nothing leaks, and a record
may be shorter than a mode's decay. The curves stand for the modes outside the band. A tone such as
hum gets a pole that the force does not reach.

The fit is that of greatest likelihood, with noise on the force too, as the force nearly vanishes at
a resonance. The noise's level is taken from the misfit in each stretch of lines. So whatever the
force does not explain linearly, such as a harmonic, counts as noise there and supports no mode.
Poles are added where the misfit looks most like one, for as long as that pays.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.evidence import CERTAIN

#: The most poles in a band, with those of tones and of the background.
MOST_POLES = 40
# The lines that share a level of noise, and those that are averaged for a frequency response.
_STRETCH, _AVERAGED = 24, 7
# What a pole must take off the deviance of each sensor. Noise alone takes off about a third of it.
_POLE_COST = 12.0
# No structure is a sum of modes to better than this share, however quiet its sensors.
_FLAW = 0.02
# The degree of the smooth curves.
_DEGREE = 4
# Poles that are tried in vain before the search ends, and steps in placing one.
_MISSES, _STEPS = 4, 12


@dataclass(frozen=True)
class Spectra:
    """The `lines` of a record, in cycles over its length. Each has a row of `sensors`."""

    lines: Array
    force: Phasors
    sensors: Phasors
    force_noise: float  # the variance on a line
    noises: Array  # of each sensor


class BandFit:
    """The best weights for these poles, which count in lines. `near` is a fit with similar ones."""

    def __init__(self, spectra: Spectra, poles: Phasors, near: "BandFit | None" = None) -> None:
        self.spectra, self.poles, lines = spectra, poles, spectra.lines
        rates = 1j * lines[:, None]
        self._fractions = 2j * poles.imag / ((rates - poles) * (rates - poles.conj()))
        place = np.interp(lines, lines[[0, -1]], (-1, 1))
        smooth = np.polynomial.chebyshev.chebvander(place, _DEGREE)
        terms = np.column_stack([self._fractions, smooth, (lines[0] / lines) ** 2])
        # The force as it probably was, for which the sensors would have read `targets`.
        force = np.broadcast_to(spectra.force[:, None], spectra.sensors.shape)
        targets, self._scales = spectra.sensors, np.ones(spectra.sensors.shape)
        if near:
            error = spectra.force_noise * near.gains.conj() * near.misfit / near.variances
            force, targets = force + error, targets + near.gains * error
            self._scales = (near.variances * near.levels) ** -0.5
        self._force, self._terms = force, terms
        self._solvers = [_solver(self._columns(sensor)) for sensor in range(targets.shape[1])]
        scaled = targets * self._scales
        values = np.array([s @ target for s, target in zip(self._solvers, scaled.T, strict=True)])
        self._driven, self._starts = np.split(values.T, 2)
        #: [pole, sensor]
        self.weights = self._driven[: len(poles)]
        #: The frequency responses of the model, [line, sensor].
        self.gains: Phasors = terms @ self._driven
        ringing = terms @ self._starts
        self.misfit: Phasors = spectra.sensors - self.gains * spectra.force[:, None] - ringing
        self.variances: Array = spectra.noises + spectra.force_noise * abs(self.gains) ** 2
        flaws = abs(_FLAW * (spectra.sensors - ringing)) ** 2
        #: How many times that the misfit's variance is.
        self.levels: Array = _running_mean(
            (abs(self.misfit) ** 2 + flaws) / self.variances, _STRETCH
        )
        self.deviance = float(np.log(self.levels).sum())

    def _columns(self, sensor: int) -> Phasors:
        driven = self._terms * self._force[:, sensor, None]
        return np.asarray(np.hstack([driven, self._terms]) * self._scales[:, sensor, None])

    @cached_property
    def _influence(self) -> tuple[Phasors, Phasors]:
        """The misfit's effect on the poles, [pole, line, sensor], and theirs on the weights."""
        count, slopes, shifts = len(self.poles), [], []
        bends = self._fractions / (1j * self.spectra.lines[:, None] - self.poles)
        for sensor, solver in enumerate(self._solvers):
            sizes = self._force[:, sensor, None] * self.weights[:, sensor]
            slope = bends * (sizes + self._starts[:count, sensor]) * self._scales[:, sensor, None]
            shifts.append(solver @ slope)
            slopes.append(slope - self._columns(sensor) @ shifts[-1])
        solver = _solver(np.vstack(slopes)).reshape(count, len(slopes), -1)
        return solver.transpose(0, 2, 1) * self._scales, np.array(shifts)[:, :count]

    def relocated(self) -> "BandFit":
        """By Gauss and Newton's method. No step takes a pole further than its own width."""
        fit, share = BandFit(self.spectra, self.poles, self), 1.0
        for _ in range(_STEPS):
            step = np.einsum("pls,ls->p", fit._influence[0], fit.misfit)
            poles = fit.poles + share * step / np.maximum(abs(step) / (1 - fit.poles.real), 1.0)
            poles = np.minimum(poles.real, -1e-3) + 1j * np.maximum(poles.imag, 1.0)
            trial = BandFit(self.spectra, poles, fit)
            if abs(gain := fit.deviance - trial.deviance) < 0.1:
                break
            fit, share = (trial, 1.0) if gain > 0 else (fit, share / 3)
        return fit

    @cached_property
    def errors(self) -> tuple[Array, Array]:
        """The standard errors of each part of the poles and of the weights.

        They come from the misfit itself, as that is alike in all sensors where the force or a
        nonlinearity causes it. A line's misfit is raised by the share of it that the fit took up.
        """
        on_poles, shifts = self._influence
        taken = np.array([np.einsum("cl,lc->l", s, self._columns(i)).real
                          for i, s in enumerate(self._solvers)])  # fmt: skip
        misfit = self.misfit / np.maximum(1 - taken.T, 0.1)
        poles = np.einsum("pls,ls->pl", on_poles, misfit)
        direct = np.array(self._solvers)[:, : len(poles)] * (misfit * self._scales).T[:, None]
        weights = np.linalg.norm(direct - shifts @ poles, axis=2).T
        return np.linalg.norm(poles, axis=1) / math.sqrt(2), weights / math.sqrt(2)

    def likeliest(self, tried: list[complex]) -> complex:
        """The further pole that the misfit resembles most, apart from those `tried`."""
        lines, scales = self.spectra.lines, (self.variances * self.levels) ** -0.5
        widths = 4.0 ** np.arange(math.log(len(lines) / 16, 4))
        kinds = [(0.25, scales)] + [(w, scales * self.spectra.force[:, None]) for w in widths]
        best = (-1.0, 0j)
        for width, carrier in kinds:
            shape = 1 / (1j * np.arange(-round(8 * width), round(8 * width) + 1) + width)
            match = abs(_convolved(self.misfit * scales * carrier.conj(), shape)) ** 2
            score = (match / _convolved(abs(carrier) ** 2, abs(shape) ** 2).real).sum(axis=1)
            for pole in tried:
                score[abs(lines - pole.imag) < 3 * min(width, -pole.real) + 2] = 0.0
            peak = int(score.argmax())
            best = max(best, (score[peak], complex(-width, lines[peak])), key=lambda pair: pair[0])
        return best[1]

    def worst(self, tried: list[complex]) -> complex:
        """A pole on the line that fits least, as it does between two modes that share one pole."""
        lines, score = self.spectra.lines, (abs(self.misfit) ** 2 / self.variances).sum(axis=1)
        for pole in tried:
            score[abs(lines - pole.imag) < 2] = 0.0
        return complex(-1.0, lines[score.argmax()])

    def measured(self) -> tuple[Phasors, Array]:
        """The frequency responses and their coherence, each over a few lines.

        The model only takes out the ringing, and the response's slope across those lines.
        """
        force = self.spectra.force[:, None]
        power = _running_mean(abs(force) ** 2, _AVERAGED)
        more = _running_mean(self.misfit * force.conj(), _AVERAGED) / power
        left = _running_mean(abs(self.misfit) ** 2, _AVERAGED) - abs(more) ** 2 * power
        whole = _running_mean(abs(self.gains * force + self.misfit) ** 2, _AVERAGED)
        return self.gains + more, np.clip(1 - left / whole * _AVERAGED / (_AVERAGED - 1), 0, 1)


def fit_band(spectra: Spectra, known: Phasors) -> BandFit:
    """With the poles that the record supports. The search starts from those `known`."""
    fit = BandFit(spectra, known, BandFit(spectra, known))
    fit = fit.relocated() if len(known) else fit
    cost = _POLE_COST * spectra.sensors.shape[1] + math.log(len(spectra.lines))
    tried: list[complex] = []
    while len(fit.poles) < MOST_POLES and len(tried) < _MISSES:
        pole = (fit.worst if len(tried) % 2 else fit.likeliest)(tried)
        trial = BandFit(spectra, np.append(fit.poles, pole), fit).relocated()
        fit, tried = (trial, []) if fit.deviance - trial.deviance > cost else (fit, [*tried, pole])
    # An early pole may have stood in for several later ones, or two may share one mode.
    for index in reversed(range(len(fit.poles)) if len(fit.poles) > 1 else ()):
        if index < len(fit.poles) > 1:
            trial = BandFit(spectra, np.delete(fit.poles, index), fit).relocated()
            fit = trial if trial.deviance - fit.deviance < cost else fit
    # Poles that overlap may hide each other's weights. They then stand for one mode.
    while vague := _vague(fit):
        fit = BandFit(spectra, np.delete(fit.poles, vague[0]), fit).relocated()
    return fit


def overlapping(poles: Phasors) -> NDArray[np.bool_]:
    """Whether each two lie within their widths and a line or two."""
    apart = abs(np.subtract.outer(poles.imag, poles.imag))
    return np.asarray((apart < 2 - 2 * np.maximum.outer(poles.real, poles.real)) & (apart > 0))


def _vague(fit: BandFit) -> list[int]:
    """The poles that overlap, and that the response cannot tell apart; the faintest first."""
    if len(fit.poles) < 2:
        return []
    unclear = abs(fit.weights[:, 0]) < CERTAIN * fit.errors[1][:, 0]
    vague = np.flatnonzero(unclear & (overlapping(fit.poles) & unclear).any(axis=1))
    return sorted(map(int, vague), key=lambda index: abs(fit.weights[index, 0]))


def reached(fit: BandFit) -> list[int]:
    """The poles that the force clearly drives, by rising frequency."""
    if not len(fit.poles):
        return []
    clear = (abs(fit.weights) / fit.errors[1].clip(1e-300)).max(axis=1) > CERTAIN
    return [int(index) for index in np.argsort(abs(fit.poles)) if clear[index]]


def _solver(columns: Phasors) -> Phasors:
    """The matrix that takes a target to its least-squares fit."""
    adjoint = columns.conj().T
    gram = adjoint @ columns
    sizes = np.sqrt(gram.diagonal().real) + 1e-150
    unit = gram / np.outer(sizes, sizes) + 1e-11 * np.eye(len(sizes))
    return np.asarray(np.linalg.inv(unit) / np.outer(sizes, sizes) @ adjoint)


def _convolved(columns: Phasors | Array, kernel: Phasors | Array) -> Phasors:
    return np.column_stack([np.convolve(column, kernel, "same") for column in columns.T])


def _running_mean(columns: Array, width: int) -> Array:
    ones = np.ones(width)
    return np.asarray(_convolved(columns, ones) / _convolved(np.ones((len(columns), 1)), ones))
