"""A run in its own process, and what can happen to it there."""

import json
import signal
import subprocess
from contextlib import contextmanager

import pytest

import foldtrack
from foldtrack.logs.replay import replay
from tests.support import cli, command_line


@contextmanager
def endless(directory, *more):
    """A run that has found a few points."""
    words = command_line(
        "run", "pendulum", "--out", directory, "--set=continuation.passes=9999", *more
    )
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert any(line.startswith("point 2") for line in process.stdout)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_signals_end_the_run_cleanly_however_often_they_come(tmp_path, name):
    with endless(tmp_path) as process:
        for _ in range(3):
            process.send_signal(getattr(signal, name))
        assert process.communicate(timeout=60)[1] == ""
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (process.returncode, summary["status"]) == (130, "stopped")
    assert summary["reason"] == f"interrupted by {name}"


def test_a_closed_output_ends_the_run_cleanly(tmp_path):
    with endless(tmp_path) as process:
        process.stdout.close()
        assert (process.wait(60), process.stderr.read()) == (1, "")
    assert foldtrack.open_run(tmp_path).summary["reason"] == "the output was closed"


def test_a_killed_run_is_seen_dead_and_resumes(tmp_path):
    with endless(tmp_path) as process:
        assert foldtrack.open_run(tmp_path).summary["status"] == "running"
        process.kill()
    assert cli("status", tmp_path).stdout.startswith("failed: the process died")
    before = foldtrack.open_run(tmp_path).summary["points"]
    assert before >= 3
    assert cli("resume", tmp_path, "--set", f"stop.points={before + 2}").returncode == 0
    assert cli("replay", tmp_path).stdout.startswith("identical")


@pytest.mark.long
def test_pause_resume_and_stop(tmp_path):
    with endless(tmp_path) as process:
        second = cli("resume", tmp_path)
        assert (second.returncode, "another process" in second.stderr) == (2, True)
        assert cli("pause", tmp_path).stdout == "paused\n"
        status = json.loads(cli("status", tmp_path, "--json").stdout)
        assert (status["status"], status["alive"]) == ("paused", True)
        assert foldtrack.open_run(tmp_path).summary["points"] == status["points"]
        assert cli("resume", tmp_path).stdout == "released\n"
        assert cli("stop", tmp_path).stdout.startswith("stopped")
        process.communicate(timeout=60)
    assert process.returncode == 1
    assert status.keys() == json.loads((tmp_path / "summary.json").read_text()).keys()
    assert replay(tmp_path).difference == ""
    assert cli("stop", tmp_path).returncode == 2


def test_on_finish_gets_the_facts_as_text(tmp_path):
    name = "$(touch pwned); `touch pwned`"
    say = 'printf "%s" "$FOLDTRACK_STATUS $FOLDTRACK_POINTS $FOLDTRACK_NAME" > said'
    result = cli(
        "run",
        "pendulum",
        "--set=stop.points=2",
        f'--set=name="{name}"',
        "--on-finish",
        say,
        cwd=tmp_path,
    )
    assert result.returncode == 0
    assert result.stdout.endswith("files are in runs/pendulum\n")
    assert {path.name for path in tmp_path.iterdir()} == {"runs", "said"}
    assert (tmp_path / "said").read_text() == f"finished 2 {name}"


def test_on_finish_also_tells_of_a_rig_that_is_not_there(tmp_path):
    port = f"--set=rig.port={tmp_path / 'absent'}"
    result = cli("run", "pendulum", port, "--on-finish", "echo $FOLDTRACK_STATUS", cwd=tmp_path)
    assert (result.returncode, result.stdout) == (2, "failed\n")


def test_bad_input_creates_nothing(tmp_path):
    result = cli("run", "pendulum", "--set", "plant.length=-1", cwd=tmp_path)
    assert (result.returncode, "plant.length" in result.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def test_the_version_is_shown():
    assert cli("--version").stdout == f"foldtrack {foldtrack.__version__}\n"
