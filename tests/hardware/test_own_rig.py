"""A lab's own Rig class: loading it, and the conformance test."""

from pathlib import Path

import pytest

from foldtrack import InputError, load_campaign, run
from foldtrack.hardware import conformance
from foldtrack.hardware.connect import hardware_rig
from foldtrack.rig import check_conformance
from tests.hardware.devices import emulator

EXAMPLE = Path(__file__).parents[2] / "examples" / "daq_rig.toml"


@pytest.fixture(autouse=True)
def busy_machine(monkeypatch):
    """These run on the real clock, where other tests may take the processor for a while."""
    monkeypatch.setattr(conformance, "_RATE_TOLERANCE", 0.2)
    monkeypatch.setattr(conformance, "_FREQUENCY_STEP", 2.0)


def variant(tmp_path, old, new):
    source = EXAMPLE.with_suffix(".py").read_text()
    assert old in source
    (tmp_path / "mine.py").write_text(source.replace(old, new))
    return load_campaign(EXAMPLE, {"rig.driver": f"{tmp_path}/mine.py:DaqRig", "rig.watchdog": 1.5})


def test_the_example_conforms():
    assert check_conformance(load_campaign(EXAMPLE, {"rig.watchdog": 1.5}), seconds=0.7) is None


def test_counts_that_are_not_whole_end_a_run_at_once(tmp_path):
    summary = run(variant(tmp_path, "round(card.read()", "(card.read()"), tmp_path / "run").summary
    assert (summary["status"], summary["periods"]) == ("failed", 0)
    assert "whole numbers" in summary["reason"]


async def test_counts_may_come_in_a_numpy_array(tmp_path):
    array = '__import__("numpy").array([-1, 5], "int32")'
    rig = hardware_rig(variant(tmp_path, "await self._samples.get()", f"Samples(0, {array})"))
    counts = (await rig.read()).counts
    assert (counts, [type(count) for count in counts]) == ([2**32 - 1, 5], [int, int])


def test_a_window_that_a_stall_spoils_is_timed_again(monkeypatch):
    rates = [90.0, 128.0, 100.0, 64.0]
    monkeypatch.setattr(conformance, "measured_rate", lambda arrivals: rates.pop(0))
    check_conformance(load_campaign(EXAMPLE, {"rig.watchdog": 1.5}), seconds=0)
    assert rates == []


@pytest.mark.long
def test_the_serial_rig_conforms():
    with emulator(load_campaign("pendulum"), lockstep=False) as (port, events):
        campaign = load_campaign("pendulum", {"rig.port": port, "rig.watchdog": 1.5})
        check_conformance(campaign, seconds=0.7)
    assert [event.split(",")[0] for event in events[1::2]] == [
        "disarmed: stop",
        "disarmed: watchdog",
    ]


@pytest.mark.parametrize(
    ("old", "new", "promise"),
    [
        ("Samples(sample,", "Samples(sample + 1,", "numbered from 0"),
        ("round(card.read()", "(card.read()", "whole numbers"),
        ("card.wait(1 /", "card.wait(3 /", "frequency × samples_per_period"),
        ("frequency * per_period", "2.0 * per_period", "change the sample rate"),
        ("waited > self._settings.watchdog", "False", "must turn its outputs off"),
    ],
)
@pytest.mark.long
def test_a_broken_promise_is_named(old, new, promise, tmp_path):
    with pytest.raises(AssertionError, match=promise):
        check_conformance(variant(tmp_path, old, new), seconds=0.7)


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("def disarm", "def halt", "DaqRig lacks disarm"),
        ("count_size(campaign)", "1 / 0", r"DaqRig\(campaign\) failed: ZeroDivisionError"),
    ],
)
def test_a_class_that_is_no_rig_is_refused(old, new, advice, tmp_path):
    with pytest.raises(InputError, match=advice):
        hardware_rig(variant(tmp_path, old, new))
