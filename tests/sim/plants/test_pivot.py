import math

import numpy as np
import pytest

import foldtrack
from foldtrack.sim.plants import build_plant

PIVOT = {"plant.actuation": "pivot"}


def motion(changes, command, periods):
    """The plant, its states in 1024 steps a period, the forcing phases, and the step."""
    plant = build_plant(foldtrack.load_campaign("pendulum", PIVOT | changes))
    step = 1 / (1024 * plant.frequency)
    phases = np.arange(1024 * periods) * (math.tau / 1024)
    states = [plant.initial_state()]
    for phase in phases[:-1].tolist():
        states.append(plant.advance(states[-1], phase, step, command(phase), 0.0))
    return plant, states, phases, step


def test_the_pendulum_feels_nothing_but_the_pivot_which_keeps_within_its_stroke():
    plant, states, phases, step = motion({"plant.stroke": 0.02}, lambda phase: 12.0, 2)
    height = np.array([plant.displacement(state) for state in states])
    assert 0.0198 < np.abs(height).max() <= 0.02
    pivot = height - plant.amplitude * np.sin(phases)
    angle, speed = np.array(states)[1:-1, :2].T
    weight = plant.gravity + np.diff(pivot, 2) / step**2
    expected = -plant.damping * speed - weight / plant.length * np.sin(angle)
    found = np.diff([state[0] for state in states], 2) / step**2
    assert found == pytest.approx(expected, abs=0.002 * np.abs(expected).max())


def test_a_small_command_gives_the_mean_torque_of_the_ideal_actuator():
    free = {"forcing.amplitude": 0.0, "plant.gravity": 0.0, "plant.damping": 0.0}
    plant, states, _, _ = motion(free, lambda phase: 0.02, 4)
    gained = states[3072][1] - states[2048][1]
    assert gained * plant.frequency == pytest.approx(0.02 / plant.length, rel=0.02)


def test_it_keeps_rotating_after_the_spin_by_hand():
    _, states, phases, _ = motion({}, lambda phase: 0.0, 6)
    assert np.abs(np.array(states)[:, 0] - phases + 1.8).max() < 0.6


def test_a_stroke_must_be_positive():
    with pytest.raises(foldtrack.InputError, match="stroke is 0"):
        foldtrack.load_campaign("pendulum", PIVOT | {"plant.stroke": 0})


def test_the_pendulum_preset_passes_the_fold_and_reaches_its_end(tmp_path):
    run = foldtrack.run(foldtrack.load_campaign("pendulum", PIVOT), tmp_path / "run")
    (fold,) = run.summary["bifurcations"]
    assert (run.summary["status"], run.summary["losses"]) == ("finished", [])
    assert fold["forcing_amplitude"] == pytest.approx(0.0044860328, rel=0.01)
    assert run.branch["mean"][-1] < -4.25
