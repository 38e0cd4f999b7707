"""Decoding, the control laws and the PD controller, sample by sample."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foldtrack.methods.control.feedback import Feedback
from foldtrack.methods.control.limits import clamp
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.methods.signals.fourier import basis, projector
from foldtrack.protocols.rig import Steering
from foldtrack.protocols.setup import gains_of, setup_of
from tests.support import campaign

PHASE = np.arange(64) * 2 * np.pi / 64
ORBIT = 0.3 + 0.2 * np.cos(PHASE) - 0.1 * np.sin(PHASE) + 0.05 * np.sin(3 * PHASE)


def feedback_of(settings):
    return Feedback(setup_of(settings), gains_of(settings))


def answer(feedback, periods):
    return np.array([[feedback.command(value) for value in ORBIT] for _ in range(periods)])


@settings(derandomize=True, max_examples=25, deadline=None)
@given(bits=st.integers(12, 32), start=st.integers(0, 2000), speed=st.floats(-1, 2))
def test_the_counter_is_unwrapped(bits, start, speed):
    decoder = Decoder(setup_of(campaign(rig__counter_bits=bits, noise__encoder_counts=10000)))
    phase = np.arange(640) * 2 * np.pi / 64
    angle = start * 2 * np.pi / 10000 + speed * phase + 0.1 * np.sin(phase)
    counts = np.round(angle * 10000 / (2 * np.pi)).astype(int) % 2**bits
    assert [decoder.decode(int(n)) for n in counts] == pytest.approx(angle - phase, abs=3.2e-4)


def test_a_glitch_and_a_gap_are_bridged_but_a_lasting_jump_is_believed():
    decoder = Decoder(setup_of(campaign()))
    counts = [1024 * n for n in range(300)]
    counts[150] += 20000
    counts[170] = None
    counts[200:] = [count + 20000 for count in counts[200:]]
    values = np.array([decoder.decode(count) for count in counts])
    assert not values[:200].any()
    assert values[210:] == pytest.approx(20000 * 2 * np.pi / 65536)


def test_a_long_gap_makes_its_end_and_the_next_reading_doubtful():
    counts = [1024 * sample for sample in range(64)]
    counts[10] = None
    counts[30:34] = [None] * 4
    values, doubtful, _ = Decoder(setup_of(campaign())).decode_all(counts)
    assert (any(values), doubtful) == (False, [32, 33, 34])


def test_the_fourier_projection_is_a_projection():
    assert projector(64, 5) @ basis(64, 5) == pytest.approx(np.eye(11), abs=1e-14)


@pytest.mark.parametrize("relaxation", [0.3, 1.0])
@pytest.mark.parametrize("reference", [(0.3,), (0.3, 0.2, -0.1)])
def test_ptdf_leaves_only_the_error_of_the_references_harmonics(relaxation, reference):
    settings = campaign(control__relaxation=relaxation, control__harmonics=len(reference) // 2)
    feedback = feedback_of(settings)
    feedback.steer(Steering("track", reference), 3.0)
    assert np.abs(answer(feedback, 70)[-1]).max() < 1e-6
    feedback.steer(Steering("track", (0.2, *reference[1:])), 3.0)
    assert answer(feedback, 70)[-1] == pytest.approx(-3 * 0.1, abs=1e-6)


@pytest.mark.parametrize(("law", "vanishes"), [("pyragas", True), ("washout", False)])
def test_which_baseline_vanishes_on_an_orbit(law, vanishes):
    feedback = feedback_of(campaign(control__law=law))
    feedback.steer(Steering("track", (0.0,)), 3.0)
    commands = answer(feedback, 70)[-1]
    assert abs(commands.mean()) < 1e-5
    assert (np.abs(commands).max() < 1e-6) == vanishes


def test_engaging_is_bumpless_and_a_step_does_not_kick():
    feedback = feedback_of(campaign())
    feedback.steer(Steering("free", (0.3,)), 3.0)
    assert not answer(feedback, 3).any()
    feedback.steer(Steering("track", (0.3,)), 3.0)
    assert np.abs(answer(feedback, 2)).max() < 1e-9
    feedback.steer(Steering("track", (0.4,)), 3.0)
    # A jump would give gain × derivative time × 0.1 × 192 Hz = 29.
    assert np.abs(answer(feedback, 3)).max() < 1


def test_the_clamp_passes_nothing_wild():
    assert [clamp(value, 2.0) for value in (1.5, -9.0, np.inf, np.nan)] == [1.5, -2.0, 2.0, 0.0]
