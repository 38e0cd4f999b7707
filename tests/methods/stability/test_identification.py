from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.linalg import expm

from foldtrack.campaigns.load import load_campaign
from foldtrack.methods.control.probing import probe_signal
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.methods.stability.crossings import verdict
from foldtrack.methods.stability.identification import balanced_seeds, measure
from foldtrack.methods.stability.spectra import Spectra
from foldtrack.protocols.campaign import start_parameters
from foldtrack.protocols.rig import Change, Steering
from foldtrack.protocols.setup import gains_of, setup_of
from foldtrack.sim.bench import Bench
from foldtrack.sim.device import Device

ROOT = Path(__file__).parents[3]
PENDULUM = np.loadtxt(ROOT / "tests/reference/pendulum_branch.csv", delimiter=",", skiprows=1)
SEED = 2_463_534_242
# A linear oscillator at rest, whose multipliers are known exactly.
LINEAR = {"plant.cubic": 0.0, "forcing.amplitude": 0.0, "forcing.frequency": 0.2}


def record(source, overrides, *, mean=0.0, probe=0.1, seed=SEED):
    """The arguments of `measure_multipliers`, from a simulated rig held at `mean`."""
    campaign = load_campaign(source, {"rig.loop": "device", **overrides})
    parameters = start_parameters(campaign)
    device, decoder = Device(campaign, Bench(campaign), parameters), Decoder(setup_of(campaign))
    reference = (mean,) + (0.0, 0.0) * campaign.control.harmonics

    def hold(steering, periods):
        device.change(Change(device.sample, parameters, steering))
        samples = device.take(periods * campaign.rig.samples_per_period)
        return np.array([decoder.decode(n) for n in samples.counts]), np.array(samples.commands)

    hold(Steering("capture", reference), 25)
    hold(Steering("track", reference), 25)
    probed = hold(Steering("track", reference, probe, seed), campaign.stability.periods)
    return setup_of(campaign), gains_of(campaign), campaign.forcing.frequency, *probed, seed


def measure_multipliers(*record):
    return measure(Spectra(*record)).multipliers


def values(multipliers):
    return np.array(multipliers.real) + 1j * np.array(multipliers.imag)


def exact(matrix, frequency):
    found = np.linalg.eigvals(expm(np.array(matrix) / frequency))
    return np.array(sorted(found, key=lambda value: (-round(abs(value), 9), -value.imag)))


OSCILLATOR = exact([[0, 1], [-1, -0.1]], 0.2)


@pytest.mark.parametrize("mean", [-1.7, -2.5, -3.0, -3.3, -3.5, -4.2])
def test_the_pendulum_has_the_multiplier_found_by_shooting(mean):
    mean, amplitude, real, imag = PENDULUM[np.argmin(abs(PENDULUM[:, 0] - mean))].tolist()
    overrides = {"forcing.amplitude": amplitude}
    seed = balanced_seeds(64, 35, 0, seed=0)[0]
    found = measure_multipliers(*record("pendulum", overrides, mean=mean, probe=0.6, seed=seed))
    truth = complex(real, imag)
    assert len(found.real) == 2
    assert abs(values(found)[0] - truth) < min(0.03 * max(1, abs(truth)), 4 * found.error)
    assert verdict(found) is (abs(truth) < 1)


def test_sensor_noise_in_the_loop_leaves_no_bias_and_the_error_bars_are_honest():
    unstable = {**LINEAR, "plant.stiffness": -0.02, "noise.sensor": 0.05, "control.harmonics": 0}
    unstable |= {"control.law": "fourier", "control.gain": 0.5, "control.derivative_time": 2.0}
    truth = exact([[0, 1], [0.02, -0.1]], 0.2)[0].real
    fits = [measure_multipliers(*record("duffing", unstable | {"seed": n})) for n in range(20)]
    misses = np.array([fit.real[0] - truth for fit in fits])
    assert abs(misses.mean()) < 3 * misses.std() / np.sqrt(len(fits)) < 0.03 * truth
    assert 0.4 < np.sqrt(np.mean((misses / [fit.error for fit in fits]) ** 2)) < 1.5


@pytest.mark.parametrize(
    "overrides",
    [
        {"rig.samples_per_period": 20, "rig.latency": 0},
        {"rig.samples_per_period": 250, "rig.latency": 9},
        {"limits.command": 0.12},
        {"control.law": "pyragas"},
        {"control.law": "none"},
        {"noise.sensor": 0.0},
        {"noise.sensor": 0.0, "noise.disturbance": 0.005},
        {"plant.input_gain": -1.0, "control.gain": -0.2},
    ],
    ids=str,
)
def test_the_rig_and_its_controller_leave_the_multipliers_alone(overrides):
    found = measure_multipliers(*record("duffing", LINEAR | overrides))
    assert values(found) == pytest.approx(OSCILLATOR, abs=0.03)


