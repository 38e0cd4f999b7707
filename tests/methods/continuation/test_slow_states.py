"""The candidates for a slow state, against their equations integrated in small steps."""

import math

import numpy as np
import pytest

from foldtrack.methods.continuation.local_model.slow_states import SlowStates

BAND = (math.tau * 9.0, math.tau * 11.0)
POWERS = {0: lambda x: abs(x) ** 2, 1: lambda x: x, 3: lambda x: x**3}


def candidate(slow, order):
    """The one nearest to a harmonic of 10.1 Hz that decays by 2% in a period."""
    return int(np.argmin(abs(slow.poles - complex(-0.2, math.tau * 10.1 * order))))


def integrated(pole, order, history):
    """The mean in each period, from rest. `history` has each period's fundamental and frequency."""
    state, means = 0j, []
    for value, frequency in history:
        rate, seen = pole / frequency - 1j * math.tau * order, []
        for _ in range(200):
            pushed = -pole.real / frequency * POWERS[order](value)
            middle = state + (rate * state + pushed) / 400
            state += (rate * middle + pushed) / 200
            seen.append(middle)
        means.append(np.mean(seen))
    return np.array(means)


@pytest.mark.parametrize("order", POWERS)
def test_a_state_follows_the_whole_past_and_the_periods_between_records(order):
    slow, first = SlowStates(BAND), np.linspace(0.2, 0.5j, 10)
    second, index = np.linspace(0.6j, 0.9, 6), candidate(SlowStates(BAND), order)
    slow.take(first, 10.0, 10)
    slow.take(second, 10.2, 20)
    history = [(x, 10.0) for x in (*first, *[first[-1]] * 4)] + [(x, 10.2) for x in second]
    seen = slow.seen(slow.before, second, 10.2, np.eye(6))[:, index]
    assert seen == pytest.approx(integrated(slow.poles[index], order, history)[-6:], rel=1e-3)


@pytest.mark.parametrize("order", POWERS)
def test_a_settled_state_is_where_a_long_hold_ends(order):
    slow, value = SlowStates(BAND), np.array([0.3 - 0.4j])
    index = candidate(slow, order)
    end = integrated(slow.poles[index], order, [(value[0], 10.0)] * 500)[-1]
    assert slow.settled(value, np.array([10.0]))[0, index] == pytest.approx(end, rel=1e-3)


@pytest.mark.parametrize("order", POWERS)
def test_a_push_turns_with_the_origin_of_time(order):
    slow, value, turn = SlowStates(BAND), np.array([0.3 - 0.4j]), np.exp(0.7j)
    states, among = slow.settled(value, np.array([10.0])), np.array([candidate(slow, order)])
    pushes = slow.pushes(slow.converted(states, turn)[:, among], value * turn, among)
    assert pushes == pytest.approx(turn * slow.pushes(states[:, among], value, among))


HEAT = 13  # a candidate that settles in over a thousand periods


def shown(slow, drift, heat):
    slow.consider(np.array([0, HEAT]), np.array([drift, heat]))


def test_a_drift_is_waited_for_once_with_heat_on_trial_and_then_reported():
    slow = SlowStates(BAND)
    shown(slow, 5.0, 5.0)
    assert not slow.needs_time(8, patience=200, size=0.8)
    seen = []
    for held in (8, 100, 210, 280):
        shown(slow, 50.0, 49.0)
        seen.append((slow.found, slow.needs_time(held, patience=200, size=0.8)))
    assert seen == [(None, True), (HEAT, True), (HEAT, True), (None, False)]
    assert "kept drifting while it was held at one point for 210 periods" in slow.warning


def test_a_drift_that_shows_at_a_small_motion_is_never_waited_for():
    slow = SlowStates(BAND)
    shown(slow, 50.0, 50.0)
    assert not any(slow.needs_time(8, patience=200, size=size) for size in (0.1, 0.8))


@pytest.mark.parametrize(("drift", "found"), [(5.0, False), (50.0, True)])
def test_a_state_slower_than_any_record_needs_a_drift(drift, found):
    slow = SlowStates(BAND)
    shown(slow, drift, drift + 200)
    assert (slow.found == HEAT, "heats" in slow.warning) == (found, found)


def test_no_internal_resonance_is_sought_beside_a_mode_that_the_probe_showed():
    slow = SlowStates(BAND)
    close, triple = candidate(slow, 1), candidate(slow, 3)
    slow.probed = math.tau * np.array([10.0, 30.2])
    assert {close, triple} <= set(slow.near(10.0))
    slow.probed = math.tau * np.array([10.0, 9.4])
    assert {close, triple} & set(slow.near(10.0)) == {close}


def test_heat_that_is_known_is_allowed_for_at_once():
    slow = SlowStates(BAND, heats=12.0)
    assert (slow.harmonic, slow.seconds) == (0, pytest.approx(12.0, rel=0.2))
