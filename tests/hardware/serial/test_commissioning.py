import random

import pytest
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo
from typer.testing import CliRunner

from foldtrack import InputError, load_campaign
from foldtrack.cli.main import build_app
from foldtrack.hardware.serial.commissioning import measured_rate, sensor_noise
from foldtrack.protocols.campaign import count_size
from tests.hardware.devices import emulator


def cli(*arguments):
    return CliRunner().invoke(build_app(), arguments, catch_exceptions=False)


def check(port):
    return cli("check", "pendulum", "--set", f"rig.port={port}", "--seconds", "1")


def test_check_measures_a_rig_without_arming_it():
    with emulator(load_campaign("pendulum", {"noise.sensor": 0.01})) as (port, events):
        result = check(port)
    rows = {line[:13].strip(): line[14:] for line in result.output.splitlines()}
    assert (result.exit_code, events) == (0, ["listening"])
    assert rows["handshake"].startswith("foldtrack emulator")
    assert float(rows["sensor noise"].split()[0]) == pytest.approx(0.01, rel=0.4)
    assert float(rows["round trip"].split()[0]) > 0


def test_check_fails_on_a_lossy_line():
    with emulator(load_campaign("pendulum"), drop=0.5) as (port, _):
        result = check(port)
    assert result.exit_code == 1
    assert "samples were lost; check the cable" in result.output


def test_check_needs_hardware():
    with pytest.raises(InputError, match="names no hardware; add --set"):
        cli("check", "pendulum")


def test_noise_is_told_from_motion_across_gaps_and_the_counters_wrap():
    campaign, dice = load_campaign("pendulum", {"rig.counter_bits": 16}), random.Random(0)
    counts = [round(500 * n + 0.5 * n * n + dice.gauss(0, 20)) % 2**16 for n in range(4000)]
    counts[100] = None
    assert sensor_noise(campaign, counts) == pytest.approx(20 * count_size(campaign), rel=0.05)


def test_a_hiccup_does_not_bias_the_rate():
    arrivals = [(max(n, 20) / 192, n + 1) for n in range(200)]
    assert measured_rate(arrivals) == pytest.approx(192)


def test_ports_lists_what_is_plugged_in_or_says_what_to_try(monkeypatch):
    monkeypatch.setattr("foldtrack.hardware.cards.CARDS", {})
    board = ListPortInfo("/dev/ttyACM7", skip_link_detection=True)
    board.description = "Uno\x1b"
    monkeypatch.setattr(list_ports, "comports", lambda: [board])
    assert cli("ports").output == "/dev/ttyACM7  Uno\n"
    monkeypatch.setattr(list_ports, "comports", list)
    assert "foldtrack emulate" in cli("ports").output


@pytest.mark.parametrize("option", [("--corrupt", "2"), ("--latency", "nan"), ("--boot", "-1")])
def test_emulate_refuses_impossible_faults(option):
    result = cli("emulate", "pendulum", *option)
    assert (result.exit_code, option[0] in result.output) == (2, True)
