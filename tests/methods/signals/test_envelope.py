import numpy as np
import pytest

from foldtrack.methods.signals.envelope import SPAN, white_noise, windows_of

SAMPLES = 64


def record(signal, periods):
    """`signal` takes the time in periods."""
    return signal(np.arange(periods * SAMPLES) / SAMPLES).reshape(periods, SAMPLES)


@pytest.mark.parametrize("periods", [5, 10, 40])
def test_a_transient_obeys_its_equation_in_every_window(periods):
    """Beside an offset and a third harmonic, the fundamental's envelope has X' = rate·X."""
    rate = -0.3 + 0.5j

    def signal(time):
        turn = np.exp(2j * np.pi * time)
        return (0.1 * np.exp(rate * time) * turn + 0.4 * turn**3).real + 50

    value, slope, bend = windows_of(periods).envelopes(record(signal, periods), 3)
    assert slope[:, 1] == pytest.approx(rate * value[:, 1], rel=0.01)
    assert bend[:, 1] == pytest.approx(rate**2 * value[:, 1], rel=0.15)
    assert value[:, [0, 3]] == pytest.approx(np.tile([50, 0.4], (len(value), 1)), abs=2e-4)


@pytest.mark.parametrize("periods", [6, 30])
def test_the_overlaps_are_the_covariance_of_white_noise(periods):
    random, windows = np.random.default_rng(0), windows_of(periods)
    draws = [windows.envelopes(random.normal(size=(periods, SAMPLES)), 0) for _ in range(3000)]
    means = np.reshape(draws, (3000, -1)).real * np.sqrt(SAMPLES)
    expected = windows.overlaps.transpose(0, 2, 1, 3).reshape(means.shape[1], -1)
    sizes = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    assert np.abs((np.cov(means.T) - expected) / sizes).max() < 0.1


def test_a_tone_near_the_fundamental_is_seen_as_foretold():
    windows = windows_of(SPAN + 4)
    seen = windows.envelopes(record(lambda time: np.cos(2 * np.pi * 1.1 * time), SPAN + 4), 1)
    assert pytest.approx(windows.tone(1.1, 1)[:, :2, 1], abs=0.01) == seen[:2, :, 1].T


def test_white_noise_is_told_from_an_orbit_and_its_ringing():
    ringing = record(lambda time: np.cos(2 * np.pi * time) + 0.5 * np.cos(7.0 * time), 8)
    noise = np.random.default_rng(0).normal(0, 1e-3, ringing.shape)
    assert white_noise(ringing + noise) == pytest.approx(1e-3, rel=0.1)
