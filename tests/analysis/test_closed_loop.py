"""The linearised loop, against the reference table and the simulated rig."""

import csv
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from foldtrack import load_campaign
from foldtrack.analysis.chart import closed_loop
from foldtrack.analysis.chart.stations import choose_stations
from foldtrack.analysis.starts.first_orbit import tracer_for
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.signals.decoding import Decoder
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.rig import Change, Steering
from foldtrack.protocols.setup import setup_of
from foldtrack.sim.bench import Bench
from foldtrack.sim.device import Device

QUIET = {"noise.disturbance": 0.0, "noise.sensor": 0.0, "rig.loop": "device"}
PENDULUM = {**QUIET, "noise.encoder_counts": 2**26, "continuation.step": 0.6}
ANALOGUE = {**QUIET, "rig.resolution": 1e-8}
DUFFING = {**ANALOGUE, "forcing.frequency": 0.26}


def test_the_multipliers_are_those_of_the_table():
    with (Path(__file__).parents[1] / "reference/pendulum_closed_loop.csv").open() as file:
        rows = list(csv.DictReader(file))
    tracer = tracer_for(load_campaign("pendulum", PENDULUM))
    stations = choose_stations(tracer, [float(row["mean"]) for row in rows], 0)
    plants = {
        mean: closed_loop.lift_plant(tracer.shooting, orbit)
        for mean, orbit in zip(stations.means, stations.orbits, strict=True)
    }
    for (name, relaxation), group in groupby(rows, lambda row: (row["law"], row["relaxation"])):
        control = {"control.law": name, "control.relaxation": float(relaxation or 1)}
        law = closed_loop.lift_law(load_campaign("pendulum", control))
        for row in group:
            loop = closed_loop.close_loop(plants[float(row["mean"])], law, float(row["gain"]))
            found = closed_loop.dominant_multiplier(loop)
            assert found == pytest.approx(float(row["multiplier"]), abs=2e-4), row


class Held:
    """The simulated rig, held at one of the model's orbits; and the linear loop there."""

    def __init__(self, preset, changes, mean=None):
        self.campaign = campaign = load_campaign(preset, changes)
        tracer = tracer_for(campaign)
        orbit = choose_stations(tracer, [mean], 0).orbits[0] if mean else tracer.first
        self.loop = closed_loop.close_loop(
            closed_loop.lift_plant(tracer.shooting, orbit),
            closed_loop.lift_law(campaign),
            campaign.control.gain,
        )
        self.space = leg_of(campaign).space
        reference = project(orbit.response, campaign.control.harmonics)
        self.position = self.space.position(orbit.parameters, reference)
        self.device = Device(campaign, Bench(campaign), orbit.parameters)
        self.decoder = Decoder(setup_of(campaign))
        self.hold(self.position, 30, "capture")
        self.hold(self.position, 60)

    def hold(self, position, periods, mode="track"):
        """A row for each period of the response."""
        steering = Steering(mode, self.space.coefficients(position))
        self.device.change(Change(self.device.sample, self.space.parameters(position), steering))
        counts = self.device.take(periods * self.campaign.rig.samples_per_period).counts
        return np.reshape([self.decoder.decode(count) for count in counts], (periods, -1))


def decay(periods):
    """The dominant multiplier of a transient, by dynamic mode decomposition of its changes."""
    changes = np.diff(periods, axis=0)
    states = np.hstack([changes[:-2], changes[1:-1], changes[2:]]).T
    left, values, right = np.linalg.svd(states[:, :-1], full_matrices=False)
    rank = np.count_nonzero(values > 0.01 * values[0])
    step = left[:, :rank].T @ states[:, 1:] @ right[:rank].T / values[:rank]
    return np.abs(np.linalg.eigvals(step)).max()


@pytest.mark.parametrize(
    ("preset", "changes", "mean"),
    [
        ("pendulum-paper", PENDULUM, -3.14),
        ("pendulum", {**PENDULUM, "control.gain": 1.0, "rig.latency": 3}, -3.6),
        ("pendulum", {**PENDULUM, "control.law": "pyragas", "control.gain": 0.5}, None),
        ("pendulum", {**PENDULUM, "plant.actuation": "pivot", "control.gain": 1.0}, None),
        ("duffing", {**DUFFING, "control.gain": 0.1, "rig.latency": 0}, None),
        ("duffing", {**DUFFING, "control.gain": 0.05, "control.law": "fourier"}, None),
        ("buckling", {**ANALOGUE, "control.law": "washout", "control.gain": 1.0}, None),
    ],
    ids=["fold", "unstable", "pyragas", "pivot", "harmonics", "fourier", "washout"],
)
def test_a_transient_of_the_simulated_rig_decays_at_the_dominant_multiplier(preset, changes, mean):
    rig = Held(preset, changes, mean)
    rig.hold(rig.position + 0.02, 3)
    measured = decay(rig.hold(rig.position, 32)[8:])
    assert measured == pytest.approx(closed_loop.dominant_multiplier(rig.loop), abs=0.01)


@pytest.mark.parametrize(
    ("preset", "changes", "mean"), [("pendulum", PENDULUM, -3.6), ("duffing", DUFFING, None)]
)
def test_the_jacobian_is_that_of_the_simulated_rig(preset, changes, mean):
    rig = Held(preset, changes, mean)

    def residual(position):
        settled = project(rig.hold(position, 30)[-1], rig.campaign.control.harmonics)
        return settled / rig.space.response_scale - position[1:]

    moves = 0.003 * np.eye(len(rig.position))
    measured = [(residual(rig.position + m) - residual(rig.position - m)) / 0.006 for m in moves]
    jacobian = closed_loop.newton_jacobian(rig.loop, rig.space.response_scale)
    assert jacobian[1:] == pytest.approx(np.transpose(measured), abs=2e-3)
    assert jacobian @ jacobian[0] == pytest.approx(np.eye(len(jacobian))[0], abs=1e-9)
