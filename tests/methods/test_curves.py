"""The predictor and both correctors on curves that are known exactly."""

import numpy as np
import pytest

from foldtrack.methods.continuation.adaptive import AdaptiveCorrector
from foldtrack.methods.continuation.newton import BroydenCorrector, Reading
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.protocols.messages import Failure, Guess

TOLERANCE = 1e-6
pytestmark = pytest.mark.parametrize("corrector", [BroydenCorrector, AdaptiveCorrector])
units = pytest.mark.parametrize("scale", [1.0, 1000.0])


def measuring(curve, scale=1.0, noise=0.0):
    """A rig that works in units `scale` times larger than those of the curve."""
    random = np.random.default_rng(0)

    def measure(position, accuracy):
        yield from ()
        parameter, response = position * scale
        residual = scale * curve(parameter / scale, response / scale)
        return Reading(position, np.array([residual / scale + noise * random.normal()]), noise)

    return measure


def finish(steps):
    try:
        next(steps)
    except StopIteration as done:
        return done.value
    raise AssertionError("a formula needs no rig")


def trace(corrector, start, heading, until, step=0.1):
    stepper = Stepper(
        np.array(start),
        np.array([heading, 0.0]),
        step,
        curved=isinstance(corrector, AdaptiveCorrector),
    )
    points = [stepper.position]
    while not (until(*points[-1]) or stepper.closed or stepper.stalled):
        assert len(points) < 500
        guess = stepper.guess()
        found = finish(corrector.solve(guess))
        if isinstance(found, Failure):
            stepper.shrink()
            continue
        position, error = np.array(found.position), float(np.linalg.norm(found.spread))
        if not stepper.refuses(guess, position, error):
            stepper.add(position, error)
            points.append(position)
    return *np.array(points).T, stepper


@units
def test_a_parabola_is_followed_round_its_fold(corrector, scale):
    solver = corrector(TOLERANCE, measuring(lambda p, x: x * x - p, scale))
    p, x, _ = trace(solver, [1.0, 1.0], -1, lambda p, x: x < -1)
    assert x[-1] < -1
    assert np.all(np.diff(x) < 0)
    assert np.abs(x * x - p).max() <= TOLERANCE
    assert np.hypot(np.diff(p), np.diff(x)).max() < 0.107


@units
def test_a_circle_ends_after_one_lap(corrector, scale):
    solver = corrector(TOLERANCE, measuring(lambda p, x: p * p + x * x - 1, scale))
    p, x, stepper = trace(solver, [0.0, 1.0], 1, lambda p, x: False)
    assert stepper.closed
    assert 2 * np.pi <= np.unwrap(np.arctan2(p, x))[-1] < 2 * np.pi + 0.11


@units
def test_neither_branch_of_a_pitchfork_is_left_for_the_other(corrector, scale):
    pitchfork = measuring(lambda p, x: x**3 + p * x, scale)
    p, x, _ = trace(corrector(TOLERANCE, pitchfork), [1.0, 0.0], -1, lambda p, x: p < -1)
    assert p[-1] < -1
    assert np.abs(x).max() < 1e-3
    p, x, _ = trace(corrector(TOLERANCE, pitchfork), [-1.0, 1.0], 1, lambda p, x: p < -1.01)
    assert x[-1] < -1
    assert np.abs(x * x + p).max() < 1e-3


def test_the_step_shrinks_in_a_sharp_fold_and_grows_again(corrector):
    solver = corrector(TOLERANCE, measuring(lambda p, x: 10 * x * x - p))
    p, x, _ = trace(solver, [2.5, 0.5], -1, lambda p, x: x < -0.5, step=0.2)
    gaps = np.hypot(np.diff(p), np.diff(x))
    assert gaps[np.argmin(p)] < 0.05
    assert gaps[-1] > 0.19


def test_a_branch_that_ends_stalls_rather_than_jumping_to_its_neighbour(corrector):
    solver = corrector(TOLERANCE, measuring(lambda p, x: x - (0.08 if p > 1 else 0.0)))
    p, x, stepper = trace(solver, [0.0, 0.0], 1, lambda p, x: p > 2)
    assert stepper.stalled
    assert 0.99 < p[-1] <= 1
    assert np.abs(x).max() < 1e-5


def test_no_point_is_accepted_where_there_is_no_root(corrector):
    solver = corrector(TOLERANCE, measuring(lambda p, x: x * x + 1e-3))
    found = finish(solver.solve(Guess((0.0, 0.05), ((1.0, 0.0),), 0.1)))
    assert found.cause == "diverged"


def test_noise_causes_no_false_turn(corrector):
    solver = corrector(5e-3, measuring(lambda p, x: x * x - p, noise=1e-3))
    p, x, _ = trace(solver, [1.0, 1.0], -1, lambda p, x: x < -1)
    assert np.all(np.diff(x) < 0)
    assert x[-1] < -1
    assert np.abs(x * x - p).max() < 0.01
