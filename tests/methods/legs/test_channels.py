"""Further sensors: their harmonics, their ranges, and their faults."""

import numpy as np
import pytest
from msgspec.structs import replace

import foldtrack
from foldtrack.logs.history import History
from foldtrack.logs.replay import replay
from foldtrack.methods.signals.channels import digest, errors_of
from foldtrack.protocols.events import Point, SessionStart
from foldtrack.results.export.formats import export
from foldtrack.view.plots import plots_of
from tests import journals, support
from tests.rigs.beam import assert_beam_is_right, phasor, true_force

pytestmark = pytest.mark.usefixtures("no_figures")
CHANNELS = {
    "force": {"unit": "N", "noise": 1e-4},
    "acceleration": {"unit": "m/s²", "noise": 0.01, "keep_every": 5},
}
FAULTY = """
import math
from foldtrack.sim.plants.beam import Beam

class Faulty(Beam):
    rail = 1.0

    def output(self, state):
        return min(state[0], self.rail)

    def channels(self, state):
        return {"clipped": max(state[0], -3e-5), "broken": math.nan, "sound": state[0]}
"""


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    return support.run(tmp_path_factory.mktemp("beam") / "run", "beam", channels=CHANNELS)


@pytest.fixture
def faulty(tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    return {"plant__model": f"{tmp_path / 'faulty.py'}:Faulty", "stop__points": 2}


def test_a_digest_needs_no_whole_number_of_samples_and_bears_a_short_gap():
    turns = 5 + (0.4 + np.arange(83)) / 83.6
    wave = 2 + 3 * np.cos(2 * np.pi * turns) - np.sin(6 * np.pi * turns)
    rows = np.tile(wave, (3, 1))
    rows[1, 10:14] = rows[2, 10:40] = np.nan
    found = digest(turns, rows)
    for row in found[:2]:
        assert row[:15] == pytest.approx([2, 3, 0, 0, 0, 0, -1, *[0] * 8], abs=1e-9)
    assert np.isnan(found[2, :15]).all()
    assert found[0, 15:].tolist() == [wave.min(), wave.max()]


def test_a_phase_is_known_as_well_as_its_amplitude_or_not_at_all():
    noise = 0.1 * np.eye(3)
    assert errors_of(np.array([0, 3, 4]), noise) == pytest.approx([0.1, 0.1, 0.02], rel=1e-3)
    assert 1.96 * errors_of(np.array([0, 0.1, 0.1]), noise)[2] > np.pi


def test_a_channel_is_given_on_the_orbit_and_not_where_the_rig_was_held(beam):
    assert_beam_is_right(beam)
    branch = beam.branch
    assert branch["control_share"].max() > 0.05  # which a force cell sees
    misses = abs(phasor(branch, "force") / true_force(branch) - 1)
    assert np.sort(misses)[-2] < 0.01  # at the very peak, the bar itself may be wider than that
    assert np.all(misses < 0.01 + branch["force_amplitude_error"] / branch["force_amplitude"])
    integrated = -phasor(branch, "acceleration") / (2 * np.pi * branch["forcing_frequency"]) ** 2
    assert abs(integrated - phasor(branch, "response")).max() < 5e-6  # of 1e-3 at the peak
    orbit = beam.orbit(3)
    assert orbit["force"].max() == pytest.approx(branch["force_amplitude"][3], rel=0.02)
    assert not replay(beam.directory).difference


def test_a_channels_errors_are_as_large_as_its_misses(beam):
    branch = beam.branch
    ratio = phasor(branch, "force") / true_force(branch)
    sizes = branch["force_amplitude"] - abs(true_force(branch))
    for miss, column in (
        (sizes, "amplitude"),
        (np.angle(ratio), "phase"),
        (branch["force_mean"], "mean"),
    ):
        assert 0.4 < np.sqrt(np.mean((miss / branch[f"force_{column}_error"]) ** 2)) < 1.6


def test_channels_are_exported_with_the_samples_that_were_kept(beam, tmp_path):
    data = np.load(export(History(beam.directory), "npz", tmp_path, (0.3, 2.0)))
    fundamentals = (data["channels.channel"] == "force") & (data["channels.harmonic"] == 1)
    sizes = np.hypot(data["channels.channel_cosine"], data["channels.channel_sine"])
    assert sizes[fundamentals] == pytest.approx(beam.branch["force_amplitude"])
    assert (data["units.force"], data["units.acceleration_amplitude"]) == ("N", "m/s²")
    wave = 0.06 / np.hypot(1, 35 / 300) * np.cos(data["samples.phase"] - np.arctan(35 / 300))
    assert data["samples.force"][:500] == pytest.approx(wave[:500], abs=1e-3)
    assert set(np.diff(np.flatnonzero(np.isfinite(data["samples.acceleration"])))) == {5}


def test_each_channel_has_a_figure(beam):
    amplitude, phase = plots_of([History(beam.directory)], [""])["channel-force"]
    assert (amplitude.y_label, phase.y_label) == ("force amplitude (N)", "force phase (rad)")
    assert amplitude.series[0].y == pytest.approx(beam.branch["force_amplitude"])


def test_leaving_a_channels_range_counts_as_a_limit(tmp_path):
    run = support.run(tmp_path, "beam", channels={"acceleration": {"range": [-15, 15]}})
    assert run.summary["reason"].startswith("a limit is in the way")
    assert "channels.acceleration.range = [-15, 15]" in run.summary["reason"]
    assert 8 < run.branch["acceleration_amplitude"].max() < 15


@pytest.mark.parametrize("rate", [None, 3000.0])
def test_a_clipped_or_broken_channel_is_named_and_left_empty(rate, faulty, tmp_path):
    channels = {"clipped": {}, "broken": {}, "sound": {}}
    run = support.run(tmp_path / "run", "beam", channels=channels, rig__sample_rate=rate, **faulty)
    branch, warnings = run.branch, " ".join(run.summary["warnings"])
    assert "clipped clips at -3e-05" in warnings and "broken reads NaN" in warnings
    assert np.isnan([branch["clipped_amplitude"], branch["broken_mean"]]).all()
    assert branch["sound_amplitude"] == pytest.approx(branch["response_amplitude"], rel=0.01)
    assert not replay(run.directory).difference


def test_a_range_that_cannot_be_watched_ends_the_run(faulty, tmp_path):
    run = support.run(tmp_path / "run", "beam", channels={"broken": {"range": [0, 1]}}, **faulty)
    assert run.summary["reason"].startswith("the channel broken reads NaN")


@pytest.mark.parametrize("seed", [0, 1, 3])
@pytest.mark.parametrize("rate", [None, 3000.0])
def test_a_clipped_sensor_ends_the_run_before_any_false_point(rate, seed, faulty, tmp_path):
    settings = faulty | {"plant__rail": 3e-4, "stop__points": 100, "rig__sample_rate": rate}
    run = support.run(tmp_path / "run", "beam", seed=seed, **settings)
    assert "clip" in run.summary["reason"]
    assert 1.5e-4 < run.branch["response_amplitude"].max() < 3.03e-4


def test_points_that_a_slight_clip_has_spoilt_are_withdrawn(faulty, tmp_path):
    settings = faulty | {"plant__rail": 3e-4, "stop__points": 8, "seed": 1}
    run = support.run(tmp_path / "run", "beam", **settings)
    assert len(journals.records(run.directory, Point)) == run.summary["points"] + 1
    assert not replay(run.directory).difference
    resumed = foldtrack.resume(run.directory, {"limits.response": [-2.9e-4, 2.9e-4]})
    assert resumed.summary["reason"].startswith("a limit is in the way")
    assert resumed.branch["response_amplitude"].max() < 2.9e-4


@pytest.mark.parametrize(
    ("channels", "complaint"),
    [
        ({"forse": {}}, "channels.forse is no channel of the plant; did you mean force"),
        ({"a b": {}}, "is no name for a channel"),
        ({"Kraft_ä": {}}, "the plain letters A to Z"),
        ({"phase": {}}, "has the name of a column"),
        ({"force": {"range": [1, 0]}}, "channels.force.range is .* low below high"),
        ({"force": {"units": "N"}}, "did you mean channels.force.unit"),
        ({"force": 3}, "channels.force is 3; it must be a table"),
        ({"force": {}, "acceleration": {"source": "force"}}, "which another signal has"),
        ({f"c{n}": {} for n in range(33)}, "the most is 32"),
    ],
)
def test_a_wrong_channel_is_named(channels, complaint):
    with pytest.raises(foldtrack.InputError, match=complaint):
        support.campaign("beam", channels=channels)


def test_channels_are_set_by_key_and_stay_as_they_were_on_resuming(beam):
    changed = foldtrack.load_campaign(
        beam.directory / "campaign.toml", {"channels.force.unit": "V"}
    )
    assert changed.channels["force"] == replace(beam.campaign.channels["force"], unit="V")
    with pytest.raises(foldtrack.InputError, match=r"channels\.force\.unit cannot change"):
        foldtrack.resume(beam.directory, {"channels.force.unit": "V"})


def test_a_journal_cannot_name_a_file_through_a_channel(pendulum_copy):
    row, start = journals.rows(pendulum_copy, SessionStart)[0]
    campaign = {**start.campaign, "channels": {"/../../x": {}}}
    journals.rewrite(pendulum_copy, row, replace(start, campaign=campaign))
    with pytest.raises(foldtrack.InputError, match="no name for a channel"):
        foldtrack.open_run(pendulum_copy)
