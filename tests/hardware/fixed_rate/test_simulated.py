"""Whole campaigns at a fixed sample rate, on a buffered card, and on a controller."""

import re

import numpy as np
import pytest

import foldtrack
from foldtrack.hardware.fixed_rate.drivers import BufferedCard
from foldtrack.hardware.fixed_rate.grid import on_grid
from foldtrack.hardware.fixed_rate.rig import pump_for
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.protocols.events import Point
from foldtrack.protocols.messages import Order
from foldtrack.results.export.formats import export
from tests import journals, support
from tests.rigs import draw, kind_of
from tests.rigs.acquisition import setpoints
from tests.rigs.beam import assert_beam_is_right, beam_folds, phasor, true_force
from tests.rigs.scoring import score
from tests.rigs.truth import truth_of

pytestmark = pytest.mark.usefixtures("no_figures")
WAYS = {
    "fixed": {"rig__sample_rate": 2950.0},
    "buffered": {"rig__sample_rate": 2950.0, "rig__block": 21, "rig__latency": 84},
    "buffered and locked": {"rig__block": 16, "rig__latency": 64},
    "setpoints": {"rig__sample_rate": 8000.0, "rig__loop": "device"},
}
FORCE = {"force": {"noise": 1e-4}}


@pytest.mark.long
@pytest.mark.parametrize("way", WAYS)
def test_the_beam_is_right_through_a_crash_on_its_unstable_part(way, tmp_path):
    run = support.run(tmp_path, "beam", channels=FORCE, **WAYS[way])
    assert_beam_is_right(run)
    unstable = np.flatnonzero(run.branch["stable"] == 0)
    journals.crash_after(tmp_path, journals.rows(tmp_path, Point)[unstable[3]][0])
    run = foldtrack.resume(tmp_path)
    assert_beam_is_right(run)
    assert abs(phasor(run.branch, "force") / true_force(run.branch) - 1).max() < 0.02
    assert not replay(tmp_path).difference


@pytest.mark.parametrize("way", WAYS)
def test_the_first_points_are_the_linear_beams_and_replay(way, tmp_path):
    branch = support.run(tmp_path, "beam", stop__points=4, **WAYS[way]).branch
    ratio, size = branch["forcing_frequency"] / 38, branch["response_amplitude"]
    stiffness = (
        0.12 * (2 * np.pi * 38) ** 2 * (1 + 0.75 * 2.5e5 * size**2 - ratio**2 + 0.008j * ratio)
    )
    assert abs(phasor(branch, "response") - true_force(branch) / stiffness).max() < 3e-6
    assert len(size) == 4
    assert not replay(tmp_path).difference


def on_setpoints(number, overrides=()):
    campaign = draw(number, {"seed": 1, **dict(overrides)})
    return foldtrack.load_campaign(campaign, setpoints(campaign))


@pytest.mark.long
@pytest.mark.parametrize("number", [8, 15], ids=kind_of)
def test_a_design_suits_the_loop_of_a_controller(number, tmp_path):
    """An accelerometer needs a lag, and a device's own delay must count only once."""
    foldtrack.run(on_setpoints(number), tmp_path)
    assert score(tmp_path, truth_of(draw(number))).verdict == "right"


@pytest.mark.long
def test_a_lag_outlasts_resuming_and_passes_to_a_run_that_starts_from_it(tmp_path):
    foldtrack.run(on_setpoints(8, {"stop.points": 1}), tmp_path / "first")
    run = foldtrack.resume(tmp_path / "first", {"stop.points": 2})
    assert History(run.directory).leg.control.derivative_time < 0
    campaign = on_setpoints(8, {"stop.points": 1})
    branch = foldtrack.run(campaign, tmp_path / "second", start_from=run.directory, at=0).branch
    assert branch["response_amplitude"] == pytest.approx(run.branch["response_amplitude"][0], 0.05)


def test_a_rotation_is_followed_at_a_fixed_rate(tmp_path):
    run = support.run(tmp_path, rig__sample_rate=250.0, rig__counter_bits=16)
    assert support.folds_of(run) == pytest.approx([support.PENDULUM_FOLD], rel=0.005)
    assert np.abs(support.amplitude_errors(run)).max() < 0.01


def test_blocks_change_no_result(tmp_path):
    late = {"rig__sample_rate": 2950.0, "rig__latency": 6, "stop__points": 3}
    one, other = (support.run(tmp_path / str(n), "beam", rig__block=n, **late) for n in (2, 7))
    assert one.summary["points"] == 3
    assert np.array_equal(one.branch["response_amplitude"], other.branch["response_amplitude"])


