"""The one loop, with the paper's corrector, on curves that are known exactly."""

import numpy as np
import pytest

from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.broyden import BroydenCorrector, Reading
from foldtrack.methods.continuation.corrector import result_of
from foldtrack.methods.continuation.problem import Problem, follow
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.continuation.stopping import Tally
from foldtrack.protocols.messages import Guess

TOLERANCE = 1e-6
predictors = pytest.mark.parametrize("curved", [False, True], ids=["secant", "smooth fit"])


def corrector(curve, tolerance=TOLERANCE, noise=0.0):
    random = np.random.default_rng(0)

    def measure(position, accuracy):
        yield from ()
        return Reading(position, np.array([curve(*position) + noise * random.normal()]), noise)

    return BroydenCorrector(tolerance, measure)


class Curve(Problem):
    stepper = None

    def __init__(self, solver, stepper, until, edges):
        self.stepper, self.solve, self.until, self._edges = stepper, solver.solve, until, edges
        self.points = [stepper.position]

    def solve(self, guess):
        raise NotImplementedError

    def edges(self):
        return self._edges

    def ended(self):
        assert len(self.points) < 500
        return (
            "stalled" if self.stepper.stalled else "there" if self.until(*self.points[-1]) else ""
        )

    def tally(self):
        return Tally(len(self.points), len(self.points))

    def accept(self, solution):
        yield from ()
        self.points.append(np.array(solution.position))
        self.stepper.add(self.points[-1], float(np.linalg.norm(solution.spread)))

    def setback(self, failure):
        yield from ()
        self.stepper.shrink()


def trace(solver, curved, start, heading, until=lambda p, x: False, step=0.1, edges=()):
    stepper = Stepper(np.array(start), np.array([heading, 0.0]), step, curved=curved)
    curve = Curve(solver, stepper, until, edges)
    reason = result_of(follow(curve)).reason
    return *np.array(curve.points).T, reason


@predictors
def test_a_parabola_is_followed_round_its_fold_onto_an_edge(curved):
    edges = [Edge(1, -1.0, -1.0, "the edge")]
    p, x, reason = trace(corrector(lambda p, x: x * x - p), curved, [1.0, 1.0], -1, edges=edges)
    assert (reason, x[-1]) == ("the edge", pytest.approx(-1, abs=1e-12))
    assert np.all(np.diff(x) < 0)
    assert np.abs(x * x - p).max() <= TOLERANCE
    assert np.hypot(np.diff(p), np.diff(x)).max() < 0.107


@predictors
def test_a_point_that_the_corrector_carries_over_an_edge_is_solved_again_on_it(curved):
    """The first guess moves the parameter alone, and so foresees no edge of the response."""
    edges = [Edge(1, 0.03, 1.0, "the edge")]
    p, x, reason = trace(corrector(lambda p, x: x - p / 3), curved, [0.0, 0.0], 1, edges=edges)
    assert reason == "the edge"
    assert (list(p), list(x)) == (pytest.approx([0, 0.09], abs=1e-5), pytest.approx([0, 0.03]))


@predictors
def test_a_circle_ends_after_one_lap(curved):
    p, x, reason = trace(corrector(lambda p, x: p * p + x * x - 1), curved, [0.0, 1.0], 1)
    assert reason == "the branch closed on itself"
    assert 2 * np.pi <= np.unwrap(np.arctan2(p, x))[-1] < 2 * np.pi + 0.11


@predictors
def test_neither_branch_of_a_pitchfork_is_left_for_the_other(curved):
    def pitchfork(p, x):
        return x**3 + p * x

    p, x, _ = trace(corrector(pitchfork), curved, [1.0, 0.0], -1, lambda p, x: p < -1)
    assert p[-1] < -1
    assert np.abs(x).max() < 1e-3
    p, x, _ = trace(corrector(pitchfork), curved, [-1.0, 1.0], 1, lambda p, x: p < -1.01)
    assert x[-1] < -1
    assert np.abs(x * x + p).max() < 1e-3


@predictors
def test_the_step_shrinks_in_a_sharp_fold_and_grows_again(curved):
    solver = corrector(lambda p, x: 10 * x * x - p)
    p, x, _ = trace(solver, curved, [2.5, 0.5], -1, lambda p, x: x < -0.5, step=0.2)
    gaps = np.hypot(np.diff(p), np.diff(x))
    assert gaps[np.argmin(p)] < 0.05
    assert gaps[-1] > 0.19


@predictors
def test_a_branch_that_ends_stalls_rather_than_jumping_to_its_neighbour(curved):
    solver = corrector(lambda p, x: x - (0.08 if p > 1 else 0.0))
    p, x, reason = trace(solver, curved, [0.0, 0.0], 1, lambda p, x: p > 2)
    assert reason == "stalled"
    assert 0.99 < p[-1] <= 1
    assert np.abs(x).max() < 1e-5


def test_no_point_is_accepted_where_there_is_no_root():
    solver = corrector(lambda p, x: x * x + 1e-3)
    assert result_of(solver.solve(Guess((0.0, 0.05), ((1.0, 0.0),), 0.1))).cause == "diverged"


@predictors
def test_noise_causes_no_false_turn(curved):
    solver = corrector(lambda p, x: x * x - p, 5e-3, noise=1e-3)
    p, x, _ = trace(solver, curved, [1.0, 1.0], -1, lambda p, x: x < -1)
    assert np.all(np.diff(x) < 0)
    assert x[-1] < -1
    assert np.abs(x * x - p).max() < 0.01


def test_a_forecast_sets_the_step_unless_it_turns_sharply_from_the_way_so_far():
    def guess_after(forecast):
        stepper = Stepper(np.zeros(2), np.array([1.0, 0.0]), 0.1)
        stepper.add(np.array([0.1, 0.0]))
        stepper.foresee(forecast)
        return stepper.guess().position

    assert guess_after([(0.1, 0.0), (0.12, 0.001), (0.14, 0.004)]) == pytest.approx((0.14, 0.004))
    assert guess_after([(0.1, 0.0), (0.1, 0.05)]) == pytest.approx((0.2, 0.0), abs=1e-3)
