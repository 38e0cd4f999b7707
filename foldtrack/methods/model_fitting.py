"""Fitting a periodic model to a probed record, by refined instrumental variables.

Least squares is biased here: sensor noise is in the regressors, and the feedback carries all noise
into the command. So the equations are solved against instruments, which are the response and the
command that the model so far predicts from the probe alone. Each round also weights the equations
by the noise that the model implies, and chooses afresh which terms the record supports.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.fourier import Array
from foldtrack.methods.periodic_model import PeriodicModel
from foldtrack.methods.spectra import Spectra, Spectrum

HIGHEST_ORDER = 6
# What a term must take off χ² to join the model; noise alone does so once in 400 times or less.
SIGNIFICANT = 12.0
# The same for the generous model, whose distance from the chosen one counts as error.
SUGGESTIVE = 5.0
# What one more order must take off the deviance, beside paying for its terms.
ORDER_COST = 30.0
_ROUNDS = 8
_PAIRS = 24
# Trial ratios of the disturbance's to the sensor's share of the equation error.
_NOISE_RATIOS = np.logspace(-6, 6, 25)[:, None, None]

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Fit:
    model: PeriodicModel
    cost: float  # deviance, plus the price of the terms
    evidence: float  # χ² of the command's effect on the response
    draws: Array  # response terms, scattered as those of repeated experiments would be
    generous: Array  # response terms of a model with the doubtful terms too


def identify(spectra: Spectra) -> Fit | None:
    """The model of the order that the record supports; None if none can be fitted."""
    best = None
    for order in range(1, HIGHEST_ORDER + 1):
        if order > (best.model.order if best else 2) + 2:
            break
        try:
            with np.errstate(all="raise", under="ignore"):
                fit = _fit(spectra, order)
        except (np.linalg.LinAlgError, FloatingPointError):
            continue
        if best is None or fit.cost < best.cost:
            best = fit
    return best


def _fit(spectra: Spectra, order: int) -> Fit:
    width = 2 * spectra.harmonics + 1
    size = order * width
    # The record neither starts nor ends at rest, which adds a polynomial to every equation.
    ends = spectra.derivative[..., None] ** np.arange(order + 2)

    def columns(response: Spectrum, command: Spectrum) -> Spectrum:
        parts = [-spectra.terms(response, order), spectra.terms(command, order), ends]
        return np.concatenate(parts, axis=-1)

    measured = columns(spectra.response, spectra.command)
    highest = (spectra.derivative**order * spectra.response[:, spectra.inner])[..., None]
    required = np.r_[0 : size + 1 : width, 2 * size : measured.shape[-1]]
    predicted = measured
    weights = np.eye(highest.shape[1]) / (1 + abs(spectra.derivative[..., None]) ** order)
    values = np.zeros(measured.shape[-1])
    for round_ in range(_ROUNDS):
        target = _real(weights @ highest)[:, 0]
        regressors, instruments = _real(weights @ measured), _real(weights @ predicted)
        # The instruments stand in for the regressors, and keep their noise out of the choice.
        linearised = target - (regressors - instruments) @ values
        chosen, doubtful = _choose(instruments, linearised, required, width, 2 * size)
        influence = _influence(regressors, instruments, chosen)
        values, before = influence @ target, values
        errors = target - regressors @ values
        moved = instruments @ (values - before)

        model = PeriodicModel(*values[: 2 * size].reshape(2, order, width))
        left = spectra.operator(np.vstack([model.response_terms, np.eye(1, width)]))
        right = spectra.operator(model.command_terms)
        misfit = highest - measured @ values[:, None]
        weights = _weights(left, right, misfit[..., 0])
        loop = (left + right * spectra.feedback[:, None])[..., spectra.inner]
        if round_ > 1 and moved @ moved < np.mean(errors**2):
            break
        predicted = columns(*_predict(spectra, loop, right))

    volume = np.linalg.slogdet(weights @ loop)[1].sum()
    deviance = errors.size * np.log(np.mean(abs(weights @ misfit) ** 2)) - 4 * volume
    generous = _influence(regressors, instruments, doubtful) @ target
    # What the estimate would change by without each equation: the jackknife.
    leverage = np.einsum("ec,ce->e", instruments, influence)
    draws = values[:size] + _scatter(influence[:size] * errors / (1 - leverage))
    effect = instruments[:, size : 2 * size] @ values[size : 2 * size]
    return Fit(
        model,
        cost=float(deviance + SIGNIFICANT / 2 * chosen.size + ORDER_COST * order),
        evidence=float(effect @ effect / np.mean(errors**2)),
        draws=draws.reshape(-1, order, width),
        generous=generous[:size].reshape(order, width),
    )


def _real(equations: Spectrum) -> Array:
    rows = equations.reshape(-1, equations.shape[-1])
    return np.concatenate([rows.real, rows.imag])


def _influence(regressors: Array, instruments: Array, chosen: Indices) -> Array:
    """The matrix that takes the equations' targets to the estimate."""
    tests = instruments[:, chosen].T
    influence = np.zeros(regressors.shape[::-1])
    tests = tests / np.linalg.norm(tests, axis=1, keepdims=True)
    influence[chosen] = np.linalg.inv(tests @ regressors[:, chosen]) @ tests
    return influence


