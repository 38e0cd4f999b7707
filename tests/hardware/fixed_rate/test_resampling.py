import numpy as np
import pytest

from foldtrack.hardware.fixed_rate.rate import RateWatch
from foldtrack.hardware.fixed_rate.resampling import Signal, means
from foldtrack.protocols.errors import RigError


@pytest.mark.parametrize(("period", "averaged"), [(16.3, 1), (84.3, 1), (300.7, 4), (1000.1, 15)])
def test_a_wave_is_read_between_its_samples_from_the_past_alone(period, averaged):
    signal, errors = Signal(averaged), []
    for time in np.arange(70, 70 + 3 * period, period / 61):
        end = np.ceil(time + (averaged - 1) / 2) + 1
        signal.extend(np.cos(2 * np.pi * np.arange(signal.end, end) / period))
        assert time <= signal.last_readable < time + 1
        errors.append(signal.at(np.array([time])) - np.cos(2 * np.pi * time / period))
        signal.forget(time)
    assert np.abs(errors).max() < (1e-3 if period < 20 else 1e-5)


def test_the_means_of_a_staircase_keep_its_impulse():
    steps, signal = np.random.default_rng(0).normal(size=20), Signal()
    signal.extend(steps.tolist())
    for stride in (0.4, 2.5):
        edges = np.arange(0, 20 + stride / 2, stride)
        total = stride * signal.read(*means(edges, stride)).sum()
        assert total == pytest.approx(steps.sum())


def watch(true_rate, lateness):
    watcher = RateWatch(1000.0)
    for samples in range(0, 30_000, 20):
        watcher.observe(samples, samples / true_rate + lateness(samples))


def test_a_wrong_rate_is_named_through_the_jitter():
    jitter = np.random.default_rng(0).exponential
    for rate in (990, 1010):
        with pytest.raises(RigError, match=f"come at {rate // 10}|come at {rate // 10 - 1}"):
            watch(rate, lambda _: jitter(0.02))
    watch(1000.5, lambda samples: jitter(0.02) + 0.2 * (9000 < samples < 13_000))
