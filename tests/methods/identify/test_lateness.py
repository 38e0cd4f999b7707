"""A pure delay, against linear systems that scipy simulates."""

import numpy as np
import pytest
from scipy import signal

from foldtrack.methods.identify.lateness import of_response
from tests.methods.identify.test_modes import FIRST, FREQUENCY, PERIODS, SAMPLES, TIME, structure


def lateness(system, slots):
    random = np.random.default_rng(1)
    commands = np.repeat(random.choice([-1.0, 1.0], 8 * PERIODS), SAMPLES // 8)
    acting = np.roll(commands, slots) * (np.arange(len(commands)) >= slots)
    response = signal.lsim(system, acting, TIME, interp=False)[1]
    others = np.cos(FIRST * TIME) + 0.5 * np.sin(2 * np.pi * 60 * TIME)
    response += response.std() * (others + random.normal(0, 0.03, len(TIME)))
    return of_response(*(r.reshape(PERIODS, -1) for r in (response, commands)), 1.0)


@pytest.mark.parametrize("derivatives", [0, 1, 2], ids=["displacement", "velocity", "acceleration"])
@pytest.mark.parametrize("slots", [-20, 0, 19, 64, 290])
def test_a_delay_is_found_through_ringing_and_hum_and_none_is_invented(derivatives, slots):
    found = lateness(structure(derivatives), slots)
    assert found.clear == bool(slots)
    lag = 1e-3 * FREQUENCY * SAMPLES  # the amplifier's
    assert slots - found.error <= found.samples <= slots + lag + found.error
    assert found.error < SAMPLES / 8


@pytest.mark.parametrize("order", [1, 2])
def test_a_filter_that_lags_by_much_of_a_period_is_no_delay(order):
    top, below = signal.butter(order, 0.7 * FIRST, analog=True)
    system = signal.lti(top, np.polymul(below, [1, 0.01 * FIRST, FIRST**2]))
    assert not lateness(system, 0).clear
