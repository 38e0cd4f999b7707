import pickle

import numpy as np
import pytest

from foldtrack.campaigns.legs import leg_of
from foldtrack.campaigns.load import load_campaign
from foldtrack.methods.stability.crossings import CrossingFinder, verdict
from foldtrack.protocols.events import Point
from foldtrack.protocols.messages import Multipliers

SPACE = leg_of(load_campaign("pendulum", {"continuation.parameter_scale": 1.0})).space
PLACES = np.linspace(0, 1, 21)


def multipliers(values, error=0.0):
    values = sorted(map(complex, values), key=lambda value: (-abs(value), -value.imag))
    return Multipliers(tuple(v.real for v in values), tuple(v.imag for v in values), error, error)


def point(number, parameter, mean, measured):
    return Point(
        number=number,
        parameters=(float(parameter), 3.0),
        coefficients=(float(mean),),
        response_amplitude=2 * float(mean),
        multipliers=measured,
    )


def crossings(spectrum, *, parameter=lambda s: s, places=PLACES, error=0.0, every=1):
    finder, found = CrossingFinder(SPACE), []
    for number, place in enumerate(places):
        measured = None if number % every else multipliers(spectrum(place), error)
        found += finder.add(point(number, parameter(place), place, measured))
    return found + finder.finish()


def pair(modulus, angle=1.0):
    return [modulus * np.exp(1j * angle), modulus * np.exp(-1j * angle)]


SPECTRA = {
    "branch-point": lambda s: [1 + (s - 0.43), 0.3],
    "period-doubling": lambda s: [-1 - (s - 0.43), -0.3],
    "torus": lambda s: pair(1 + (s - 0.43)),
}


@pytest.mark.parametrize(
    ("values", "error", "stable"),
    [
        (pair(0.9), 0.01, True),
        (pair(0.98), 0.01, None),
        ([-1.03, 0.2], 0.01, None),
        ([-1.1, 0.99], 0.01, False),
        (pair(0.9999), 0.0, True),
        (pair(1.0), 0.0, None),
        ([], 0.0, None),
    ],
)
def test_a_verdict_needs_the_error_bar_clear_of_the_circle(values, error, stable):
    assert verdict(multipliers(values, error)) is stable


def test_a_doubtful_second_multiplier_leaves_stability_open():
    assert verdict(Multipliers((0.9, 0.8), (0.0, 0.0), 0.01, 0.01, (0.01, 0.1))) is None


@pytest.mark.parametrize("kind", SPECTRA)
@pytest.mark.parametrize(("places", "after"), [(PLACES, 8), (PLACES[::-1], 11)])
def test_each_kind_is_located_between_points_in_either_direction(kind, places, after):
    (found,) = crossings(SPECTRA[kind], places=places)
    assert (found.kind, found.after) == (kind, after)
    assert found.parameters == pytest.approx((0.43, 3.0), abs=1e-3)
    assert found.response_amplitude == pytest.approx(0.86, abs=2e-3)


@pytest.mark.parametrize("kind", SPECTRA)
def test_points_without_multipliers_are_bridged(kind):
    (found,) = crossings(SPECTRA[kind], every=5)
    assert abs(found.parameters[0] - 0.43) < 2 * found.parameter_error + 1e-9 < 0.03


@pytest.mark.parametrize("fold", [0.01, 0.03, 0.43, 0.46, 0.96, 0.99])
def test_a_fold_is_no_branch_point_even_in_an_end_step(fold):
    assert crossings(lambda s: [1 + s - fold, 0.3], parameter=lambda s: (s - fold) ** 2) == []


def test_a_branch_point_in_the_last_step_is_not_lost():
    assert [found.kind for found in crossings(lambda s: [0.02 + s, 0.3])] == ["branch-point"]


def test_a_pair_that_splits_just_before_it_crosses():
    def spectrum(place):
        return np.roots([1, 1.95 + (place - 0.43), 0.95])

    (found,) = crossings(spectrum)
    assert found.kind == "period-doubling"
    assert found.parameters[0] == pytest.approx(0.43, abs=1e-9)


def test_neither_a_neutral_saddle_nor_a_pair_that_meets_outside_is_a_crossing():
    assert crossings(lambda s: [1.5 + s, 0.5]) == []
    assert crossings(lambda s: np.roots([1, -3.6 - s, 4.0])) == []


def test_an_unstable_orbit_can_bifurcate_again():
    (found,) = crossings(lambda s: [3.0, *SPECTRA["torus"](s)])
    assert (found.kind, found.parameters[0]) == ("torus", pytest.approx(0.43, abs=1e-3))


def test_noise_about_the_circle_makes_no_crossing():
    noise = np.random.default_rng(0)
    places = np.linspace(0, 1, 500)
    assert not crossings(lambda s: pair(noise.normal(0.98, 0.02)), places=places, error=0.02)


def test_a_noisy_crossing_is_found_once_with_an_honest_error():
    noise, misses = np.random.default_rng(0), []
    for _ in range(100):
        (found,) = crossings(lambda s: [noise.normal(-0.57 - s, 0.03), -0.3], error=0.03)
        misses.append((found.parameters[0] - 0.43) / found.parameter_error)
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.3


def test_a_long_wait_for_a_verdict_takes_bounded_memory():
    finder = CrossingFinder(SPACE)
    finder.add(point(0, 0, 0, multipliers(pair(0.5))))
    sizes = []
    for number in range(1, 3000):
        finder.add(point(number, number, 0, None))
        if number % 100 == 0:
            sizes.append(len(pickle.dumps(finder)))
    assert max(sizes) < 3 * sizes[0]
    (found,) = finder.add(point(3000, 3000, 0, multipliers(pair(1.5))))
    assert found.kind == "torus"
