"""The sound card's driver on the real clock, through PortAudio and a JACK server of its own.

PortAudio stays out of this process, as it would hang on to a server that has gone.
"""

import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import foldtrack
from foldtrack.hardware.cards import audio
from tests import support
from tests.firmware.conftest import require
from tests.hardware.cards import spring
from tests.hardware.cards.jack_rig import RATE, JackRig

CARD = """
rig = { port = "audio://plant", sample_rate = 8000 }
response = { source = "2", unit = "mm", sensitivity = 0.1 }
drive = { source = "1", unit = "V", sensitivity = 0.1 }
"""
FORCE = 'channels.force = { source = "1", unit = "N", sensitivity = 0.1 }\n'
# Each recovery from a dropout takes up to a minute.
SECONDS = 900


@pytest.fixture
def rig(monkeypatch):
    require(shutil.which("jackd"), "jackd2 and libportaudio2")
    monkeypatch.setenv("JACK_DEFAULT_SERVER", name := f"foldtrack-{os.getpid()}")
    rig = JackRig(name)
    yield rig
    rig.stop()


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "card.toml").write_text(CARD + spring.RESPONSE)
    return path


def measured(path):
    with spring.running(path) as process:
        spring.summary_of(path, process, SECONDS)
    return foldtrack.open_run(path.parent / "run")


@pytest.mark.long
def test_seven_lines_measure_a_response_with_two_folds(rig, path):
    spring.check_response(measured(path), degrees=15.0)
    assert (rig.spring.is_silent(), rig.stray) == (True, False)
    assert " mm" in (path.parent / "terminal").read_text()


@pytest.mark.long
def test_a_backbone(rig, path):
    path.write_text(CARD + FORCE + spring.BACKBONE)
    spring.check_backbone(measured(path))
    assert rig.spring.is_silent()


@pytest.mark.long
def test_a_dropout_and_a_pulled_cable_are_survived_and_ctrl_c_ends_in_silence(rig, path):
    sent = rig.spring.sent
    with spring.running(path) as process:
        for mishap in (lambda: setattr(rig, "stall", 0.3), lambda: rig.freeze(1.5)):
            support.until(rig.spring.is_driven)
            since = len(sent)
            mishap()
            support.until(lambda since=since: sent[since:].count(0) > RATE / 20)
            since = len(sent)
            support.until(lambda since=since: np.count_nonzero(sent[since:]) > RATE / 2)
        process.send_signal(signal.SIGINT)
        summary = spring.summary_of(path, process)
    assert (summary["status"], summary["sessions"] >= 3) == ("stopped", True), summary["reason"]
    support.until(rig.spring.is_silent)


@pytest.mark.long
@pytest.mark.parametrize(
    ("gain", "reason"), [(1000.0, '"2" of [response] is overloaded'), (0.0, "sensor")]
)
def test_an_overload_or_a_pulled_sensor_ends_the_run_in_silence(gain, reason, rig, path):
    with spring.running(path) as process:
        support.until(rig.spring.is_driven)
        rig.spring.gain = gain
        assert reason in spring.summary_of(path, process)["reason"]
    support.until(rig.spring.is_silent)
    assert max(map(abs, rig.spring.sent)) < 10


STARVED = """
import sys, time, numpy as np, foldtrack
from foldtrack.hardware.cards.audio import SoundCard
from foldtrack.rig import LinkLost
card = SoundCard(foldtrack.load_campaign(sys.argv[1]))
card.open()
try:
    card._transfer(np.full(2048, 0.25), True)
    time.sleep(1)
    while True:
        card._transfer(np.full(4096, 0.5), False)
except LinkLost as error:
    time.sleep(0.5)
    print(error)
card.close()
"""


def test_a_queue_that_has_run_dry_stays_silent_before_anybody_turns_it_off(rig, path):
    said = subprocess.check_output([sys.executable, "-c", STARVED, path], text=True, timeout=60)
    assert "ran out of outputs" in said or "dropped samples" in said
    assert set(rig.spring.sent) == {0.0, 2.5}
    assert rig.spring.is_silent()


DECLARED = """
import sys, foldtrack, sounddevice
from foldtrack.hardware.cards.audio import SoundCard
for estimate in (sounddevice.Stream.latency, (0.01, 0.02), (0.1, 0.15)):
    sounddevice.Stream.latency = estimate
    card = SoundCard(foldtrack.load_campaign(sys.argv[1]))
    card.open()
    print(card.converter_delay or 0)
    card.close()
"""


def test_only_a_long_and_credible_estimate_of_the_delay_is_declared_less_a_period(rig, path):
    said = subprocess.check_output([sys.executable, "-c", DECLARED, path], text=True, timeout=60)
    assert [*map(float, said.split())] == pytest.approx([0, 0, RATE * (0.25 - 1 / 12)])


def test_ports_lists_a_card_and_check_drives_nothing(rig, path):
    (line,) = (line for line in support.cli("ports").stdout.splitlines() if "://plant" in line)
    assert line == '"audio://plant, JACK Audio Connection Kit"  2 in, 2 out, 8000 Hz'
    assert support.cli("check", path, "--set", f"rig.port={line.split('  ')[0]}").returncode == 0
    assert not any(rig.spring.sent)


@pytest.mark.parametrize(
    ("setting", "complaint"),
    [
        ("rig.port=audio://no-such-card", "take a name from `foldtrack ports`"),
        ("response.source=3", 'plant has no input "3", only 2'),
        ("rig.sample_rate=48000", "try rig.sample_rate = 8000"),
        ("limits.command=11", "the card's output ends at 10 V"),
    ],
)
def test_a_campaign_that_does_not_suit_the_card_is_refused(setting, complaint, rig, path):
    result = support.cli("check", path, "--set", setting)
    assert (result.returncode, "Traceback" in result.stderr) == (2, False)
    assert complaint in result.stderr


@pytest.mark.parametrize(
    ("error", "command"),
    [(ImportError, '-m pip install "sounddevice"'), (OSError, "apt-get install libportaudio2")],
)
def test_a_missing_package_or_library_gets_its_command(error, command, path, monkeypatch):
    def absent(name):
        raise error(name)

    card = audio.SoundCard(foldtrack.load_campaign(path))
    monkeypatch.setattr("importlib.import_module", absent)
    with pytest.raises(foldtrack.InputError, match=command):
        card.open()
