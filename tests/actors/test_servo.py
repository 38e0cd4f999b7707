"""The fast loop, judged by what the rig really suffered."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import foldtrack
from foldtrack.campaigns.render import render_campaign
from foldtrack.logs.replay import replay
from foldtrack.protocols.messages import Landed, Order, Overrange, Trace
from tests import journals, support
from tests.hardware.devices import servo_of
from tests.rigs import witnessed
from tests.rigs.witnessed import SAMPLES, SIZE

pytestmark = pytest.mark.usefixtures("no_figures")
LIMIT, PERIOD = 1.25 * SIZE, round(SAMPLES)
#: A period at which the sweep is half way up to the peak.
ON_THE_WAY = 270


def bench(folder, mishap=(), card="StillCard", **overrides):
    notes = json.dumps({**dict(mishap), "record": str(folder / "record")})
    level = dict(mishap).get("offset", 0) * SIZE
    keys = {
        "rig.driver": f"{witnessed.__file__}:{card}",
        "rig.sample_rate": witnessed.RATE,
        "rig.block": 14,
        "rig.latency": 42,
        "rig.resolution": SIZE / 5000,
        "forcing.amplitude": 1.0,
        "forcing.frequency": 38.0,
        "continuation.parameter": "frequency",
        "stop.parameter": [38.0, 43.6],
        "limits.frequency": [36, 48],
        "limits.command": 10,
        "limits.drive": 10,
        "limits.response": [level - LIMIT, level + LIMIT],
        "notes": notes,
        **{key.replace("__", "."): value for key, value in overrides.items()},
    }
    (folder / "empty.toml").write_text("")
    return foldtrack.load_campaign(folder / "empty.toml", keys)


def record_in(folder):
    drive, motion = abs(np.fromfile(folder / "record").reshape(-1, 2)).T
    return SimpleNamespace(drive=drive, motion=motion, on=np.flatnonzero(drive))


def suffered(folder, mishap=(), **overrides):
    run = foldtrack.run(bench(folder, mishap, **overrides), folder / "run")
    assert replay(run.directory).difference == ""
    return run.summary, record_in(folder)


def assert_ramps_down(rig):
    peaks = [rig.drive[rig.on[-1] - k * PERIOD :][:PERIOD].max() for k in (1, 2, 3, 4)]
    assert peaks[0] < 0.3 and max(np.diff(peaks)) < 0.3


def test_the_forcing_ramps_and_the_summary_says_how_near_the_limits_were(tmp_path):
    summary, rig = suffered(tmp_path, stop__points=2, channels__copy__range=[-2, 2])
    starts = [rig.drive[rig.on[0] + round(k * 2800 / 38) :][:60].max() for k in range(4)]
    assert starts == pytest.approx([0.25, 0.5, 0.75, 1.0], abs=0.03)
    assert_ramps_down(rig)
    near = summary["limits"]
    assert near["response"]["share"] == pytest.approx(rig.motion.max() / LIMIT, abs=0.01)
    assert near["channels.copy"]["share"] == pytest.approx(rig.motion.max() / SIZE / 2, abs=0.01)
    assert near["drive"]["share"] == pytest.approx(rig.drive.max() / 10, rel=0.03)
    assert (near["clamped_seconds"], summary["warnings"]) == (0, [])


def test_the_ramp_can_be_turned_off(tmp_path):
    _, rig = suffered(tmp_path, stop__points=1, start__ramp=False)
    assert rig.drive[:PERIOD].max() == pytest.approx(1.0, abs=0.01)


def test_forcing_and_command_together_keep_within_the_drives_limit(tmp_path):
    knock = {"knock": 0.2, "at": 160, "lasts": 1 / SAMPLES}
    summary, rig = suffered(tmp_path, knock, stop__points=7, limits__drive=1.6)
    assert 1.3 < rig.drive.max() <= 1.6 * (1 + 1e-6)
    assert summary["limits"]["clamped_seconds"] > 0


@pytest.mark.parametrize("phase", [0.0, 0.3, pytest.param(0.6, marks=pytest.mark.long)])
@pytest.mark.parametrize(("gain", "words"), [(0, "vanished"), (-1, "upside down")])
def test_a_sensor_that_fails_ends_the_run_within_a_few_periods(tmp_path, gain, words, phase):
    summary, rig = suffered(tmp_path, {"sensor": gain, "at": ON_THE_WAY + phase})
    assert f"the sensor's signal {'turned ' * bool(gain)}{words}" in summary["reason"]
    assert 0.4 * SIZE < rig.motion.max() < LIMIT
    assert rig.on[-1] / SAMPLES < ON_THE_WAY + 5


@pytest.mark.parametrize("gain", [0, -1])
def test_so_does_one_with_an_offset(tmp_path, gain):
    summary, rig = suffered(tmp_path, {"sensor": gain, "at": 150, "offset": 30})
    assert "sensor" in summary["reason"]
    assert (rig.motion.max() < LIMIT, rig.on[-1] / SAMPLES < 152) == (True, True)


def test_so_does_one_that_fails_while_the_rig_is_probed(tmp_path):
    summary, rig = suffered(tmp_path, {"sensor": 0, "at": 62})
    assert ("sensor" in summary["reason"], summary["points"]) == (True, 0)
    assert rig.motion.max() < LIMIT


@pytest.mark.long
@pytest.mark.parametrize(
    "mishap",
    [
        {"sensor": 0, "lasts": 0.8},
        *({"knock": size, "lasts": 1 / SAMPLES} for size in (0.4, -0.4)),
    ],
    ids=["passing fault", "knock", "opposite knock"],
)
def test_a_knock_or_a_passing_fault_is_recovered_from(tmp_path, mishap):
    summary, rig = suffered(tmp_path, {**mishap, "at": ON_THE_WAY})
    assert (summary["status"], len(summary["bifurcations"])) == ("finished", 2)
    assert rig.motion.max() < LIMIT


@pytest.mark.parametrize("gain", [-1, 3])
def test_the_guard_acts_before_a_runaway_passes_the_limit(tmp_path, gain):
    summary, rig = suffered(tmp_path, {"amplifier": gain, "at": ON_THE_WAY})
    assert summary["status"] == "failed"
    assert rig.motion.max() < LIMIT


def test_a_forcing_at_resonance_is_taken_off_before_the_limit(tmp_path):
    start = {"forcing__frequency": 40.3, "stop__parameter": [40.3, 43.6]}
    summary, rig = suffered(tmp_path, limits__response=[-0.3 * SIZE, 0.3 * SIZE], **start)
    assert "a limit is in the way at the start" in summary["reason"]
    assert 0.25 * SIZE < rig.motion.max() < 0.3 * SIZE


def test_a_channel_beyond_its_range_is_heeded_within_a_block(tmp_path):
    knock = {"knock": 0.6, "at": 120.1, "lasts": 1 / SAMPLES}
    _, rig = suffered(tmp_path, knock, stop__points=4, channels__copy__range=[-0.5, 0.5])
    beyond = int(np.argmax(rig.motion > 0.505 * SIZE))
    assert journals.records(tmp_path / "run", Overrange)
    assert not rig.drive[beyond + 14 + 42 + 6 :][:PERIOD].any()  # a block, and the loop's delay


def test_an_unstable_orbit_is_held_through_a_fit_that_overruns_by_ten_seconds(pendulum, tmp_path):
    unstable = pendulum.branch["rig_seconds"][pendulum.branch["mean"] < -3.7][0]
    run = support.run(tmp_path, faults=[{"kind": "stall", "at": unstable, "duration": 10}])
    gaps = np.diff([landed.sample for landed in journals.records(tmp_path, Landed)])
    assert gaps.max() >= 10 * 3 * 64
    assert (run.summary["status"], run.summary["losses"]) == ("finished", [])
    assert abs(support.amplitude_errors(run)).max() < 0.01
    assert replay(tmp_path).difference == ""


def test_an_order_that_was_given_before_an_alarm_is_dropped(pendulum, tmp_path):
    at = pendulum.branch["rig_seconds"][5]
    faults = [
        {"kind": "stall", "at": at, "duration": 10},
        {"kind": "kick", "at": at + 3, "size": 40},
    ]
    run = support.run(tmp_path, faults=faults, stop__points=8)
    assert (run.summary["status"], len(run.summary["losses"])) == ("finished", 1)
    late = [t for t in journals.records(tmp_path, Trace) if at + 6 < t.rig_seconds < at + 10]
    assert late and not any(np.frombuffer(trace.commands, "<f4").any() for trace in late)
    assert replay(tmp_path).difference == ""


def test_replay_takes_each_landing_from_the_journal(pendulum_copy):
    row, landed = journals.rows(pendulum_copy, Landed)[20]
    journals.rewrite(pendulum_copy, row, Landed(landed.order - 1, landed.sample))
    assert replay(pendulum_copy).difference.startswith("controller")


def is_gone(pid):
    stat = Path(f"/proc/{pid}/stat")
    return not stat.exists() or stat.read_text().rpartition(") ")[2].startswith("Z")


@pytest.fixture
def live(tmp_path):
    """A run on the real clock, once its rig is forced: its process, and the servo's id."""
    if sys.platform != "linux":
        pytest.skip("the servo's process is found through /proc")
    campaign = bench(tmp_path, card="Card", rig__watchdog=5, stop__points=1000)
    (tmp_path / "live.toml").write_text(render_campaign(campaign))
    out = tmp_path / "run"
    command = support.command_line("run", tmp_path / "live.toml", "--out", out)
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as host:
        try:
            support.until(lambda: (out / "events.jsonl").exists())
            support.until(lambda: len(journals.records(out, Trace)) > 10)
            yield host, servo_of(host)
        finally:
            host.kill()


