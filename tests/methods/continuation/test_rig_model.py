"""The model of Duffing's oscillator, learnt from records, against harmonic balance."""

import math
from functools import cache

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar

from foldtrack.methods.continuation.corrector import inverse_across
from foldtrack.methods.continuation.local_model.rig_model import MEMORY, RigModel
from tests.rigs import balanced
from tests.rigs.balanced import GAIN, SCALE, Oscillator

RIG = Oscillator()
OBSERVER = balanced.observer(balanced.leg())
TIME = balanced.times(6)
#: The lag of the response at the upper fold, beyond which the branch is unstable.
FOLD = minimize_scalar(lambda lag: -RIG.orbit(lag)[0], bounds=(1, 2.2)).x


def observation(place, random, noise, stirred=0.1, rig=RIG):
    frequency, amplitude = balanced.orbit_at(place)
    departure = stirred * np.exp(1j * random.uniform(0, math.tau))
    mean, decay = place[1] * SCALE * GAIN / (1 + GAIN), balanced.some_decay(random)
    response, commands = rig.records(frequency, amplitude, departure, TIME, mean, decay)
    records = response + random.normal(0, noise, TIME.shape), commands, 0 * TIME
    return OBSERVER.observe(place, records, random.uniform(0, 1e4), 0.0)


def learnt(lag, noise=1e-3, seed=0, stirred=0.1):
    """From records on both sides of a place beside the branch, along each axis."""
    model, random = RigModel(OBSERVER), np.random.default_rng(seed)
    for offset in (*0.04 * np.eye(4), *-0.04 * np.eye(4), np.zeros(4)):
        place = RIG.orbit(lag) + 0.005 + offset
        model.add(observation(place, random, noise, stirred), replacing=False)
    model.fit()
    return model


quiet = cache(learnt)


def across(lag):
    return null_space([RIG.tangent(lag)])


def test_the_efforts_between_the_records_are_those_of_harmonic_balance():
    places = RIG.orbit(1.0) + np.random.default_rng(1).uniform(-0.03, 0.03, (10, 4))
    found, truth = quiet(1.0).efforts(places), np.array([RIG.effort(place) for place in places])
    assert abs(truth).max() > 0.005
    assert found[:, 1:] == pytest.approx(truth, abs=1e-4)
    # A spring of 1 leaves this share of the reference's mean as the feedback's error.
    assert found[:, 0] == pytest.approx(-places[:, 1] / (1 + GAIN), abs=2e-4)


