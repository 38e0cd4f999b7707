"""Records whose envelopes, commands and noise are known in closed form."""

import math

import numpy as np
import pytest

from tests.rigs import balanced
from tests.rigs.balanced import DECAY, FORCE, GAIN, SAMPLES, SCALE, TOLERANCE, UNIT, Oscillator

FREQUENCY, AMPLITUDE, PERIODS = 0.18, 0.8 - 0.6j, 8
LINEAR = Oscillator(cubic=0.0)
TIME = balanced.times(PERIODS)
HELD = balanced.position(FREQUENCY, AMPLITUDE)
OBSERVER = balanced.observer(balanced.leg())
QUIET = np.zeros(2)


def wave(amplitude, harmonic=1, late=0):
    return (amplitude * np.exp(1j * math.tau * harmonic * (TIME + late / SAMPLES))).real


def observed(response, commands=0 * TIME, observer=OBSERVER, force=0 * TIME, turn=0.0):
    return observer.observe(HELD, (response, commands, force), PERIODS / FREQUENCY, turn)


def noise(deviation, seed=0):
    return np.random.default_rng(seed).normal(0, deviation, TIME.shape)


def windowed(rate):
    """exp(rate·t) and its derivatives through each window, which is three boxes convolved."""
    values = np.exp(rate * np.arange(PERIODS - 2)) * (np.expm1(rate) / rate) ** 3
    return np.outer(values, rate ** np.arange(3))


def test_a_steady_record_gives_its_amplitude_no_rates_and_the_command_that_it_takes():
    found = observed(*LINEAR.records(FREQUENCY, AMPLITUDE, 0.0, TIME))
    omega = math.tau * FREQUENCY
    command = (1 - omega**2 + 0.1j * omega) * AMPLITUDE - FORCE
    assert found.motions.envelopes[:, 0, 1] == pytest.approx([AMPLITUDE / SCALE] * 6)
    assert abs(found.motions.envelopes[:, 1:]).max() < 1e-12
    assert found.efforts[:, 1] == pytest.approx([command / UNIT] * 6)
    assert found.reference == pytest.approx([0, AMPLITUDE / SCALE])
    assert found.command_left == pytest.approx(abs(command))
    assert found.unrest < 1e-12


def test_a_transient_gives_its_envelope_both_its_rates_and_its_command():
    found = observed(*LINEAR.records(FREQUENCY, AMPLITUDE, 0.2j, TIME))
    # A real signal has an image that turns the other way.
    image = -0.2j * windowed(np.conj(DECAY) - 2j * math.tau)
    truth = [AMPLITUDE, 0, 0] + 0.2j * windowed(DECAY) + image
    assert found.motions.envelopes[..., 1] * SCALE == pytest.approx(truth, rel=0.02, abs=1e-4)
    assert found.efforts[:, 1] * UNIT == pytest.approx(
        LINEAR.command(FREQUENCY, *truth.T), abs=5e-4
    )
    assert found.settled[1] * SCALE == pytest.approx(truth[-1, 0], abs=1e-4)


def test_a_linear_rigs_equation_holds_in_each_window_of_a_transient():
    found = observed(*LINEAR.records(FREQUENCY, AMPLITUDE, 0.2j, TIME))
    command = LINEAR.command(FREQUENCY, *found.motions.envelopes[..., 1].T * SCALE)
    assert abs(command[0] - command[-1]) > 0.01
    assert found.efforts[:, 1] * UNIT == pytest.approx(command, abs=2e-5)


@pytest.mark.parametrize("latency", [0, 1, 5])
def test_a_command_counts_from_when_it_acted(latency):
    observer = balanced.observer(balanced.leg(rig__latency=latency))
    found = observed(wave(AMPLITUDE), wave(0.1j, late=latency), observer)
    assert found.efforts[:, 1] * UNIT == pytest.approx(0.1j)


def test_an_oscillations_mean_is_taken_as_the_reference_that_goes_with_it():
    mean, reference = 0.3, 0.5
    found = observed(wave(AMPLITUDE) + mean, 0 * TIME - GAIN * (mean - reference))
    assert found.efforts[:, 0] * SCALE == pytest.approx(mean - reference)
    assert found.motions.envelopes[:, 0, 0] * SCALE == pytest.approx(reference)


def test_a_harmonic_that_the_law_leaves_alone_stands_for_its_own_effort():
    observer = balanced.observer(balanced.leg(control__law="resonant"))
    found = observed(wave(AMPLITUDE) + 0.3, 0 * TIME + 7.0, observer)
    assert list(observer.unsteered) == [True, False, False]
    assert found.efforts[:, 0] * SCALE == pytest.approx(0.3)


def test_a_measured_force_takes_the_commands_place_and_both_are_turned():
    observer = balanced.observer(balanced.leg(), gain=4.0)
    found = observed(wave(AMPLITUDE), wave(9.0), observer, force=wave(0.2j), turn=math.pi / 2)
    assert found.efforts[:, 1] * UNIT * 4.0 == pytest.approx(-0.2)
    assert found.motions.envelopes[:, 0, 1] * SCALE == pytest.approx(1j * AMPLITUDE)
    assert observer.measured * UNIT * 4.0 == pytest.approx(FORCE)