@pytest.mark.parametrize("way", ["fixed", "setpoints"])
def test_the_raw_samples_are_kept_with_a_continuous_phase(way, tmp_path):
    run = support.run(tmp_path, "beam", stop__points=3, channels=FORCE, **WAYS[way])
    data = np.load(export(History(tmp_path), "npz", None, (0, np.inf)))
    last = data["samples.session"] == data["samples.session"].max()
    seconds, phase = data["samples.rig_seconds"][last], data["samples.phase"][last]
    rate = WAYS[way]["rig__sample_rate"]
    assert np.diff(seconds) == pytest.approx(1 / rate, abs=2e-9)
    frequencies = np.diff(np.unwrap(phase)) * rate / (2 * np.pi)
    assert frequencies[0] == pytest.approx(35)
    assert frequencies[-1] == pytest.approx(run.branch["held_parameter"][-1]) != pytest.approx(35)
    assert 34.9 < frequencies.min() <= frequencies.max() < 37
    size, lead = run.branch["response_amplitude"][-1], run.branch["response_phase"][-1]
    wave = size * np.cos(phase + lead)
    held = np.flatnonzero(seconds < run.branch["rig_seconds"][-1])[-80:]  # the ramp follows
    assert data["samples.response"][last][held] == pytest.approx(wave[held], abs=1.5e-5)


@pytest.mark.long
def test_too_long_a_delay_ends_safely_and_the_advised_one_does(tmp_path):
    card = {"rig__sample_rate": 2950.0, "rig__block": 10, "control__law": "resonant"}
    run = support.run(tmp_path / "long", "beam", rig__latency=450, **card)
    advised = re.search(r"should do, which is rig.latency = (\d+)", run.summary["warnings"][-1])
    assert advised
    assert (run.summary["status"], len(run.summary["jumps"])) == ("finished", 2)
    modes = {order.steering.mode for order in journals.records(tmp_path / "long", Order)}
    assert modes == {"free"}  # the loop was never closed
    run = support.run(tmp_path / "short", "beam", rig__latency=advised[1], **card)
    assert support.folds_of(run, "forcing_frequency") == pytest.approx(beam_folds(), rel=0.002)


class Ramp(BufferedCard):
    """Its response is the number of the sample."""

    def __init__(self, campaign):
        super().__init__(campaign)
        self.commands, self.samples = [], 0

    def exchange(self, outputs):
        self.commands += outputs.command.tolist()
        self.samples += 1
        return {"response": [self.samples - 1.0]}

    def off(self):
        pass


def delay_of_the_loop(frequency, **settings):
    """In samples of the card, to the start of a command's step. The host echoes each reading."""
    campaign = support.campaign("duffing", rig__sample_rate=20.0, rig__resolution=1e-3, **settings)
    card = Ramp(campaign)
    pump = pump_for(campaign, card, 20.0, (1.0, frequency))
    for _ in range(2000):
        for samples in pump.step():
            pump.write(samples.first, [1e-3 * count for count in samples.counts])
    middles = np.arange(len(card.commands)) + 0.5
    step = 20.0 / frequency / on_grid(campaign).rig.samples_per_period
    return np.mean((middles - card.commands)[100:]) - step / 2


@pytest.mark.parametrize("latency", [1, 3])
@pytest.mark.parametrize("frequency", [0.12, 0.3])
def test_a_given_pd_controller_gets_no_more_delay_than_the_hardware_has(frequency, latency):
    """The interpolation waits for one sample more."""
    found = delay_of_the_loop(frequency, rig__latency=latency, control__gain=1.0)
    assert found == pytest.approx(latency + 1, abs=0.02)


def test_a_filter_gets_the_same_share_of_a_period_as_delay_at_any_frequency():
    slow, fast = (
        delay_of_the_loop(f, control__law="resonant", control__gain=1) for f in (0.1, 0.3)
    )
    assert slow == pytest.approx(3 * fast, rel=0.01)
    assert fast >= 2


def test_a_pd_controller_that_bears_little_delay_holds_the_rig_at_a_fixed_rate(tmp_path):
    """Two samples of the grid would be too late for this preset."""
    run = support.run(tmp_path, "duffing", rig__sample_rate=20.0, stop__points=3)
    assert (run.summary["points"], run.summary["losses"]) == (3, [])


@pytest.mark.long
def test_multipliers_are_measured_through_a_long_delay(tmp_path):
    settings = {"stop__points": 2, "stability__measure": True, "stability__probe": 0.05}
    run = support.run(tmp_path, "beam", rig__latency=80, **settings)
    modulus = np.hypot(run.branch["multiplier_real"], run.branch["multiplier_imag"])
    decay = np.exp(-2 * np.pi * 0.004 * 38 / run.branch["forcing_frequency"])
    assert modulus == pytest.approx(decay, abs=0.01)


@pytest.mark.parametrize(
    ("overrides", "complaint"),
    [
        ({"rig__sample_rate": 500}, "a period needs 16 samples"),
        ({"control__derivative_time": -0.01}, "on this rig it must be 0 or more"),
        ({"rig__block": 16}, "set it to 15 or more"),
        ({"rig__latency": 90_000}, "the most is 1000"),
        ({"rig__sample_rate": 4000, "rig__port": "COM3"}, "locks its clock to the forcing"),
        ({**WAYS["setpoints"], "control__law": "pyragas"}, 'cannot run; use "ptdf" or "fourier"'),
        ({**WAYS["setpoints"], "stability__measure": True}, "timed to the sample"),
    ],
)
def test_what_cannot_work_is_refused(overrides, complaint):
    with pytest.raises(foldtrack.InputError, match=complaint):
        support.campaign("beam", **overrides)
