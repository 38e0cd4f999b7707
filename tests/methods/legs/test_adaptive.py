"""The adaptive corrector, with its orders answered from harmonic balance and no actors."""

import math
import re

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import fsolve

from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.holding.pacing import Clock, Pacer
from foldtrack.methods.legs.holding.timekeeper import Timekeeper
from foldtrack.methods.legs.requests import Computation, Correction
from foldtrack.methods.legs.sources.adaptive import ESTIMATED, AdaptiveCorrector
from foldtrack.methods.packing import pack, unpack
from foldtrack.protocols.messages import Guess, Measurement, Solution
from tests.rigs import balanced
from tests.rigs.balanced import GAIN, SAMPLES, SCALE, STEP, TOLERANCE, Oscillator

RIG = Oscillator()
STABLE, FOLD, UNSTABLE = 1.0, 1.65, 2.2  # lags of the response


class Bench:
    """A corrector, and the oscillator under PD control that it gives its orders to."""

    def __init__(self, noise=2e-3, seed=0, **overrides):
        leg = balanced.leg(**overrides)
        pacer = Pacer(leg, leg.parameters, Clock(0, 0.0))
        rig = ControlledRig(leg, leg.regime, pacer, None, Timekeeper(leg.setup))
        self.corrector = AdaptiveCorrector(rig, None)
        self.noise, self.random = noise, np.random.default_rng(seed)
        self.amplitude, self.periods, self.seconds = None, 0, 0.0
        self.places = []  # where the rig has been held, in turn

    def drive(self, procedure):
        answer = None
        while True:
            try:
                request = procedure.send(answer)
            except StopIteration as done:
                return done.value
            if isinstance(request, Computation):
                request.run()
                request = request.meanwhile
            answer = self.hold(request)

    def solve(self, guess):
        return self.drive(Correction(self.corrector, guess).solve())

    def settled(self, frequency, reference):
        def unbalanced(parts):
            amplitude = complex(*parts)
            command = -balanced.feedback(frequency) * (amplitude - reference)
            left = RIG.command(frequency, amplitude) - command
            return left.real, left.imag

        return complex(*fsolve(unbalanced, [reference.real, reference.imag], full_output=True)[0])

    def spoilt(self, response, commands, time):
        return response + self.random.normal(0, self.noise, time.shape), commands

    def hold(self, order):
        frequency, (mean, cosine, sine) = order.parameters[1], order.steering.reference
        place = balanced.position(frequency, complex(cosine, -sine), mean)
        if not self.places or any(place != self.places[-1]):
            self.places.append(place)
            self.decay = balanced.some_decay(self.random)
        settled = self.settled(frequency, complex(cosine, -sine))
        departure, time = (self.amplitude or settled) - settled, balanced.times(order.periods)
        mean *= GAIN / (1 + GAIN)
        records = RIG.records(frequency, settled, departure, time, mean, self.decay)
        response, commands = map(pack, self.spoilt(*records, time + self.periods))
        self.amplitude = settled + departure * np.exp(self.decay * order.periods)
        self.periods += order.periods
        self.seconds += order.periods / frequency
        return Measurement(
            self.periods - 1, self.seconds, "elapsed", response=response, commands=commands
        )


def guess(lag, off=0.005, reach=STEP, **options):
    """So far off the branch, in the plane at right angles to it."""
    tangent = RIG.tangent(lag)
    aside = null_space([tangent, [0, 1, 0, 0]]) @ [0.6, 0.8]
    return Guess(tuple(RIG.orbit(lag) + off * aside), (tuple(tangent),), reach, **options)


def miss(solution, lag):
    return np.linalg.norm(solution.position - RIG.orbit(lag))


def error(solution):
    return np.linalg.norm(solution.spread)


@pytest.mark.parametrize("lag", [STABLE, FOLD, UNSTABLE])
def test_the_orbit_in_the_plane_of_the_guess_is_found_within_its_error_bar(lag):
    found = Bench().solve(guess(lag))
    assert miss(found, lag) < 3 * error(found) < 2 * TOLERANCE
    assert (found.position - RIG.orbit(lag)) @ RIG.tangent(lag) == pytest.approx(0, abs=1e-9)
    assert found.residual < TOLERANCE


def test_the_error_bars_of_a_noisy_rig_are_of_the_size_of_its_errors():
    found = [Bench(0.03, seed).solve(guess(STABLE)) for seed in range(24)]
    assert 0.5 < np.sqrt(np.mean([(miss(one, STABLE) / error(one)) ** 2 for one in found])) < 1.5


def test_the_rig_is_moved_to_a_root_that_lies_far_from_the_guess():
    errors, distances = [], []
    for seed in range(21):
        bench = Bench(seed=seed)
        found = bench.solve(guess(STABLE, off=0.07))
        errors.append(error(found))
        assert miss(found, STABLE) < min(3 * error(found), TOLERANCE)
        assert found.held == pytest.approx(bench.places[-1])
        distances.append(np.linalg.norm(found.held - RIG.orbit(STABLE)))
        assert found.measurements == len(bench.places)
    assert 3 * np.median(errors) < ESTIMATED * TOLERANCE
    assert np.median(distances) < TOLERANCE


