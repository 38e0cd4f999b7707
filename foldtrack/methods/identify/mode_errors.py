"""How well a probed record gives its modes.

The fit of `modes` is linearised. A small shift δ of a pole adds δ·Y/(s − pole) to the response Y,
so the poles are unknowns beside the weights and the ringing at the start. What is left over near
each line counts as its noise, which takes in a spring that is not quite linear.
"""

import math
from dataclasses import replace

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.identify.modes import BAND, LEAST_DAMPING, Modes, smoothed


def weight_error(
    modes: Modes, mode: int, response: Array, applied: Array, frequency: float
) -> float:
    """The relative standard error of a ringing mode's size, from the records that were fitted."""
    solver, target, noise = _linearised(modes, response, applied, frequency)
    own = solver[[mode, mode + len(modes.poles)]]
    weight = own @ target
    return math.sqrt((weight @ own) ** 2 @ noise) / float(weight @ weight)


def sharpest(modes: Modes, response: Array, applied: Array, frequency: float, aim: float) -> Modes:
    """With none of the damping that the records leave in doubt, as one too slow to show in them.

    A mode that may lie at the frequency `aim`, in rad/s, is put there.
    """
    solver, _, noise = _linearised(modes, response, applied, frequency)
    errors = np.sqrt(solver[-2 * len(modes.poles) :][: len(modes.poles)] ** 2 @ noise)
    doubts = LIKELY * errors * frequency * response.shape[1] * modes.ringing
    decays = np.sqrt(np.maximum(modes.poles.real**2 - doubts**2, 0.0))
    speeds = np.where(abs(modes.poles.imag - aim) < doubts, aim, modes.poles.imag)
    poles = 1j * speeds - np.maximum(decays, LEAST_DAMPING * abs(modes.poles))
    return replace(modes, poles=poles)


def _linearised(
    modes: Modes, response: Array, applied: Array, frequency: float
) -> tuple[Array, Array, Array]:
    """The matrix that takes the lines to the unknowns, the lines, and the variance of each.

    The weights come first, and the shifts of the poles last, each with its real parts first.
    """
    periods, samples = response.shape
    lines = np.arange(periods * min(BAND, samples // 3))
    lines = lines[lines % periods > 0]
    motion, command = (np.fft.rfft(record.ravel())[lines] for record in (response, applied))
    rates = np.exp(1j * math.tau * lines / response.size)[:, None]
    poles = np.exp(modes.poles / (frequency * samples))
    upper, lower = 1 / (rates - poles), 1 / (rates - poles.conj())
    fractions = np.hstack([upper + lower, 1j * (upper - lower)])
    terms = np.hstack([fractions, np.ones_like(rates)])
    columns = np.hstack([terms * command[:, None], terms, fractions * motion[:, None]])
    columns, target = (np.concatenate([part.real, part.imag]) for part in (columns, motion))
    sizes = np.linalg.norm(columns, axis=0) + 1e-300
    solver = np.linalg.pinv(columns / sizes) / sizes[:, None]
    squares = ((target - columns @ (solver @ target)) ** 2).reshape(2, -1).sum(axis=0)
    # The lines that decide the fit are also the ones whose misfit it hides.
    freedom = (1 - np.einsum("ec,ce->e", columns, solver)).reshape(2, -1).sum(axis=0)
    noise = np.tile(smoothed(squares, periods) / smoothed(freedom, periods), 2)
    return solver, target, noise
