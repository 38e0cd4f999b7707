import numpy as np
import pytest

from foldtrack.campaigns.legs import program_of
from foldtrack.campaigns.load import load_campaign
from foldtrack.logs.reader import JournalReader
from foldtrack.methods.control.design import Brief, design
from foldtrack.methods.control.scenarios import DesignModel
from foldtrack.methods.identify.modes import Modes
from foldtrack.protocols.messages import Order
from foldtrack.wiring.execution import Execution


def tuned(directory, preset, overrides):
    campaign = load_campaign(preset, {"rig.loop": "device", **overrides})
    history = Execution.new(campaign, directory / "tune", job="tune").execute()
    with JournalReader(history.directory) as reader:
        return history, [setpoint.steering for _, setpoint in reader.messages(0, Order)]


def designed(campaign, stiffness, damping, input_gain, noise, fault=None):
    """For the exact model of x'' + damping·x' + stiffness·x = input_gain·u."""
    pole = complex(-damping / 2, np.sqrt(stiffness - damping**2 / 4))
    modes = Modes(np.array([pole]), np.array([-1j * input_gain / pole.imag]), 0.0)
    leg, _ = program_of(campaign, "tune")
    brief = Brief(leg.setup, leg.regime, leg.forcing.frequency, leg.automatic)
    return design(brief, DesignModel(leg.kind.prospect(), modes), noise, fault)


def test_a_wrong_gain_never_reaches_a_sensitive_rig(tmp_path):
    overrides = {"plant.input_gain": -1e4, "limits.response": [-2.2, 2.2], "noise.sensor": 0.002}
    history, steerings = tuned(tmp_path, "duffing", overrides)
    assert {steering.mode for steering in steerings} == {"free"}
    assert not history.losses
    assert 0.05 < -1e4 * history.proposal.gain < 1
    # White noise in 64 samples, averaged over a mean and one harmonic's two coefficients.
    assert history.proposal.noise_floor == pytest.approx(0.002 * np.sqrt(5 / 3 / 64), rel=0.35)


def test_a_dead_actuator_is_named_and_the_probe_keeps_within_the_limit(tmp_path):
    history, steerings = tuned(tmp_path, "duffing", {"plant.input_gain": 0, "limits.command": 2})
    assert (history.end.status, history.proposal) == ("failed", None)
    assert "reaches the actuator" in history.end.reason
    assert max(steering.probe for steering in steerings) == 1


def test_without_a_command_limit_the_probe_does_not_grow_for_ever(tmp_path):
    overrides = {"plant.input_gain": 0, "limits.command": None}
    history, steerings = tuned(tmp_path, "duffing", overrides)
    assert "reaches the actuator" in history.end.reason
    assert max(steering.probe for steering in steerings) <= 1e6


def test_the_design_follows_the_rigs_units():
    slow = designed(load_campaign("buckling"), 4.0, 0.5, 1.0, 1e-3).control
    campaign = load_campaign("buckling", {"forcing.frequency": 200.0, "limits.command": 1e4})
    fast = designed(campaign, 4e4, 50.0, -10.0, 1e-3).control
    assert slow.gain > 4  # or it could not hold the reversed stiffness
    assert fast.gain == pytest.approx(-1e3 * slow.gain, rel=0.01)
    assert fast.derivative_time == pytest.approx(slow.derivative_time / 100, rel=0.01)
    assert fast.relaxation == slow.relaxation


def test_a_tight_command_limit_gives_a_warning_and_then_nothing():
    def within(limit):
        campaign = load_campaign("buckling", {"limits.command": limit, "control.law": "fourier"})
        return designed(campaign, 4.0, 0.5, 1.0, 1e-4)

    assert "short way" not in within(10.0).promise
    assert "short way" in within(0.4).promise
    assert within(0.01) is None
