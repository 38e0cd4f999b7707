"""The predictor, on circles and straight lines."""

import math
from copy import copy

import numpy as np
import pytest
from msgspec.structs import replace

from foldtrack.methods.continuation.stepping import TRIES_IN_NOISE, TURN, Stepper
from foldtrack.protocols.messages import Guess

EAST, NORTH = np.eye(2)


def circle(angle, radius=1.0):
    return radius * np.array([math.cos(angle), math.sin(angle)])


def through(points, longest=1.0, error=0.0, **options):
    stepper = Stepper(points[0], points[1] - points[0], longest, **options)
    for point in points[1:]:
        stepper.add(point, error)
    return stepper


def on_a_line(error=0.0):
    """At the origin, heading east with its longest step, 0.1."""
    return through([-0.2 * EAST, -0.1 * EAST, 0 * EAST], 0.1, error)


def off_the_circle(stepper, step):
    return abs(np.linalg.norm(stepper.guess(step).position) - 1)


def round_a_circle(radius=1.0, longest=1.0, **options):
    """The angles of the points up to closure. Each is the guess, moved along its radius."""
    stepper, angles = Stepper(circle(0, radius), NORTH, longest, **options), [0.0]
    while not stepper.closed and len(angles) < 200:
        x, y = stepper.guess().position
        angles.append(angles[-1] + math.remainder(math.atan2(y, x) - angles[-1], math.tau))
        stepper.add(circle(angles[-1], radius))
    return np.array(angles), stepper


def test_the_first_guess_lies_along_the_tangent_and_keeps_what_is_pinned():
    guess = Stepper(np.ones(3), np.array([3.0, 4.0, 0.0]), 0.1, pinned=[np.eye(3)[2]]).guess()
    assert guess.position == pytest.approx((1.06, 1.08, 1.0))
    assert np.array(guess.fixed) == pytest.approx(np.array([[0.6, 0.8, 0], [0, 0, 1]]))


@pytest.mark.parametrize("step", [0.1, 0.05])
def test_the_secant_misses_a_circle_by_the_square_of_the_step(step):
    stepper = through([circle(step * n) for n in range(7)], curved=False)
    assert off_the_circle(stepper, step) == pytest.approx(step**2, rel=0.01)


def test_the_smooth_fit_is_of_a_higher_order_and_has_the_tangent_at_its_guess():
    long, short = (through([circle(step * n) for n in range(-6, 1)]) for step in (0.3, 0.15))
    assert off_the_circle(short, 0.15) < off_the_circle(long, 0.3) / 8 < 0.3**2 / 100
    assert short.guess(0.15).position == pytest.approx(circle(0.15), abs=5e-4)
    assert short.guess(0.15).fixed[0] == pytest.approx(circle(0.15 + math.pi / 2), abs=2e-3)


def test_the_smooth_fit_amplifies_noise_less_than_the_secant():
    def scatter(curved):
        noises = np.random.default_rng(0).normal(0, 0.01, (50, 7, 1))
        lines = np.outer(0.05 * np.arange(7), EAST) + noises * NORTH
        return np.std([through(at, 0.05, 0.01, curved=curved).guess().position[1] for at in lines])

    assert scatter(False) == pytest.approx(0.01 * math.sqrt(5), rel=0.25)
    assert scatter(True) < 0.8 * scatter(False)


@pytest.mark.parametrize("radius", [0.3, 2.0])
def test_each_step_turns_the_tangent_by_the_same_angle_whatever_the_radius(radius):
    angles, _ = round_a_circle(radius)
    assert np.diff(angles)[-5:] == pytest.approx(TURN, rel=0.05)


def test_on_a_straight_line_a_short_step_grows_by_half_up_to_the_longest():
    stepper, steps = through([0 * EAST, 0.02 * EAST], 0.1), []
    for _ in range(5):
        steps.append(stepper.step)
        stepper.add(np.array(stepper.guess().position))
    assert steps == pytest.approx([0.03, 0.045, 0.0675, 0.1, 0.1], rel=1e-3)


