"""The Floquet multipliers of the uncontrolled orbit, from a record of the probed rig.

A periodic linear model is fitted from the whole command, feedback included, to the response. It is
therefore the free rig's, and its monodromy matrix gives the multipliers with the control taken off.
"""

import math
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import NUDGE, Array, length, rms
from foldtrack.methods.control.probing import LEVELS_PER_PERIOD, probe_signal
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.stability.model_fitting import Fit, identify
from foldtrack.methods.stability.periodic_model import monodromy
from foldtrack.methods.stability.spectra import Spectra, Spectrum
from foldtrack.protocols.messages import Multipliers

UNKNOWN = Multipliers((), (), 0.0, 0.0)
# The χ² of the probe's effect below which a fit says nothing about the rig.
LEAST_EVIDENCE = 400.0
# The share of the command that the probe must have.
LEAST_PROBE = 0.01
# The largest error worth reporting, as a share of max(1, |μ|).
LARGEST_ERROR = 0.3
# The errors left without any noise, as shares of max(1, |μ|). The modulus of a conjugate pair
# depends on the damping alone, which the rig's curvature hardly touches.
MODEL_ERROR, PAIR_MODULUS_ERROR = 4e-3, 1e-3
# The sizes, in standard errors, at which the scatter of the model is tried.
_STRETCHES = np.array([1.0, 2.0, 3.0, 4.0])
# The share of a normal distribution that lies beyond one standard error, on one side.
_TAIL = 0.16
# Periods of probe signal searched, and the seeds kept.
_SEARCH = 16_000
_SEEDS = 5


def balanced_seeds(samples: int, periods: int, harmonics: int, seed: int) -> list[int]:
    """Seeds of probes that have next to nothing at the reference's harmonics. Use them in turn.

    What a probe has there pushes the rig off the orbit for the whole record, and near a fold that
    changes the multipliers by more than the noise does.
    """
    hold = samples // LEVELS_PER_PERIOD
    count = math.ceil(samples * periods / hold)

    def push(seed: int) -> float:
        levels = np.fromiter(probe_signal(seed, LEVELS_PER_PERIOD), float, count)
        signal = np.repeat(levels, hold)[: samples * periods].reshape(periods, samples)
        return length(project(signal.mean(axis=0), harmonics))

    candidates = np.random.default_rng(seed).integers(1, 2**32, _SEARCH // periods)
    return sorted(candidates.tolist(), key=push)[:_SEEDS]


class Measured(NamedTuple):
    multipliers: Multipliers = UNKNOWN  # none, if the record does not determine them
    misfit: float = math.inf  # as in a `Fit`


def measure(spectra: Spectra) -> Measured:
    # With no probe in the record, the only thing that a fit could find is the controller.
    probe, command = (signal[:, spectra.inner] for signal in (spectra.probe, spectra.command))
    if np.linalg.norm(probe) < LEAST_PROBE * np.linalg.norm(command):
        return Measured()
    fit = identify(spectra)
    return Measured(multipliers_of(fit), fit.misfit) if fit else Measured()


def without_trivial(found: Multipliers) -> Multipliers:
    """A shift of a limit cycle's phase neither grows nor dies, which is a multiplier of 1.

    Near a fold another meets it, and a small error then pushes the two far apart, or off the real
    axis. Their product stays right, and is the other one.
    """
    values, errors = np.array(found.values), np.array(found.modulus_errors)
    trivial, *others = np.argsort(abs(values - 1))
    if not others or abs(values[trivial] - 1) > LARGEST_ERROR:
        return UNKNOWN
    twin = others[0]
    if values[trivial].imag or not values[twin].imag:
        errors[twin] = math.hypot(errors[twin], abs(values[twin]) * errors[trivial])
        values[twin] = (values[twin] * values[trivial]).real
    kept = sorted(others, key=lambda index: (-abs(values[index]), -values[index].imag))
    error = max(found.error, errors[kept[0]]) if values[kept[0]].imag else errors[kept[0]]
    real, imag = vector(values[kept].real), vector(values[kept].imag)
    return Multipliers(real, imag, float(error), float(errors[kept[0]]), vector(errors[kept]))


def multipliers_of(fit: Fit) -> Multipliers:
    terms = fit.model.response_terms
    # Doubtful terms count to first order only: one that the record hardly shows may be huge.
    nudged = terms + NUDGE * (fit.generous - terms)
    with np.errstate(all="ignore"):
        maps = monodromy(np.array([terms, nudged, *fit.draws]))
        maps[1] = maps[0] + (maps[1] - maps[0]) / NUDGE
    if fit.evidence < LEAST_EVIDENCE or not np.all(abs(maps) < 1e12):
        return UNKNOWN
    values, generous = _eigenvalues(maps[:2])
    scattered = _eigenvalues(maps[0] + _STRETCHES[:, None, None, None] * (maps[2:] - maps[0]))
    sizes = np.maximum(1.0, abs(values))
    floors = np.where(values.imag, PAIR_MODULUS_ERROR, MODEL_ERROR) * sizes
    floors = np.hypot(floors, abs(generous) - abs(values))
    modulus_errors = np.hypot(_modulus_errors(abs(values), abs(scattered)), floors)
    # Two modes may be about as large, so the dominant one is compared with its nearest match.
    distances = abs(np.vstack([generous, scattered[0]]) - values[0]).min(axis=1)
    error = float(np.linalg.norm([distances[0], rms(distances[1:]), MODEL_ERROR * sizes[0]]))
    if max(error, modulus_errors[0]) > LARGEST_ERROR * sizes[0]:
        return UNKNOWN
    errors = vector(modulus_errors)
    return Multipliers(vector(values.real), vector(values.imag), error, errors[0], errors)


def _eigenvalues(maps: Array) -> Spectrum:
    """By falling modulus, and the upper of a conjugate pair first."""
    values = np.linalg.eigvals(maps).astype(complex)
    return np.take_along_axis(values, np.lexsort((-values.imag, -abs(values))), axis=-1)


def _modulus_errors(moduli: Array, scattered: Array) -> Array:
    """Standard errors that also hold in the tail that decides stability.

    Where a conjugate pair is about to split, its modulus stands still and then moves as a square
    root. So if k standard errors of the model reach the unit circle, k of the modulus must too.
    """
    spread = np.sqrt(np.mean((scattered[0] - moduli) ** 2, axis=0))
    crossed = np.mean((scattered > 1) != (moduli > 1), axis=1) >= _TAIL
    reach = np.max(crossed * abs(moduli - 1) / _STRETCHES[:, None], axis=0)
    return np.maximum(spread, reach)  # type: ignore[no-any-return]
