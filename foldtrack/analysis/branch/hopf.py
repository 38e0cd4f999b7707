"""The Hopf point of the model's equilibria, at which a pair of eigenvalues is ±iω."""

import math
from dataclasses import dataclass

import numpy as np

from foldtrack.analysis.plant.model import CONVERGED, ModelError
from foldtrack.analysis.solver.shooting import Shooting
from foldtrack.methods.arrays import Array, Phasors
from foldtrack.protocols.messages import Vector

_NEWTON_STEPS = 12
# The difference in the parameter, in scales.
_PROBE = 1e-3


@dataclass(frozen=True)
class Hopf:
    parameters: Vector  # with the frequency of the cycle that is born
    response: float
    rest: Array
    mode: Phasors  # the eigenvector, in the states' scales


def locate_hopf(shooting: Shooting, position: Array) -> Hopf:
    """The one near an equilibrium or a small cycle."""
    model, scales = shooting.model, shooting.scales
    rest = shooting.states(position).mean(axis=0)
    parameter, *others = position[: shooting.space.split].tolist()

    def critical(at: float) -> tuple[complex, Phasors]:
        """The least damped oscillation about the equilibrium."""
        nonlocal rest
        shooting.set(at, *others)
        rest, matrix, converged = model.rest_near(rest, scales)
        values, vectors = np.linalg.eig(matrix)
        if not (converged and (pairs := np.flatnonzero(values.imag > 0)).size):
            raise ModelError("there is no equilibrium about which the model oscillates")
        best = pairs[np.argmin(np.abs(values[pairs].real) / np.abs(values[pairs]))]
        return complex(values[best]), vectors[:, best]

    for _ in range(_NEWTON_STEPS):
        beside = critical(parameter + _PROBE)[0]
        value, mode = critical(parameter)
        if beside.real == value.real:
            break
        step = -value.real * _PROBE / (beside.real - value.real)
        parameter += step
        if abs(step) < CONVERGED:
            value, mode = critical(parameter)
            amplitude, _, *constants = shooting.space.parameters(np.array([parameter, *others]))
            parameters = (amplitude, value.imag / math.tau, *constants)
            return Hopf(parameters, model.response(rest.tolist(), 0), rest, mode)
    raise ModelError("no eigenvalue of the equilibrium crosses the imaginary axis")