def test_a_zigzag_within_the_errors_is_no_bend():
    zigzag = [np.array([0.05 * n, 0.01 * (n % 2) * 1.5]) for n in range(5)]
    assert through(zigzag).step < 0.05 < through(zigzag, error=0.01).step


def test_a_circle_closes_with_the_step_that_passes_its_start():
    angles, stepper = round_a_circle(longest=0.2)
    assert angles[-2] < math.tau <= angles[-1]
    assert stepper.travelled == pytest.approx(angles[-1], rel=0.005)


def test_it_closes_half_way_round_if_the_opposite_point_is_the_same_orbit():
    angles, _ = round_a_circle(longest=0.2, symmetries=[-np.eye(2)])
    assert angles[-2] < math.pi <= angles[-1]


def test_passing_the_start_at_a_distance_or_the_other_way_is_no_closure():
    spiral = [circle(angle, 1 + 0.02 * angle) for angle in np.arange(0, 7, 0.2)]
    hairpin = [np.array(at) for at in [(0, 0), (1, 0), (1, 0.1), (0.5, 0.01), (-0.5, 0.01)]]
    assert not through(spiral).closed
    assert not through(hairpin).closed


def test_a_jump_is_refused_and_halves_the_step_unless_its_error_explains_it():
    stepper = on_a_line()
    guess = stepper.guess()
    assert not stepper.refuses(guess, np.array([0.1, 0.03]))
    assert not stepper.refuses(guess, np.array([0.08, 0.06]), error=0.01)
    assert stepper.step == pytest.approx(0.1)
    assert stepper.refuses(guess, np.array([0.08, 0.06]))
    assert stepper.guess().position == pytest.approx((0.05, 0), abs=1e-4)


def test_a_first_point_too_far_away_is_tried_again_within_the_longest_step():
    stepper, slope = Stepper(np.zeros(2), EAST, 0.1), np.array([1.0, 2.0])
    assert stepper.refuses(stepper.guess(), stepper.step * slope)
    assert not stepper.refuses(stepper.guess(), stepper.step * slope)
    assert 0.08 < np.linalg.norm(stepper.step * slope) < 0.1


def test_a_forecast_gives_the_guess_and_the_step_until_a_step_fails():
    stepper = on_a_line()
    stepper.foresee([(math.sin(s) / 5, (1 - math.cos(s)) / 5) for s in np.linspace(0, 0.4, 5)])
    assert stepper.step == pytest.approx(0.08, rel=1e-3)
    end = (math.sin(0.4) / 5, (1 - math.cos(0.4)) / 5)
    assert stepper.guess().position == pytest.approx(end, abs=1e-6)
    stepper.shrink()
    assert stepper.guess().position == pytest.approx((0.04, 0), abs=1e-4)


def test_a_forecast_at_a_sharp_angle_to_the_way_here_is_ignored():
    stepper = on_a_line()
    stepper.foresee([(0.0, 0.0), (0.02, 0.04)])
    assert stepper.guess() == on_a_line().guess()


def test_a_shift_moves_the_guess_with_the_points():
    stepper = through([circle(0.2 * n) for n in range(4)])
    before = stepper.guess().position
    stepper.shift(NORTH)
    assert stepper.guess().position == pytest.approx(before + NORTH)


def failures_until_stalled(stepper):
    for failures in range(100):
        if stepper.stalled:
            return failures
        stepper.shrink()
    return math.inf


def test_an_exact_branch_is_given_up_below_a_64th_of_the_longest_step():
    stepper = on_a_line()
    assert failures_until_stalled(stepper) == 7
    assert not stepper.within_noise


def test_a_step_as_short_as_the_noise_shrinks_no_further_and_is_tried_several_times():
    stepper = on_a_line(error=0.02)
    assert failures_until_stalled(stepper) == TRIES_IN_NOISE > 2
    assert 2 * 0.02 < stepper.step < 3 * 0.02
    stepper.add(0.03 * EAST, 0.02)
    assert failures_until_stalled(stepper) == TRIES_IN_NOISE


