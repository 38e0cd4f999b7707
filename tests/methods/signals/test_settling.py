import numpy as np
import pytest

from foldtrack.methods.signals.settling import SettleDetector

TOLERANCE, ACCURACY, PATIENCE = 5e-3, 1e-3, 200
K = np.arange(PATIENCE)


def noise(size, seed=0):
    return np.random.default_rng(seed).normal(0, size, PATIENCE)


def judge(detector, series):
    """The first judgement other than "decaying", and the periods that it took."""
    detector.begin(ACCURACY)
    for periods, value in enumerate(series, 1):
        judgement = detector.observe(np.array([value]))
        if judgement.state != "decaying":
            return judgement, periods
    raise AssertionError("no verdict")


def ringing(seed, size=2e-4):
    """A transient with multipliers 0.7·exp(±0.7i), driven by noise."""
    series = [0.1, 0.05]
    for kick in noise(size, seed)[2:]:
        series.append(1.07 * series[-1] - 0.49 * series[-2] + kick)
    return np.array(series)


@pytest.fixture
def detector():
    """One that has seen a quiet rig ring. No detector can see motion below the noise."""
    detector = SettleDetector(TOLERANCE, PATIENCE)
    for seed in range(3):
        judge(detector, ringing(seed, 2e-5))
    return detector


@pytest.mark.parametrize(
    "series",
    [
        0.1 * 0.6**K + noise(2e-5),
        0.1 * 0.93**K + noise(2e-5),
        noise(3e-3),
        0.05 * 0.95**K * np.cos(0.1 * (K - 6)),
    ],
    ids=["fast", "slow", "noise", "from a turning point"],
)
def test_it_settles_on_the_true_limit(detector, series):
    judgement, _ = judge(detector, series + 1e-3)
    assert judgement.state == "settled"
    assert judgement.limit.value[0] == pytest.approx(1e-3, abs=3 * ACCURACY)


@pytest.mark.parametrize(
    "series",
    [
        2e-4 * K + noise(2e-5),
        0.01 * (-1.0) ** K + noise(1e-4),
        0.02 * np.cos(1.1 * K) + noise(1e-4),
        noise(0.2),
    ],
    ids=["drift", "period two", "beating", "chaos"],
)
def test_it_never_settles_on_motion(detector, series):
    judgement, periods = judge(detector, series)
    assert (judgement.state, periods) == ("restless", PATIENCE)


def test_no_stretch_of_a_slow_swing_passes_for_a_point(detector):
    """Five periods at its crest look like a decay, but not one that ends near the reference."""
    for start in range(0, 63, 3):
        judgement, _ = judge(detector, 0.02 * np.cos(0.1 * (K - start)))
        assert judgement.state == "restless" or abs(judgement.limit.value[0]) > 3 * TOLERANCE


def test_steady_noise_beyond_the_tolerance_is_called_noise(detector):
    judgement, _ = judge(detector, noise(0.03))
    assert judgement.state == "noisy"
    assert judgement.limit.error == pytest.approx(0.03 / np.sqrt(PATIENCE / 2), rel=0.4)


def test_a_knock_in_one_measurement_does_not_spoil_the_next(detector):
    knocked = ringing(7)
    knocked[3:] += 5 * ringing(8, 2e-5)[:-3]
    assert judge(detector, knocked)[0].state == "settled"
    judgement, periods = judge(detector, ringing(9))
    assert (judgement.state, periods < 60) == ("settled", True)
