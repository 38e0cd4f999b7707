"""A linear model of small motions about an orbit, with coefficients of the forcing's period.

    Σ dⁱ/dτⁱ (aᵢ(τ)·y) = Σ dⁱ/dτⁱ (bᵢ(τ)·u),   τ = ωt,   aₙ = 1,   bₙ = 0

y is the response and u the command, each less its periodic part. The state is that of the
observer form: y = xₙ₋₁ and xᵢ' = xᵢ₋₁ − aᵢ·y + bᵢ·u.
"""

from dataclasses import dataclass

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.signals.fourier import basis

# Integration steps in a period; a power of two.
_STEPS = 64
# Each step's exponential is a Taylor series, taken over 1/2^_HALVINGS of the step and squared.
_HALVINGS = 2
# Unknowns of a harmonic balance.
_PHASES = 33


@dataclass(frozen=True)
class PeriodicModel:
    """Row i of each array is the Fourier series of aᵢ or bᵢ, for i below the order n."""

    response_terms: Array
    command_terms: Array

    @property
    def order(self) -> int:
        return len(self.response_terms)

    def stiffness(self, rate: complex) -> complex:
        """The command exp(rate·τ) over the part of the response that has the same form."""
        waves = basis(_PHASES, self.response_terms.shape[1] // 2)
        harmonics = np.fft.fftfreq(_PHASES, 1 / _PHASES)[:, None]
        powers = (rate + 1j * harmonics) ** np.arange(self.order + 1)
        left = np.fft.fft(waves @ self.response_terms.T, axis=0) / _PHASES
        right = np.fft.fft(waves @ self.command_terms.T, axis=0) / _PHASES
        # Harmonic balance: each equation holds one harmonic, and a product is a convolution.
        apart = np.subtract.outer(np.arange(_PHASES), np.arange(_PHASES))
        balance = np.diag(powers[:, -1]) + (powers[:, None, :-1] * left[apart]).sum(axis=2)
        return complex(1 / np.linalg.solve(balance, (powers[:, :-1] * right).sum(axis=1))[0])


def state_matrices(response_terms: Array, phases: int) -> Array:
    """The matrix of x' without command, at each of `phases` even steps through the period."""
    order, width = response_terms.shape[-2:]
    values = basis(phases, width // 2) @ np.swapaxes(response_terms, -1, -2)
    matrices = np.zeros((*values.shape, order)) + np.eye(order, k=-1)
    matrices[..., -1] -= values
    return matrices


def monodromy(response_terms: Array) -> Array:
    """The map of the state over a period without command. Leading axes hold several models."""
    order = response_terms.shape[-2]
    rates = state_matrices(response_terms, 2 * _STEPS)
    rates *= 2 * np.pi / _STEPS
    start, middle = rates[..., ::2, :, :], rates[..., 1::2, :, :]
    end = np.roll(start, -1, axis=-3)
    # Magnus' series to fourth order, which unlike Runge-Kutta adds no damping of its own.
    change = end - start
    exponent = (start + 4 * middle + end) / 6 + (change @ middle - middle @ change) / 12
    exponent /= 2**_HALVINGS
    steps = np.eye(order) + exponent / 5
    for term in (4, 3, 2, 1):
        steps = np.eye(order) + exponent @ steps / term
    for _ in range(_HALVINGS):
        steps = steps @ steps
    while steps.shape[-3] > 1:
        steps = steps[..., 1::2, :, :] @ steps[..., ::2, :, :]
    return steps[..., 0, :, :]