def test_a_command_in_a_higher_harmonic_pushes_by_the_work_that_it_does():
    third, command = 0.1j, 0.02 + 0.01j
    found = observed(wave(AMPLITUDE) + wave(third, 3), wave(command, 3, late=1))
    push = 3 * command * np.conj(third) / math.hypot(abs(AMPLITUDE), abs(third))
    assert found.motions.remainder * UNIT == pytest.approx(push)
    idle = observed(wave(AMPLITUDE) + noise(0.01), wave(command, 3, late=1))
    assert not idle.motions.remainder.any()


def test_the_noise_is_that_of_a_periods_mean_whatever_the_transient():
    response, commands = LINEAR.records(FREQUENCY, AMPLITUDE, 0.5, TIME)
    found = [observed(response + noise(0.02, seed), commands).noise for seed in range(10)]
    assert np.mean(found) == pytest.approx(0.02 / SCALE / math.sqrt(SAMPLES), rel=0.05)


def test_a_silent_sensor_still_has_the_noise_of_its_rounding_and_is_never_exact():
    coarse = balanced.observer(balanced.leg(rig__resolution=0.01))
    rounding = 0.01 / math.sqrt(12 * SAMPLES) / SCALE
    assert observed(wave(AMPLITUDE), observer=coarse).noise == pytest.approx(rounding)
    assert 1e-3 * TOLERANCE < observed(wave(AMPLITUDE)).noise < 1e-2 * TOLERANCE


def test_unrest_is_the_change_from_period_to_period_beyond_the_noise():
    swinging = wave(AMPLITUDE) + wave(0.1, 2.5)  # which changes its sign each period
    change = 2 * 0.1 / math.sqrt(2) / SCALE
    assert observed(swinging + noise(0.02)).unrest == pytest.approx(change, rel=0.1)
    assert observed(wave(AMPLITUDE) + noise(0.02)).unrest < change / 10


def test_the_hum_of_the_unforced_rig_is_found_at_its_frequency():
    leg = balanced.leg(forcing__frequency=20.0, stop__parameter=[10, 30])
    observer = balanced.observer(leg, unforced=wave(0.03j, 50 / 20) + 0.4)
    assert observer.hum * SCALE == pytest.approx([0.03, 0], abs=1e-3)


def test_a_steady_motion_has_the_forcing_that_its_position_gives():
    leg = balanced.leg(continuation__parameter="amplitude", stop__parameter=[0, 1])
    motions = balanced.observer(leg).steady(np.array([[3.0, 0.1, 0.2, 0.3]]))
    assert motions.forcing * FORCE == pytest.approx([3 * balanced.HERTZ])
    assert motions.envelopes[0] == pytest.approx(np.array([[0.1, 0.2 - 0.3j], [0, 0], [0, 0]]))


def test_noise_alone_is_no_deliberate_motion():
    for seed in range(10):
        found = observed(wave(AMPLITUDE) + noise(0.02, seed))
        kept = found.deliberate(QUIET, QUIET).envelopes
        assert found.motions.envelopes[:, 1:].all()
        assert not kept[:, 1:].any()
        assert kept[:, 0] == pytest.approx(np.tile([0, AMPLITUDE / SCALE], (6, 1)), abs=1e-15)


def test_a_transient_is_deliberate_until_it_sinks_into_the_noise():
    found = observed(LINEAR.records(FREQUENCY, AMPLITUDE, 0.3, TIME)[0] + noise(0.02))
    rates = found.deliberate(QUIET, QUIET).envelopes[:, 1, 1]
    assert rates[0] * SCALE == pytest.approx(0.3 * windowed(DECAY)[0, 1], rel=0.15)
    assert rates[-1] == 0
    assert not found.deliberate(np.array([0.0, 0.1**2]), QUIET).envelopes[:, 1:].any()


def test_a_steady_departure_that_hides_in_each_window_is_plain_in_their_mean():
    # The sensor's rounding counts as noise. The integral of the window's square is 11/20.
    observer = balanced.observer(balanced.leg(rig__resolution=0.01))
    in_a_window = 0.01 / math.sqrt(12) * math.sqrt(4 / SAMPLES * 11 / 20)
    for deviations, kept in [(3, 3), (1.5, 0)]:
        found = observed(wave(AMPLITUDE + deviations * in_a_window), observer=observer)
        values = found.deliberate(QUIET, QUIET).envelopes[:, 0, 1] * SCALE
        assert (values - AMPLITUDE) / in_a_window == pytest.approx(kept, abs=1e-6)


def test_known_hum_beside_the_forcing_is_no_deliberate_motion():
    observer = balanced.observer(balanced.leg(forcing__frequency=45.0, stop__parameter=[40, 50]))
    records = wave(AMPLITUDE) + wave(0.02, 50 / 45), 0 * TIME, 0 * TIME
    found = observer.observe(balanced.position(45.0, AMPLITUDE), records, PERIODS / 45, 0.0)
    assert found.deliberate(QUIET, QUIET).envelopes[:, 1, 1].all()
    assert not found.deliberate(QUIET, np.array([0.02 / SCALE, 0])).envelopes[:, 1:, 1].any()