@pytest.mark.parametrize("blow", ["SIGKILL", "SIGINT"])
def test_the_servo_winds_the_rig_down_and_leaves_when_the_run_goes(live, tmp_path, blow):
    host, servo = live
    host.send_signal(getattr(signal, blow))
    support.until(lambda: is_gone(servo))
    assert_ramps_down(record_in(tmp_path))
    host.wait(60)
    assert replay(tmp_path / "run").difference == ""


@pytest.mark.long
def test_the_servo_winds_the_rig_down_when_the_run_freezes(live, tmp_path):
    host, _ = live
    host.send_signal(signal.SIGSTOP)
    support.until(lambda: (tmp_path / "record").exists() and (tmp_path / "record").stat().st_size)
    assert_ramps_down(record_in(tmp_path))
    host.send_signal(signal.SIGCONT)
    support.until(lambda: foldtrack.open_run(tmp_path / "run").summary["sessions"] == 2)


def test_the_run_turns_the_outputs_off_when_its_servo_is_killed(live, tmp_path):
    host, servo = live
    os.kill(servo, signal.SIGKILL)
    assert host.wait(90) == 1
    assert len(record_in(tmp_path).drive) == 1  # by an `off` in a process that drove nothing
    assert (
        "another has turned the outputs off"
        in foldtrack.open_run(tmp_path / "run").summary["reason"]
    )


@pytest.mark.long
def test_a_branch_on_the_real_clock_has_its_folds_and_replays(tmp_path):
    run = foldtrack.run(bench(tmp_path, card="Card", rig__watchdog=5), tmp_path / "run")
    assert (run.summary["status"], len(run.summary["bifurcations"])) == ("finished", 2)
    orders = {order.number for order in journals.records(run.directory, Order)}
    assert [landed.order for landed in journals.records(run.directory, Landed)] == sorted(orders)
    assert replay(run.directory).difference == ""
