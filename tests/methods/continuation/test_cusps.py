"""The test function for a cusp, on the normal form p = s³ − μ·s, whose cusp lies at μ = 0."""

import numpy as np
import pytest

from foldtrack.methods.continuation.cusps import Sharpness, cusp_ahead, discriminant

ALONG = np.array([0.0, -1.0])


def test_the_test_function_is_smooth_through_the_cusp_and_ignores_the_origin():
    for mu in (0.3, 0.0, -0.3):
        shifted = np.polynomial.Polynomial([0, -mu, 0, 1])(np.polynomial.Polynomial([0.4, 1]))
        assert discriminant(shifted.coef, np.zeros((4, 4))) == (pytest.approx(3 * mu), 0)


def test_its_error_is_that_of_noisy_cubics():
    random, truth = np.random.default_rng(0), np.array([0, -0.1, 0.2, 1])
    cubics = truth + random.normal(0, 0.05, (2000, 4))
    values, errors = np.array([discriminant(cubic, 0.05**2 * np.eye(4)) for cubic in cubics]).T
    assert values.mean() == pytest.approx(0.34, abs=0.01)
    assert errors.mean() == pytest.approx(values.std(), rel=0.1)


def seen(values, error):
    return [Sharpness(np.array([0.0, mu]), value, error) for mu, value in values.items()]


def test_a_cusp_is_located_between_a_fold_and_a_place_without_one():
    found = seen({mu: 3 * mu for mu in (0.2, 0.07, -0.13)}, 0.01)
    assert cusp_ahead(found, np.array([0.0, 0.07]), ALONG).distance == pytest.approx(
        0.07, abs=0.005
    )


def test_a_fold_that_sinks_into_the_noise_is_not_taken_for_a_cusp():
    random, places = np.random.default_rng(0), (0.2, 0.1, -0.1, 0.0, 0.05)
    cusps = [
        cusp_ahead(
            seen({mu: 0.01 + random.normal(0, 0.01) for mu in places}, 0.01), -0.1 * ALONG, ALONG
        )
        for _ in range(500)
    ]
    assert not any(cusps)