def test_the_jacobian_is_that_of_harmonic_balance():
    place = RIG.orbit(1.0)
    truth = [(RIG.effort(place + h) - RIG.effort(place - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    effort, jacobian = quiet(1.0).linearised(place)
    assert effort == pytest.approx(np.zeros(3), abs=1e-4)
    assert jacobian[1:] == pytest.approx(np.transpose(truth), abs=0.004)


@pytest.mark.parametrize("lag", [1.0, FOLD, 2.2], ids=["stable", "fold", "unstable"])
def test_the_root_is_where_the_branch_meets_the_plane(lag):
    start = RIG.orbit(lag) + across(lag) @ [0.02, -0.02, 0.02]
    root, _, solved = quiet(lag).root(start, across(lag), 0.2)
    assert solved
    assert root == pytest.approx(RIG.orbit(lag), abs=1e-3)


def test_there_is_no_root_at_a_frequency_beyond_the_fold():
    start = RIG.orbit(FOLD) + np.array([0.03, 0, 0, 0])
    end, _, solved = quiet(FOLD).root(start, np.eye(4)[:, 1:], 0.1)
    assert not solved
    assert end[0] == start[0]
    assert np.linalg.norm(end - start) <= 0.15


def test_a_long_stay_in_one_place_does_not_crowd_out_the_records_that_show_the_slopes():
    model, random, place = learnt(1.0, 0.01), np.random.default_rng(2), RIG.orbit(1.0)
    truth = [(RIG.effort(place + h) - RIG.effort(place - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    for _ in range(2 * MEMORY):
        model.add(observation(place, random, 0.01, stirred=0.0), replacing=False)
        model.fit()
    assert model.linearised(place)[1][1:] == pytest.approx(np.transpose(truth), abs=0.01)


def test_a_record_that_a_knock_has_spoilt_is_dropped():
    model, random, place = learnt(1.0), np.random.default_rng(3), RIG.orbit(1.0)
    for knock in 0.02, 0.0, 0.0:
        seen = observation(place + random.uniform(-0.02, 0.02, 4), random, 1e-3)
        seen.efforts[1:3, 1] += knock * np.array([1, -0.5j])
        model.add(seen, replacing=False)
        model.fit()
    assert model.efforts(place[None])[0, 1:] == pytest.approx([0, 0], abs=1e-4)
    assert np.sqrt(model.covariance(place[None])[0, 1, 0, 1]) < 1e-4


def root_and_spread(model, lag):
    root, jacobian, _ = model.root(RIG.orbit(lag), across(lag), 0.2)
    return root, model.spread(root, inverse_across(jacobian, across(lag)))


def test_the_spread_is_of_the_size_of_the_errors_along_each_of_its_axes():
    scores = []
    for seed in range(48):
        root, spread = root_and_spread(learnt(1.0, 0.03, seed, stirred=0.0), 1.0)
        scores.append(spread @ (root - RIG.orbit(1.0)) / np.sum(spread**2, axis=1))
    assert np.sqrt(np.mean(np.square(scores), axis=0)) == pytest.approx([1, 1, 1], abs=0.5)


def test_the_model_is_unsure_away_from_its_records_and_its_errors_there_are_within_that():
    places = RIG.orbit(1.0) + np.outer([0, 0.3, 1.0], [0.6, 0, 0.8, 0])
    deviations = np.sqrt(np.einsum("aiai->ai", quiet(1.0).covariance(places)))[:, 1:]
    errors = quiet(1.0).efforts(places)[:, 1:] - [RIG.effort(place) for place in places]
    assert np.all(deviations[1:] > 3 * deviations[:-1])
    assert np.all(abs(errors) < 3 * deviations)


def test_a_slope_is_in_doubt_only_in_a_direction_that_was_never_tried():
    model, random, place = RigModel(OBSERVER), np.random.default_rng(0), RIG.orbit(1.0)
    for offset in (*0.04 * np.eye(4)[1:], *-0.04 * np.eye(4)[1:]):
        model.add(observation(place + offset, random, 1e-3), replacing=False)
    model.fit()
    moves = 0.01 * np.eye(4)
    doubts = model.doubts(place, np.eye(3), moves)
    assert doubts[0] > 10 * doubts[1:].max()
    assert model.doubts(place, np.eye(3), 2 * moves) == pytest.approx(2 * doubts)


def test_a_record_that_is_replaced_leaves_no_trace():
    def efforts(*rigs):
        model, place = RigModel(OBSERVER), RIG.orbit(1.0)
        for index, rig in enumerate(rigs):
            found = observation(place, np.random.default_rng(0), 1e-3, rig=rig)
            model.add(found, replacing=index > 0)
        model.fit()
        return model.efforts(place[None])

    assert np.array_equal(efforts(Oscillator(cubic=0.5), RIG), efforts(RIG))


def test_a_long_stay_in_one_place_does_not_crowd_out_the_slopes():
    model, random, place = learnt(1.0), np.random.default_rng(1), RIG.orbit(1.0)
    for _ in range(30):
        model.add(observation(place, random, 1e-3, stirred=0.0), replacing=False)
    model.fit()
    beside = place + np.array([0.03, 0, 0, 0])
    assert model.efforts(beside[None])[0, 1:] == pytest.approx(RIG.effort(beside), abs=1e-4)


def test_a_rig_that_has_changed_is_forgotten():
    model, random, stiffer = learnt(1.0), np.random.default_rng(1), Oscillator(cubic=0.3)
    for place in RIG.orbit(1.0) + random.uniform(-0.06, 0.06, (3 * MEMORY + 2, 4)):
        model.add(observation(place, random, 1e-3, rig=stiffer), replacing=False)
        model.fit()
    found = model.efforts(RIG.orbit(1.0)[None])[0, 1:]
    assert found == pytest.approx(stiffer.effort(RIG.orbit(1.0)), abs=2e-4)


@pytest.mark.parametrize("way", [1, -1])
def test_the_forecast_follows_the_branch_either_way_as_far_as_the_horizon(way):
    path = quiet(1.0).forecast(RIG.orbit(1.0), way * RIG.tangent(1.0)[None], 0.1, 0.01)
    assert max(map(RIG.distance, path)) < 0.002
    assert np.all(way * np.diff(path @ RIG.tangent(1.0)) > 0)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() == pytest.approx(0.1, rel=0.03)


def test_the_forecast_ends_where_the_branch_has_bent_or_is_no_longer_known():
    def reach(lag, most_error):
        path = quiet(lag).forecast(RIG.orbit(lag), RIG.tangent(lag)[None], 0.6, most_error)
        return path[-1], np.linalg.norm(path[-1] - path[0])

    assert reach(1.0, 1e-3)[1] < reach(1.0, 0.1)[1] / 2
    end, far = reach(FOLD, 1.0)
    turn = math.acos(RIG.tangent(FOLD) @ RIG.tangent(-np.angle(balanced.orbit_at(end)[1])))
    assert far < 0.3
    assert 0.15 < turn < 0.35


@pytest.mark.parametrize(
    ("lag", "stable"), [(0.5, True), (FOLD, None), (2.2, None), (2.5, None), (2.9, True)]
)
def test_transients_show_stable_orbits_and_leave_saddles_to_the_folds(lag, stable):
    # Between the folds, the frequency falls along the branch.
    assert stable in (None, RIG.tangent(lag)[0] > 0)
    assert quiet(lag).seems_stable(RIG.orbit(lag)) is stable


def test_transients_show_an_oscillation_that_grows():
    rig, random, model = Oscillator(damping=-0.1), np.random.default_rng(0), RigModel(OBSERVER)
    for offset in (*0.04 * np.eye(4), *-0.04 * np.eye(4), np.zeros(4)):
        model.add(observation(RIG.orbit(0.5) + offset, random, 1e-3, rig=rig), replacing=False)
    model.fit()
    assert model.seems_stable(RIG.orbit(0.5)) is False


def test_no_orbit_near_a_fold_is_given_the_wrong_stability():
    for lag in FOLD + np.array([-0.4, -0.2, -0.05, 0.05, 0.2]):
        assert quiet(lag).seems_stable(RIG.orbit(lag)) in (None, lag < FOLD)


def test_records_without_a_transient_leave_the_stability_open():
    assert learnt(0.5, stirred=0.0).seems_stable(RIG.orbit(0.5)) is None
