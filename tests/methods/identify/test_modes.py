"""Identification, and the resonant law, against linear systems that scipy simulates."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from foldtrack.methods.control.laws.resonant import Resonant
from foldtrack.methods.identify.mode_errors import sharpest, weight_error
from foldtrack.methods.identify.modes import Modes, identify_modes
from foldtrack.protocols.campaign import Control

SAMPLES, PERIODS, FREQUENCY = 64, 32, 40.0
TIME = np.arange(SAMPLES * PERIODS) / (SAMPLES * FREQUENCY)
FIRST, SECOND = 2 * np.pi * 46.0, 2 * np.pi * 190.0


def structure(derivatives):
    """Two modes behind an inverting amplifier with a lag, read by some kind of sensor."""
    first, second = [1, 0.004 * FIRST, FIRST**2], [1, 0.02 * SECOND, SECOND**2]
    top = -np.polymul(np.polysub(second, 0.8 * np.array(first)), [1] + [0] * derivatives)
    return signal.lti(np.trim_zeros(top, "f"), np.polymul(np.polymul(first, second), [1e-3, 1]))


def probed(system, extra=0.0):
    random = np.random.default_rng(0)
    commands = np.repeat(random.choice([-1.0, 1.0], 8 * PERIODS), SAMPLES // 8)
    response = signal.lsim(system, commands, TIME, interp=False)[1]
    orbit = (
        50 + 3 * np.cos(2 * np.pi * FREQUENCY * TIME) + np.cos(FIRST * TIME) * np.exp(-0.58 * TIME)
    )
    response = response + response.std() * (orbit + extra + random.normal(0, 0.03, len(TIME)))
    return identify_modes(response.reshape(PERIODS, -1), commands.reshape(PERIODS, -1), FREQUENCY)


@pytest.mark.parametrize("derivatives", [0, 1, 2], ids=["displacement", "velocity", "acceleration"])
def test_the_response_is_found_through_an_orbit_ringing_and_hum(derivatives):
    system = structure(derivatives)
    modes = probed(system, 0.5 * np.sin(2 * np.pi * 60 * TIME))
    ringing = np.sort(modes.poles.imag[modes.poles.imag > 0])
    assert ringing[:2] == pytest.approx([FIRST, SECOND], rel=0.003)  # and the hum is no mode
    omegas = FIRST * np.array([0.9, 0.98, 1.02, 1.1])
    assert modes.response(omegas) == pytest.approx(signal.freqresp(system, omegas)[1], rel=0.1)
    assert Modes.of(modes.flattened()).response(FIRST) == modes.response(FIRST)


@pytest.mark.parametrize("noise", [0.03, 0.3])
def test_a_weights_error_is_as_large_as_its_misses(noise):
    system = signal.lti([1], [2, 2 * 0.02 * FIRST, 2 * FIRST**2])
    random, ratios = np.random.default_rng(0), []
    for _ in range(16):
        commands = np.repeat(random.choice([-1.0, 1.0], 8 * PERIODS), SAMPLES // 8)
        response = signal.lsim(system, commands, TIME, interp=False)[1]
        response += noise * response.std() * random.normal(size=len(TIME))
        records = response.reshape(PERIODS, -1), commands.reshape(PERIODS, -1), FREQUENCY
        modes = identify_modes(*records)
        mode = modes.main((FIRST, FIRST))
        miss = abs(modes.weights[mode]) * 2 * FIRST - 1
        ratios.append(miss / weight_error(modes, mode, *records))
    assert 0.6 < np.sqrt(np.mean(np.square(ratios))) < 1.4


def duffing(damping, bend, noise, seed):
    """Records of a mode whose stiffness is greater by `bend` at the rms of its linear motion."""
    random = np.random.default_rng(seed)
    commands = np.repeat(random.choice([-1.0, 1.0], 8 * PERIODS), SAMPLES // 8)
    step, size = FIRST * TIME[1] / 8, np.inf
    for _ in range(2):
        place, speed, response = 0.0, 0.0, np.zeros(len(TIME))
        for sample, command in enumerate(commands):
            response[sample] = place
            for _ in range(8):
                spring = place * (1 + bend * (place / size) ** 2)
                speed += step * (command - spring - 2 * damping * speed)
                place += step * speed
        size = response.std()
    response += noise * size * random.normal(size=len(TIME))
    return response.reshape(PERIODS, -1), commands.reshape(PERIODS, -1), FREQUENCY


def damping_of(modes):
    pole = modes.poles[modes.main((FIRST, FIRST))]
    return -pole.real / abs(pole)


@pytest.mark.parametrize("seed", range(4))
def test_a_spring_that_stiffens_under_the_probe_does_not_pass_for_damping(seed):
    modes = identify_modes(*duffing(0.005, 0.01, 0.1, seed))
    assert damping_of(modes) == pytest.approx(0.005, rel=0.25)


def test_only_damping_that_the_records_leave_in_doubt_is_taken_from_the_sharpest_modes():
    clear, faint = duffing(0.01, 0.0, 0.1, 0), duffing(1e-4, 0.0, 0.5, 0)
    assert damping_of(sharpest(identify_modes(*clear), *clear, 0.0)) == pytest.approx(0.01, rel=0.1)
    seen = identify_modes(*faint)
    seen = replace(seen, poles=seen.poles - 5e-4 * FIRST)  # as noise may make it
    assert damping_of(sharpest(seen, *faint, 0.0)) < 2e-4


@pytest.mark.parametrize(("off", "moved"), [(1e-4, True), (0.02, False)])
def test_a_mode_is_put_in_the_middle_of_the_range_only_if_it_may_lie_there(off, moved):
    faint = duffing(1e-4, 0.0, 0.5, 0)
    seen = identify_modes(*faint)
    main = seen.main((FIRST, FIRST))
    speed = seen.poles[main].imag
    found = sharpest(seen, *faint, speed * (1 + off)).poles[main].imag
    assert found == speed * (1 + off * moved)


@pytest.mark.parametrize("angle", [1.0, 2.7, 3.1, -2.7])
def test_a_mode_that_the_fit_splits_in_two_is_kept_as_one(angle):
    """As a sharp mode is, whose frequency wanders with its amplitude."""
    poles = 2 * np.pi * FREQUENCY * np.array([-0.046 + 0.87j, -0.013 + 0.194j, -0.001 + 0.18j])
    residues = 1j * np.array([0.45, 0.98 * np.exp(1j * angle), 1.0])
    top, bottom = signal.invres([*residues, *residues.conj()], [*poles, *poles.conj()], [])
    found = abs(probed(signal.lti(top.real, bottom.real)).poles)
    assert np.sum(abs(found / abs(poles[2]) - 1) < 0.12) == 1


def test_a_command_without_effect_gives_no_modes():
    random = np.random.default_rng(0)
    commands, response = random.normal(size=(2, PERIODS, SAMPLES))
    assert identify_modes(response, commands, FREQUENCY) is None


def answer(waveform, harmonics=1):
    """The resonant law's last period of six."""
    law = Resonant(Control(law="resonant", harmonics=harmonics, cutoff=60.0, phase=0.7), SAMPLES)
    law.retime(FREQUENCY)
    values = waveform(2 * np.pi * FREQUENCY * TIME[: 6 * SAMPLES])
    return np.array([law.error(n % SAMPLES, x, 0.0, True) for n, x in enumerate(values)])[-SAMPLES:]


@pytest.mark.parametrize(("harmonics", "other"), [(1, 3), (3, 1)])
def test_the_resonant_law_is_blind_to_the_mean_and_to_other_harmonics(harmonics, other):
    blind = answer(lambda phase: 50 + np.cos(2 * phase) + np.sin(other * phase), harmonics)
    assert np.abs(blind).max() < 1e-9


def test_the_resonant_law_turns_its_own_harmonic_as_its_filter_says():
    rate = 1j * FREQUENCY / 60.0
    expected = (np.cos(0.7) + np.sin(0.7) * rate) / (1 + np.sqrt(2) * rate + rate**2)
    assert 2 * np.fft.rfft(answer(np.cos))[1] / SAMPLES == pytest.approx(expected, rel=0.005)