def test_a_solution_back_on_the_way_here_is_refused():
    # The point at the tip has turned the tangent round, so the guess itself leads back.
    points = [x * NORTH for x in (0.0, 0.05, 0.1, 0.15, 0.2, 0.16)]
    stepper = through(points, 0.1, 1e-3, split=1)
    guess = replace(stepper.guess(0.04), position=(0.0, 0.12))
    assert not copy(stepper).refuses(guess, np.array([0.01, 0.12]), 1e-3)
    assert stepper.refuses(guess, np.array([0.001, 0.12]), 1e-3)


def test_steps_within_the_noise_cannot_creep_back_but_may_go_on():
    points = [x * NORTH for x in (0.0, 0.05, 0.1, 0.15, 0.2, 0.194)]
    stepper = through(points, 0.1, 1e-3, split=1)
    for place, refused in (0.188, True), (0.201, False):
        guess = replace(stepper.guess(0.006), position=(0.0, place))
        assert copy(stepper).refuses(guess, place * NORTH, 1e-3) == refused


def test_the_way_here_is_not_taken_backwards_after_a_loop():
    stem = [(0.1 * k - 4) * EAST for k in range(40)]
    loop = [NORTH + circle(0.1 * k - math.pi / 2) for k in range(28)]
    bend = [loop[-1] + 0.1 * k * circle(3.5) for k in range(1, 20)]
    for height, refused in (0.002, True), (0.02, False):
        back = [np.array([-2.25 - 0.1 * k, height]) for k in range(3)]
        stepper = through([*stem, *loop, *bend, *back[:2]], 0.11, split=1)
        guess = Guess(tuple(back[2]), ((-1.0, 0.0),), 0.1)
        assert stepper.refuses(guess, back[2]) == refused


def test_a_solution_whose_error_exceeds_a_step_is_refused():
    for error, refused in (0.05, False), (0.2, True):
        stepper = on_a_line()
        assert stepper.refuses(stepper.guess(), 0.1 * EAST, error) == refused


def test_a_long_chord_across_a_corner_is_halved_and_a_short_one_is_kept():
    stepper = through([-0.2 * EAST, -0.1 * EAST, 0 * EAST], 0.1, split=1)
    assert stepper.refuses(stepper.guess(), 0.1 * circle(0.3))
    assert stepper.step == pytest.approx(0.05, rel=1e-3)
    assert not stepper.refuses(stepper.guess(), 0.05 * circle(0.3))


def test_at_an_internal_resonance_no_step_leaps_further_than_its_leeway():
    stepper = through([np.array([0.0, 0.0]), np.array([0.02, 0.02])], 0.1, split=1)
    stepper.add(np.array([0.04, 0.04]), coupled=True)
    stepper.allow(0.004)
    guess = stepper.guess()
    assert guess.position[0] == pytest.approx(0.044)
    assert stepper.refuses(guess, np.array([0.044, 0.4]))  # so the same is tried with half the step
    assert stepper.guess().position[0] == pytest.approx(0.042)
    stepper.shrink()
    guess = stepper.guess()
    assert not copy(stepper).refuses(guess, np.array([0.043, guess.position[1]]))
    assert stepper.refuses(guess, np.array([0.05, guess.position[1]]))


def test_through_another_modes_resonance_the_parameter_alone_is_stepped():
    stepper = through([np.array([0.0, 0.0]), np.array([0.004, 0.04])], 0.1, split=1)
    stepper.add(np.array([0.008, 0.08]), coupled=True)
    guess = stepper.guess()
    assert guess.fixed == ((1.0, 0.0),)
    assert 0.008 < guess.position[0] < 0.015
    assert not stepper.refuses(guess, np.array([guess.position[0], 0.05]))  # it has turned back
    assert stepper.refuses(guess, np.array([guess.position[0], 0.3]))
