"""The change of a delay, between two records of a linear system that scipy simulates."""

import math

import numpy as np
import pytest
from scipy import signal

from foldtrack.methods.identify.turning import answer_later_by, change_of, free_orbit, later_by
from tests.methods.identify.test_modes import FIRST, FREQUENCY, PERIODS, SAMPLES, TIME

FORCING = np.cos(math.tau * FREQUENCY * TIME)
PROBE = 0.3 * np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], 8 * PERIODS), SAMPLES // 8)


def records(seed, slots=0, gain=1.0, natural=FIRST):
    """Without the probe and with it. Each begins with a ringing of its own."""
    random, found = np.random.default_rng(seed), []
    system = signal.lti([natural**2], [1, 0.02 * natural, natural**2]).to_ss()
    for drive in (FORCING, FORCING + PROBE):
        start = random.normal(size=2) / [natural, natural**2]
        response = signal.lsim(system, gain * np.roll(drive, slots), TIME, start)[1]
        found.append((response + random.normal(0, 0.02, len(TIME))).reshape(PERIODS, -1))
    return free_orbit(found[0][-12:]), found[1]


def slots_later(**changes):
    (orbit, answer), (new_orbit, new_answer) = records(1), records(2, **changes)
    return SAMPLES * later_by(answer_later_by(answer, new_answer), change_of(orbit, new_orbit))


@pytest.mark.parametrize("slots", [-200, -64, -1, 1, 4, 32, 64, 131])
def test_a_change_is_found_with_its_whole_periods(slots):
    assert slots_later(slots=slots) == pytest.approx(slots, abs=SAMPLES / 360)


@pytest.mark.parametrize(
    "changes", [{}, {"gain": -1}, {"gain": 0}, {"gain": 0.8}, {"natural": 1.01 * FIRST}]
)
def test_no_other_change_passes_for_a_delay(changes):
    assert slots_later(**changes) == 0
