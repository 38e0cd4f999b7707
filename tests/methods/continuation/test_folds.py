import numpy as np
import pytest

from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.continuation.folds import FoldFinder
from foldtrack.protocols.events import Point
from tests.support import campaign


def find(parameters, responses, error):
    finder = FoldFinder(leg_of(campaign("buckling")).space, parameters[1] - parameters[0])
    found, errors = [], np.broadcast_to(error, len(parameters))
    for number, (p, x) in enumerate(zip(parameters, responses, strict=True)):
        orbit = {"parameters": (0, 2, p), "coefficients": (x,), "response_amplitude": 0}
        found += finder.add(Point(number=number, distance_error=errors[number], **orbit))
    return found + finder.finish()


@pytest.mark.parametrize("step", [0.07, 0.35])
def test_folds_are_located_between_points(step):
    x = np.arange(-1.5, 1.5, step)
    folds = find(x**3 - x, x, 1e-6)
    at = np.array([-1, 1]) / np.sqrt(3)
    assert [fold.parameters[2] for fold in folds] == pytest.approx(at**3 - at, abs=1e-6)
    assert [fold.coefficients[0] for fold in folds] == pytest.approx(at, abs=1e-6)
    assert [fold.after for fold in folds] == list(np.searchsorted(x, at) - 1)


def test_noise_on_a_nearly_upright_branch_is_no_fold():
    x = np.arange(0, 5, 0.1)
    p = 0.005 * x + np.random.default_rng(0).normal(0, 1e-3, len(x))
    p[1] = p[0] + 1e-4
    assert np.any(np.diff(p) < 0)
    assert find(p, x, 1e-3) == []


@pytest.mark.parametrize("offset", [0.01, 0.05, 0.09])
def test_a_fold_on_a_corner_lies_within_its_bar(offset):
    x = np.arange(-0.6, 0.6, 0.1) + offset
    (fold,) = find(np.where(x < 0, 0.15 * x, -0.9 * x + 0.4 * x**2), x, 1e-5)
    assert abs(fold.parameters[2]) < 1.96 * fold.parameter_error < 0.02


def test_points_with_narrow_bars_show_two_folds_that_the_extreme_ones_leave_in_doubt():
    x = np.arange(-7, 8) * 0.2
    errors = np.where(np.isin(np.arange(-7, 8), (-2, 2)), 0.01, 0.2)
    assert find(x**3 - x, x, 0.2) == []
    assert len(find(x**3 - x, x, errors)) == 2