def test_once_the_rig_is_known_a_point_takes_one_short_record_beside_it():
    bench = Bench()
    bench.solve(guess(STABLE, horizon=STEP))
    for lag in STABLE + 0.03 * np.arange(1, 5):
        before, asked = bench.periods, guess(lag)
        found = bench.solve(asked)
        assert (found.measurements, found.held) == (1, asked.position)
        assert bench.periods - before <= 10
        assert miss(found, lag) < 3 * error(found) < 3 * TOLERANCE


def test_more_averaging_holds_the_rig_for_longer_and_gives_a_smaller_error():
    usual, careful = Bench(0.03), Bench(0.03)
    rough = usual.solve(guess(STABLE))
    fine = careful.solve(guess(STABLE, averaging_factor=100.0))
    assert careful.periods > 2 * usual.periods
    assert error(fine) < 0.7 * error(rough)


@pytest.mark.parametrize(("lag", "stable"), [(0.5, True), (UNSTABLE, None)])
def test_a_point_comes_with_its_stability_and_the_branch_ahead(lag, stable):
    found = Bench(2e-4).solve(guess(lag, horizon=STEP))
    path = np.array(found.forecast)
    assert found.seems_stable is stable
    assert found.forecast[0] == found.position
    assert max(map(RIG.distance, path)) < 2 * TOLERANCE
    assert STEP / 4 < (path[-1] - path[0]) @ RIG.tangent(lag) < 1.05 * STEP


def test_a_point_comes_with_its_waveform_and_the_share_of_control_that_is_left():
    bench = Bench(2e-4)
    found = bench.solve(guess(STABLE, horizon=STEP))
    frequency, reference = balanced.orbit_at(bench.places[-1])
    amplitude = bench.settled(frequency, reference)
    wave = (amplitude * np.exp(1j * math.tau * np.arange(SAMPLES) / SAMPLES)).real
    assert unpack(found.measurement.response) == pytest.approx(wave, abs=2e-3)
    share = abs(RIG.command(frequency, amplitude)) / RIG.force
    assert found.control_share == pytest.approx(share, rel=0.1)


def test_the_rig_gives_way_most_easily_along_the_branch_at_a_fold():
    bench, frequency = Bench(), np.eye(4)[0]
    found = bench.drive(bench.corrector.null_vector(RIG.orbit(FOLD), [frequency]))
    assert found @ frequency == pytest.approx(0, abs=1e-12)
    assert abs(found @ RIG.tangent(FOLD)) > 0.99


def test_beyond_the_fold_the_search_diverges_and_stays_near_the_guess():
    bench, beyond = Bench(), RIG.orbit(FOLD) + np.array([0.3, 0, 0, 0])
    found = bench.solve(Guess(tuple(beyond), ((1.0, 0.0, 0.0, 0.0),), STEP))
    assert found.cause == "diverged"
    assert np.array(bench.places)[:, 0] == pytest.approx(beyond[0])
    assert np.linalg.norm(np.diff(bench.places, axis=0), axis=1).max() < 1.01 * STEP


def test_a_rig_that_ignores_the_feedback_is_lost():
    class Fallen(Bench):
        def settled(self, frequency, reference):
            return -0.3 + 0j

    assert Fallen().solve(guess(UNSTABLE)).cause == "lost"


@pytest.mark.parametrize("seed", range(12))
def test_a_tolerance_below_the_noise_is_named_with_one_that_is_reachable(seed):
    patience = {"seed": seed, "continuation__patience": 30}
    found = Bench(0.05, continuation__tolerance=2e-4, **patience).solve(guess(STABLE, off=0.0))
    assert found.cause == "noisy"
    advised = float(re.search(r"make about (\S+) reachable", found.detail)[1])
    again = Bench(0.05, continuation__tolerance=advised, **patience).solve(guess(STABLE, off=0.0))
    assert isinstance(again, Solution)


@pytest.mark.parametrize("command", [0.3, 0.02])
def test_a_command_that_stays_in_a_higher_harmonic_is_named(command):
    class Distorted(Bench):
        def spoilt(self, response, commands, time):
            third = np.cos(3 * math.tau * time)
            return super().spoilt(response + 0.2 * third, commands - command * third, time)

    found = Distorted(continuation__patience=30).solve(guess(STABLE))
    assert found.cause == "invasive"
    assert "control.harmonics = 3" in found.detail


def test_a_rig_that_keeps_swinging_is_restless():
    class Swinging(Bench):
        def spoilt(self, response, commands, time):
            return super().spoilt(response + 0.3 * np.cos(1.1 * math.tau * time), commands, time)

    found = Swinging(continuation__patience=30).solve(guess(STABLE))
    assert (found.cause, found.detail) == ("restless", "the rig did not settle in 30 periods")


def test_a_sensor_with_few_steps_is_named_with_a_tolerance_of_one_step():
    class Coarse(Bench):
        def spoilt(self, response, commands, time):
            return 0.8 * np.round(response / 0.8), commands

    found = Coarse(continuation__patience=30).solve(guess(STABLE))
    assert found.cause == "noisy"
    assert "steps of 0.8," in found.detail
    assert f"continuation.tolerance to {0.8 / SCALE:g} or more" in found.detail
