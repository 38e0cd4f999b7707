"""Fitting a periodic model to a probed record, by refined instrumental variables.

Least squares is biased here: sensor noise is in the regressors, and the feedback carries all noise
into the command. So the equations are solved against instruments, which are the response and the
command that the model so far predicts from the probe alone. Each round also weights the equations
by the noise that the model implies, and chooses afresh which terms the record supports.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.stability.periodic_model import PeriodicModel
from foldtrack.methods.stability.regression import Indices, choose, influence, scatter
from foldtrack.methods.stability.spectra import Spectra, Spectrum

# Three modes.
HIGHEST_ORDER = 6
# What a term must take off χ² to join the model; noise alone does so once in 400 times or less.
SIGNIFICANT = 12.0
# The same for the generous model, whose distance from the chosen one counts as error.
SUGGESTIVE = 5.0
# What one more order must take off the deviance, beside paying for its terms.
ORDER_COST = 30.0
# Refits with new weights and instruments, at most.
_ROUNDS = 12
# Laguerre filters on the command, which stand for an actuator's lag.
_LAGS = 9
# An order; the corner frequency, in harmonics, of the weights to start from; and a number of lags.
_ATTEMPTS = [
    (1, 1.0, 0),
    (2, 1.0, 0),
    (2, 1.0, _LAGS),
    (2, 3.0, 0),
    *product(range(3, HIGHEST_ORDER + 1), (1.0, 3.0), [0]),
]
# A model is adequate up to this excess of `Spectra.remainder`: about two standard deviations.
_REMAINDER_SLACK = 0.35
# Trial ratios of the disturbance's power to the sensor noise's, at the strongest resonance.
_NOISE_RATIOS = np.logspace(-1, 11, 25)[:, None, None]


@dataclass(frozen=True)
class Fit:
    model: PeriodicModel
    evidence: float  # χ² of the command's effect on the response
    misfit: float  # the log of the power left over, in standard errors of two records' difference
    draws: Array  # response terms, scattered as those of repeated experiments would be
    generous: Array  # response terms of a model with the doubtful terms too


@dataclass(frozen=True)
class _Round:
    """One solution of the weighted equations, and what it implies for the next."""

    model: PeriodicModel
    deviance: float
    cost: float  # with the price of the terms
    lags: int
    remainder: float
    values: Array
    chosen: Indices
    target: Array
    regressors: Array
    instruments: Array
    weights: Spectrum
    prediction: Spectrum  # of the response, from the probe alone


def identify(spectra: Spectra) -> Fit | None:
    """The model of the order that the record supports; None if none can be fitted.

    The order rises only while the probe explains some of what the best model leaves over.
    Filters of the command may stand for an actuator's dynamics. They are left out of the result, so
    it holds for free motions only. They also mimic a damped mode, but only roughly and at the cost
    of a bias in the other, so a model of two modes is always tried against them.
    """
    best: _Round | None = None
    with np.errstate(all="raise", under="ignore"):
        for order, corner, lags in _ATTEMPTS:
            equations = _Equations(spectra, order, lags)
            for start in (None, best) if order > 2 and corner == 1 and best else (None,):
                with suppress(np.linalg.LinAlgError, FloatingPointError):
                    found = equations.solve(corner, start)
                    best = found if best is None or found.cost < best.cost else best
            adequate = best and best.remainder < 1 + _REMAINDER_SLACK
            if adequate and order >= (4 if best and best.lags else 2):
                break
        with suppress(np.linalg.LinAlgError, FloatingPointError):
            return _Equations(spectra, best.model.order, best.lags).assess(best) if best else None
    return None


class _Equations:
    """The model of one order, as linear equations in its coefficients.

    The columns are the terms in the response, in the command, in the response's square, in the
    lagged commands, in the response's cube, and at the record's ends. The powers take up the rig's
    curvature, which would else be noise and bias. The ends add a polynomial, as the record neither
    starts nor stops at rest, and so does each integration of the response.
    """

    def __init__(self, spectra: Spectra, order: int, lags: int) -> None:
        self._spectra, self._order, self._lags = spectra, order, spectra.lags(lags)
        self._width = width = 2 * spectra.harmonics + 1
        self._size = size = order * width
        self._measured = self._columns(spectra.response, spectra.command)
        self._highest = (spectra.derivative**order * spectra.response[:, spectra.inner])[..., None]
        periodic = 3 * size + lags * width
        self._driving = np.r_[size : 2 * size, 3 * size : periodic]
        ends = periodic + order
        self._required = np.r_[0 : size + 1 : width, ends : self._measured.shape[-1]]
        self._constants = np.union1d(self._required, np.arange(size, 2 * size, width))
        # A harmonic's cosine and sine join together, so that the forcing's phase has no say.
        singles = np.r_[size + width : periodic : width, periodic:ends]
        cosines = np.arange(periodic).reshape(-1, width)[:, 1::2].ravel()
        self._groups = np.column_stack([np.r_[singles, cosines], np.r_[singles, cosines + 1]])

    def solve(self, corner: float, simpler: _Round | None) -> _Round:
        """Rounds until they stop gaining, from least squares that look below `corner`.

        Noise hides a further mode from those, so they may instead start from a `simpler` model.
        """
        low_pass = 1 / (corner + self._spectra.derivative[:, None])
        if simpler:
            weights = simpler.weights * low_pass ** (self._order - simpler.model.order)
            latest = self._round(weights, simpler.prediction, None)
        else:
            latest = self._round(np.eye(low_pass.shape[-1]) * low_pass**self._order, None, None)
            for _ in range(self._order - 2):  # more modes take longer to find
                latest = self._round(latest.weights, None, None)
        best = latest
        stalled = 0
        for _ in range(_ROUNDS):
            latest = self._round(latest.weights, latest.prediction, latest.values)
            gain = best.cost - latest.cost
            stalled = stalled + 1 if gain < SIGNIFICANT else 0
            if abs(gain) < SIGNIFICANT:
                return latest
            best = latest if gain > 0 else best
            if stalled == 3:
                break
        return best

    def assess(self, found: _Round) -> Fit:
        regressors, instruments, size = found.regressors, found.instruments, self._size
        errors = found.target - regressors @ found.values
        linearised = errors + instruments @ found.values
        doubtful = choose(instruments, linearised, found.chosen, self._groups, SUGGESTIVE)
        generous = influence(instruments, instruments, doubtful)[:size] @ linearised
        # What the estimate would change by without each equation: the jackknife.
        weights = influence(regressors, instruments, found.chosen)
        leverage = np.einsum("ec,ce->e", instruments, weights)
        shifts = weights[:size] * errors / (1 - leverage)
        doubt = max(1.0, found.remainder - _REMAINDER_SLACK)
        draws = found.values[:size] + doubt * scatter(shifts)
        effect = instruments[:, self._driving] @ found.values[self._driving]
        return Fit(
            found.model,
            evidence=float(effect @ effect / np.mean(errors**2)),
            misfit=found.deviance / (2 * math.sqrt(len(errors))),
            draws=draws.reshape(-1, self._order, self._width),
            generous=generous.reshape(self._order, self._width),
        )

    def _columns(self, response: Spectrum, command: Spectrum) -> Spectrum:
        spectra, order = self._spectra, self._order
        square, cube = spectra.powers(response)
        polynomial = spectra.derivative[..., None] ** np.arange(order + 2)
        parts = [spectra.terms(signal, order) for signal in (-response, command, square)]
        parts += [spectra.terms(lag * command, 1) for lag in self._lags]
        integrals = spectra.derivative[..., None] ** np.arange(-spectra.integrations, 0)
        parts += [polynomial[..., :order] * cube[:, spectra.inner, None], polynomial, integrals]
        return np.concatenate(parts, axis=-1)

    def _round(self, weights: Spectrum, prediction: Spectrum | None, last: Array | None) -> _Round:
        spectra = self._spectra
        target = _real(weights @ self._highest)[:, 0]
        regressors = instruments = _real(weights @ self._measured)
        if prediction is not None:
            command = spectra.probe - spectra.feedback * prediction
            instruments = _real(weights @ self._columns(prediction, command))
        required = self._required
        if last is None:
            required = self._constants
            last = influence(regressors, instruments, required) @ target
        # The instruments stand in for the regressors, and keep their noise out of the choice.
        linearised = target - (regressors - instruments) @ last
        chosen = choose(instruments, linearised, required, self._groups, SIGNIFICANT)
        values = influence(regressors, instruments, chosen) @ target

        model = PeriodicModel(*values[: 2 * self._size].reshape(2, self._order, self._width))
        left = spectra.operator(np.vstack([model.response_terms, np.eye(1, self._width)]))
        right = spectra.operator(model.command_terms)
        lagged = values[self._driving[self._size :]]
        for lag, series in zip(self._lags, lagged.reshape(-1, 1, self._width), strict=True):
            right += spectra.operator(series) * lag[:, None]
        misfit = self._highest - self._measured @ values[:, None]
        weights = _whitening(left * spectra.colour[:, None], right, misfit)
        loop = (left + right * spectra.feedback[:, None])[..., spectra.inner]
        volume = np.linalg.slogdet(weights @ loop)[1].sum()
        white = (weights @ misfit)[..., 0]
        deviance = target.size * np.log(np.mean(abs(white) ** 2)) - 4 * volume
        cost = float(deviance + SIGNIFICANT / 2 * chosen.size + ORDER_COST * self._order)
        prediction = np.zeros_like(spectra.response)
        drive = right @ spectra.probe[..., None]
        prediction[:, spectra.inner] = np.linalg.solve(loop, drive)[..., 0]
        return _Round(
            model,
            float(deviance),
            cost,
            len(self._lags),
            spectra.remainder(white),
            values,
            chosen,
            target,
            regressors,
            instruments,
            weights,
            prediction,
        )


def _real(equations: Spectrum) -> Array:
    rows = equations.reshape(-1, equations.shape[-1])
    return np.concatenate([rows.real, rows.imag])


def _whitening(left: Spectrum, right: Spectrum, misfit: Spectrum) -> Spectrum:
    """Whitens the misfit, taken as white sensor noise plus a white disturbance of the command."""
    sensor = np.linalg.inv(np.linalg.cholesky(left @ left.conj().mT))
    disturbance = sensor @ right
    # Along these axes both kinds of noise are uncorrelated, so each ratio is cheap to try.
    shares, axes = np.linalg.eigh(disturbance @ disturbance.conj().mT)
    whitening = axes.conj().mT @ sensor
    powers = 1 + _NOISE_RATIOS * abs(shares) / shares.max()
    squares = abs(whitening @ misfit)[..., 0] ** 2
    deviances = np.log(np.mean(squares / powers, (1, 2))) + np.log(powers).mean((1, 2))
    # Turning back from the axes leaves each equation at about its own frequency.
    return np.asarray(axes @ (whitening / np.sqrt(powers[np.argmin(deviances), ..., None])))
