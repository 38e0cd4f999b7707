"""What the preset `beam` must give."""

import numpy as np
import pytest

from tests.support import folds_of


def beam_folds():
    """By harmonic balance of the preset's equation, which is good to 0.02% here."""
    amplitudes, frequencies = np.linspace(1e-5, 2e-3, 4000), []
    for a in amplitudes:
        # In the square of the frequency over 38 Hz, with the amplifier's lag frozen at 40 Hz.
        spring = 1 + 0.75 * 2.5e5 * a * a
        force = 1.5 * 0.04 / (0.12 * (2 * np.pi * 38) ** 2) / np.hypot(1, 40 / 300)
        roots = np.roots([1, 0.008**2 - 2 * spring, spring**2 - (force / a) ** 2])
        frequencies.append(38 * np.sqrt(roots.max()) if np.isreal(roots).all() else np.nan)
    turning = np.nanargmin(frequencies)
    return np.nanmax(frequencies[turning:]), frequencies[turning]


def assert_beam_is_right(run):
    assert run.summary["status"] == "finished"
    assert folds_of(run, "forcing_frequency") == pytest.approx(beam_folds(), rel=0.002)
    labels = run.branch["stable"]  # a point right on a fold has none
    assert np.count_nonzero(np.diff(labels[~np.isnan(labels)])) == 2
    assert np.isnan(labels).sum() <= 2


def true_force(branch):
    """The complex force, which the beam's motion does not affect."""
    return 1.5 * 0.04 / (1 + 1j * branch["forcing_frequency"] / 300)


def phasor(branch, name):
    return branch[f"{name}_amplitude"] * np.exp(1j * branch[f"{name}_phase"])