def _scatter(shifts: Array) -> Array:
    """Opposite pairs of near-normal draws, with just the covariance of the columns' sum."""
    variances, axes = np.linalg.eigh(shifts @ shifts.T)
    spreads = (axes * np.sqrt(abs(variances))).T[-_PAIRS:]
    mixing = np.linalg.qr(np.random.default_rng(0).standard_normal((_PAIRS, len(spreads))))[0]
    draws = np.sqrt(_PAIRS) * mixing @ spreads
    return np.vstack([draws, -draws])


def _choose(
    columns: Array, target: Array, required: Indices, width: int, optional: int
) -> tuple[Indices, Indices]:
    """Forward selection among the first `optional` columns: the significant, and the suggestive.

    A harmonic's cosine and sine join together, so that the forcing's phase has no say.
    """
    table = np.column_stack([columns, target])
    table /= np.linalg.norm(table, axis=0)
    gram = table.T @ table
    slots = np.arange(optional) % width
    first = np.flatnonzero((slots == 0) | (slots % 2 == 1))
    last = first + (slots[first] > 0)
    chosen: list[int] = []
    significant = None
    joining = required.tolist()
    while True:
        for column in joining:
            gram -= np.outer(gram[column], gram[column] / gram[column, column])
        chosen += joining
        # The small number leaves no gain in a column that the chosen ones already span.
        norms, along = gram.diagonal() + 1e-9, gram[-1]
        overlap = gram[first, last] / norms[first]
        gains = along[first] ** 2 / norms[first] + (along[last] - overlap * along[first]) ** 2 / (
            norms[last] - overlap**2 * norms[first] + 1e-9
        )
        best = int(np.argmax(gains))
        gain = gains[best] / gram[-1, -1] * (len(target) - len(chosen))
        if gain < SIGNIFICANT and significant is None:
            significant = np.array(chosen)
        if gain < SUGGESTIVE or len(chosen) > len(target) / 3:
            return np.array(chosen) if significant is None else significant, np.array(chosen)
        joining = list(range(first[best], last[best] + 1))


def _weights(left: Spectrum, right: Spectrum, misfit: Spectrum) -> Spectrum:
    """Whitens the misfit, taken as white sensor noise plus a white disturbance of the command."""
    sensor, disturbance = (side @ side.conj().mT for side in (left, right))
    sensor_power, disturbance_power = (
        np.diagonal(part, axis1=1, axis2=2).real for part in (sensor, disturbance)
    )
    balance = np.exp(np.mean(np.log(sensor_power / disturbance_power)))
    powers = sensor_power + _NOISE_RATIOS * balance * disturbance_power
    deviances = np.log(np.mean(abs(misfit) ** 2 / powers, (1, 2))) + np.log(powers).mean((1, 2))
    covariance = sensor + _NOISE_RATIOS[np.argmin(deviances)] * balance * disturbance
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _predict(spectra: Spectra, loop: Spectrum, right: Spectrum) -> tuple[Spectrum, Spectrum]:
    """The response and the command that the probe alone would cause."""
    response = np.zeros_like(spectra.response)
    response[:, spectra.inner] = np.linalg.solve(loop, right @ spectra.probe[..., None])[..., 0]
    return response, spectra.probe - spectra.feedback * response
