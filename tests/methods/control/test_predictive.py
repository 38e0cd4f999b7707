"""The law that predicts, and what it learns, on the slow flow of Duffing's oscillator."""

import cmath
import math

import numpy as np
import pytest
from scipy.linalg import expm

from foldtrack.methods.control.bending import Bending
from foldtrack.methods.control.laws.predictive import Predictive, flow
from foldtrack.protocols.campaign import Control
from foldtrack.protocols.rig import Steering

SAMPLES = 16
# In 1/s, for a mode at 1 Hz whose peak has the amplitude 1: its decay, and its shift at that peak.
DECAY, BEND = 0.0015 * math.tau, 0.06 * math.tau
GROWTH = math.sqrt(DECAY * BEND) - DECAY
# With these, a unit of command changes the envelope by 1 a second.
CONTROL = Control(law="predictive", gain=0.8, relaxation=0.8, natural=1, damping=0.0015, cutoff=4)
CARRIER = np.exp(1j * math.tau * np.arange(SAMPLES) / SAMPLES)


def orbit(size, side=1):
    """The frequency in rad/s and the envelope; beyond the peak if `side` is 1."""
    detuning = side * DECAY * math.sqrt(1 / size**2 - 1)
    return math.tau + BEND * size**2 + detuning, DECAY / complex(DECAY, detuning)


def steering(envelope):
    shift = BEND * abs(envelope) ** 2
    return Steering(
        "track", (0, envelope.real, -envelope.imag), bend=(0, shift, 0, 2 * shift, 0, 0)
    )


def distances(sizes, delay, *, engaged=True, turn=0.0):
    """From the last orbit, each period. The rig starts beside the first, and moves on at once."""
    latency = round(delay * SAMPLES)
    law, (omega, state) = Predictive(CONTROL, SAMPLES, latency), orbit(sizes[0])
    queue, found = [(0.0, omega)] * latency, []
    state *= 1.001
    for period in range(round(16 * delay)):
        if period < len(sizes):
            omega, wanted = orbit(sizes[period])
            law.steer(steering(wanted))
            law.retime(omega / math.tau)
        for slot, carrier in enumerate(CARRIER.tolist()):
            error = law.error(slot, (state * carrier).real, 0.0, engaged and period > 0)
            queue.append((-CONTROL.gain * error, omega))
            command, acting = queue.pop(0)
            seconds, middle = (
                math.tau / acting / SAMPLES,
                carrier * cmath.exp(1j * math.pi / SAMPLES),
            )
            state *= cmath.exp(
                complex(-DECAY, math.tau + BEND * abs(state) ** 2 - acting) * seconds
            )
            state += (DECAY + 2 * command * cmath.exp(1j * turn) / middle) * seconds
        found.append(abs(state - wanted))
    return np.array(found)


@pytest.mark.parametrize(
    ("circular", "mirrored"), [(-0.1 + 2j, 0.5j), (-0.1 + 0.2j, 1 - 1j), (1j, 1)]
)
def test_the_flow_is_the_exponential_of_the_error_equation(circular, mirrored):
    images = [circular * axis + mirrored * axis.conjugate() for axis in (1 + 0j, 1j)]
    truth = expm(1.7 * np.array([np.real(images), np.imag(images)])) @ [0.3, -0.8]
    own, conjugate = flow(circular, mirrored, np.array([1.7]))[:, 0]
    assert own * (0.3 - 0.8j) + conjugate * (0.3 + 0.8j) == pytest.approx(complex(*truth))


def test_the_mean_and_the_other_harmonics_are_left_alone():
    law = Predictive(CONTROL, SAMPLES, 40)
    law.steer(steering(0.3 - 0.4j))
    law.retime(1.02)
    wave = 50 + ((0.3 - 0.4j) * CARRIER + 0.2 * CARRIER**2 + 0.1j * CARRIER**3).real
    periods = [[law.error(*each, 0.0, n > 1) for each in enumerate(wave)] for n in range(8)]
    assert np.max(np.abs(periods)) < 1e-12


def test_the_orbit_that_grows_fastest_is_lost_without_feedback():
    assert distances([0.7], 0.7 / GROWTH, engaged=False)[-1] > 0.3


@pytest.mark.parametrize("turn", [-0.2, 0.0, 0.2])
def test_it_is_held_through_a_delay_of_many_periods_though_the_phase_is_not_as_probed(turn):
    assert 0.7 / GROWTH > 13
    assert distances([0.7], 0.7 / GROWTH, turn=turn)[-10:].max() < 2e-4


def test_a_new_orbit_is_reached_as_soon_as_its_order_acts():
    found = distances([0.6, 0.6, 0.68], 10)
    assert found[11] > 0.07 and found[18:].max() < 0.025 and found[-1] < 2e-4


def learnt(order):
    """From the lower half of the branch and small transients, by a sensor of this derivative."""
    bending, random = Bending(CONTROL), np.random.default_rng(0)
    times = np.arange(6 * SAMPLES).reshape(6, -1) / SAMPLES
    for size in np.arange(0.05, 0.6, 0.05):
        omega, state = orbit(size)
        envelope, rate = state * (1 + 0.1 * np.exp(-times / 2)), -state * np.exp(-times / 2) / 20
        pole = -DECAY + 1j * (math.tau + BEND * abs(envelope) ** 2 - omega)
        command = rate * omega / math.tau - pole * envelope - DECAY
        response = (envelope * CARRIER).real * (omega / math.tau) ** order
        noisy = response + random.normal(0, 1e-4, times.shape)
        bending.learn((DECAY, omega / math.tau), noisy, (command * CARRIER).real)
    return bending


@pytest.mark.parametrize("order", [0, 2])
def test_the_shift_of_the_pole_is_foreseen_a_step_ahead(order):
    frequency = orbit(0.65)[0] / math.tau
    found = learnt(order).at((DECAY, frequency), 0.65 * frequency**order, 1.0)
    shift, slope, _ = np.array(found).view(complex)
    assert shift == pytest.approx(1j * BEND * 0.65**2, rel=0.02)
    assert slope == pytest.approx(2j * BEND * 0.65**2, rel=0.06)


def test_the_fastest_growth_is_foreseen_before_the_branch_gets_there():
    growth = learnt(0).fastest_growth((DECAY, 1.0), 1.0, "frequency", (DECAY, 0.0))
    assert growth == pytest.approx(GROWTH, rel=0.1)


def test_the_records_of_a_dropout_are_unlearnt():
    bending, asked = learnt(0), ((DECAY, orbit(0.5)[0] / math.tau), 0.5, 1.0)
    sound = bending.at(*asked)
    bending.keep()
    fading = (0.5 * np.exp(-DECAY * np.arange(6))[:, None] * CARRIER).real
    bending.learn(asked[0], fading, 5 * fading)
    assert bending.at(*asked) != pytest.approx(sound, rel=0.01)
    bending.restore()
    assert bending.at(*asked) == sound
