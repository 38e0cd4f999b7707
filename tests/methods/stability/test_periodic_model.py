import numpy as np
import pytest
from scipy.integrate import solve_ivp

from foldtrack.methods.stability.periodic_model import PeriodicModel, monodromy

# y'' + 0.1·y' + (0.3 + 0.4·cos τ − 0.2·sin τ)·y = (1 + 0.5·sin τ)·u
MATHIEU = PeriodicModel(
    np.array([[0.3, 0.4, -0.2], [0.1, 0, 0]]), np.array([[1, 0, 0.5], [0, 0, 0]])
)


def flow(state, end, command=lambda phase: 0.0, **options):
    def rate(phase, x):
        stiffness = 0.3 + 0.4 * np.cos(phase) - 0.2 * np.sin(phase)
        return [x[1], (1 + 0.5 * np.sin(phase)) * command(phase) - stiffness * x[0] - 0.1 * x[1]]

    return solve_ivp(rate, (0, end), state, "DOP853", rtol=1e-10, atol=1e-12, **options).y


def test_the_monodromy_has_the_multipliers_of_the_equation():
    truth = np.linalg.eigvals([flow(start, 2 * np.pi)[:, -1] for start in np.eye(2)])
    found = np.linalg.eigvals(monodromy(MATHIEU.response_terms))
    assert np.sort(found) == pytest.approx(np.sort(truth), abs=1e-5)


def test_an_undamped_mode_at_the_top_of_the_band_stays_on_the_circle():
    found = np.linalg.eigvals(monodromy(np.array([[6.3**2], [0.0]])))
    assert abs(found) == pytest.approx([1, 1], abs=1e-4)


def test_stiffness_is_a_growing_command_over_its_response():
    phases = 2 * np.pi * (7 + np.arange(64) / 64)
    response = flow([0, 0], 16 * np.pi, lambda phase: np.exp(0.8 * phase), t_eval=phases)[0]
    assert MATHIEU.stiffness(0.8) == pytest.approx(1 / np.mean(response / np.exp(0.8 * phases)))
