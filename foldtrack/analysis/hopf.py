"""The Hopf point of the model's equilibria, at which a pair of eigenvalues is ±iω."""

import math
from dataclasses import dataclass

import numpy as np

from foldtrack.analysis.model import ModelError
from foldtrack.analysis.shooting import NUDGE, PARAMETER, Shooting, differentiate
from foldtrack.methods.arrays import Array, Phasors
from foldtrack.protocols.messages import Vector

_NEWTON_STEPS = 12
# In scales: the difference in the parameter, and the move at which an iteration has converged.
_PROBE, _CONVERGED = 1e-3, 1e-6


@dataclass(frozen=True)
class Hopf:
    parameters: Vector  # with the frequency of the cycle that is born
    response: float


@dataclass(frozen=True)
class ExactHopf(Hopf):
    rest: Array
    mode: Phasors  # the eigenvector, in the states' scales


def locate_hopf(shooting: Shooting, position: Array) -> ExactHopf:
    """The one near an equilibrium or a small cycle."""
    model, scales = shooting.model, shooting.scales
    rest = shooting.states(position).mean(axis=0)
    parameter, *others = position[: shooting.space.split].tolist()

    def critical(at: float) -> tuple[complex, Phasors]:
        """The least damped oscillation about the equilibrium."""
        nonlocal rest
        shooting.set(at, *others)
        for _ in range(_NEWTON_STEPS):
            matrix = differentiate(model.rate, rest, NUDGE * scales) * scales / scales[:, None]
            if not np.isfinite(matrix).all():
                break
            move = np.linalg.lstsq(matrix, model.rate(rest) / scales, rcond=1e-9)[0]
            rest = rest - move * scales
            values, vectors = np.linalg.eig(matrix)
            if np.abs(move).max() < _CONVERGED and (pairs := np.flatnonzero(values.imag > 0)).size:
                best = pairs[np.argmin(np.abs(values[pairs].real) / np.abs(values[pairs]))]
                return complex(values[best]), vectors[:, best]
        raise ModelError("there is no equilibrium about which the model oscillates")

    for _ in range(_NEWTON_STEPS):
        beside = critical(parameter + _PROBE)[0]
        value, mode = critical(parameter)
        if beside.real == value.real:
            break
        step = -value.real * _PROBE / (beside.real - value.real)
        parameter += step
        if abs(step) < _CONVERGED:
            value, mode = critical(parameter)
            moved = position.copy()
            moved[PARAMETER] = parameter
            amplitude, _, *constants = shooting.space.parameters(moved)
            parameters = (amplitude, value.imag / math.tau, *constants)
            return ExactHopf(parameters, model.response(rest.tolist(), 0), rest, mode)
    raise ModelError("no eigenvalue of the equilibrium crosses the imaginary axis")