def test_units_leave_the_multipliers_alone():
    setup, gains, frequency, response, commands, seed = record("duffing", LINEAR)
    other = replace(gains, control=replace(gains.control, gain=gains.control.gain * 1e12))
    found = measure_multipliers(setup, other, frequency, response * 1e-6, commands * 1e6, seed)
    usual = measure_multipliers(setup, gains, frequency, response, commands, seed)
    assert values(found) == pytest.approx(values(usual), abs=1e-6)
    assert found.error == pytest.approx(usual.error, rel=0.1)


def test_an_unstable_equilibrium():
    overrides = {"plant.load": 0.0, "forcing.frequency": 1.0, "control.law": "fourier"}
    found = measure_multipliers(*record("buckling", overrides, probe=0.4))
    assert values(found) == pytest.approx(exact([[0, 1], [1, -0.5]], 1.0), abs=0.02)


def test_two_masses_have_four_multipliers():
    overrides = {"plant.cubic": 0.0, "forcing.amplitude": 0.0, "forcing.frequency": 0.15}
    matrix = [[0, 1, 0, 0], [-3, -0.16, 2, 0.08], [0, 0, 0, 1], [4, 0.16, -4, -0.16]]
    found = measure_multipliers(*record(ROOT / "examples/two_masses.toml", overrides))
    assert values(found) == pytest.approx(exact(matrix, 0.15), abs=0.03)


@pytest.mark.parametrize(
    ("state", "rates", "truth"),
    [
        ("(0.0,)", "(u - 0.1 * x[0],)", [np.exp(-0.5)]),
        ("(0.0, 0.0)", "(x[1], u * (1 + 0.8 * cos(phase + 1)) - x[0] - 0.1 * x[1])", OSCILLATOR),
        (
            "(0.0, 0.0, 0.0)",
            "(x[1], x[2] - x[0] - 0.1 * x[1], 3 * (u - x[2]))",
            OSCILLATOR,
        ),
    ],
    ids=["first order", "varying input gain", "slow actuator"],
)
def test_the_model_takes_its_form_from_the_record(tmp_path, state, rates, truth):
    (tmp_path / "own.py").write_text(
        "from math import cos\nfrom foldtrack import Plant\nclass Own(Plant):\n"
        f"    def initial_state(self): return {state}\n"
        f"    def derivative(self, x, phase, u, disturbance): return {rates}\n"
    )
    (tmp_path / "own.toml").write_text(
        'plant.model = "own.py:Own"\nforcing = {amplitude = 1.0, frequency = 0.2}\n'
        "noise.sensor = 0.002\ncontrol = {gain = 0.2, derivative_time = 0.5}\n"
    )
    found = measure_multipliers(*record(tmp_path / "own.toml", {}))
    assert values(found) == pytest.approx(truth, abs=0.02)


def test_an_actuator_whose_dynamics_turn_with_the_pendulum():
    overrides = {"plant.actuation": "pivot", "forcing.amplitude": 0.019754073}
    found = measure_multipliers(*record("pendulum", overrides, mean=-1.8, probe=0.3))
    assert abs(values(found)[0] - (0.37755026 + 0.89926927j)) < 3 * found.error < 0.15


@pytest.mark.parametrize(
    ("overrides", "probe"),
    [
        ({"plant.input_gain": 0.0}, 0.1),
        ({"plant.input_gain": 0.0, "noise.sensor": 0.0}, 0.1),
        ({}, 1e-4),
        ({}, 0.0),
    ],
    ids=["dead actuator", "frozen sensor", "within_noise probe", "no probe"],
)
def test_a_record_that_says_nothing_gives_no_multipliers(overrides, probe):
    found = measure_multipliers(*record("duffing", LINEAR | overrides, probe=probe))
    assert found.real == ()
    assert verdict(found) is None


def test_the_same_record_gives_the_same_bits():
    arguments = record("duffing", LINEAR)
    assert measure_multipliers(*arguments) == measure_multipliers(*arguments)


def test_balanced_probes_have_little_at_the_references_harmonics():
    campaign = load_campaign("duffing")
    periods = campaign.stability.periods
    seeds = balanced_seeds(64, periods, campaign.control.harmonics, campaign.seed)
    assert len(set(seeds)) > 1
    for seed in seeds:
        spectrum = abs(np.fft.rfft(np.fromiter(probe_signal(seed, 64), float, 64 * periods)))
        assert spectrum[[0, periods]].max() < 0.4 * np.sqrt(np.mean(spectrum[: 2 * periods] ** 2))
