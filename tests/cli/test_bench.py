"""`check --drive`, on a card whose sensors are wired in several ways."""

import re

import numpy as np
import pytest
from typer.testing import CliRunner

from foldtrack.campaigns.render import render_campaign
from foldtrack.cli.main import build_app
from tests.rigs import late_card

pytestmark = pytest.mark.usefixtures("no_figures")


class Wired(late_card.LateCard):
    """Further habits: an `offset`, a `hum`, an `unplugged` signal, and `swapped` cables."""

    def exchange(self, outputs):
        found, habits = super().exchange(outputs), self.habits
        with open(f"{self.campaign.name}.sent", "a") as file:
            print(abs(outputs.forcing + outputs.command).max(), file=file)
        times = (self.bench.samples + np.arange(len(found["force"]))) / late_card.RATE
        if name := habits.get("unplugged"):
            found[name] = self.bench.random.normal(0, 0.002, len(times))
        found["velocity"] += habits.get("hum", 0) * np.sin(2 * np.pi * 50 * times)
        found["response"] += habits.get("offset", 0)
        if habits.get("swapped"):
            found["response"], found["force"] = found["force"], found["response"]
        return found


def check(folder, habits, *words, **keys):
    """The exit status, the lines, and the largest drive that the card put out."""
    campaign = late_card.campaign(folder / "run", habits, rig__driver=f"{__file__}:Wired", **keys)
    (path := folder / "bench.toml").write_text(render_campaign(campaign), encoding="utf-8")
    result = CliRunner().invoke(build_app(), ["check", str(path), "--seconds", "1", *words])
    sent = folder / "run.sent"
    return result.exit_code, result.output, np.loadtxt(sent).max() if sent.exists() else None


def row(output, label):
    return re.search(rf"^{label} +(.*)", output, re.MULTILINE)[1]


def test_without_the_option_nothing_is_driven(tmp_path):
    status, output, drive = check(tmp_path, {})
    assert (status, drive) == (0, None) and "add --drive" in output


def test_a_sound_bench_is_described_and_found_ready(tmp_path):
    status, output, drive = check(tmp_path, {"delays": [24], "offset": 3, "hum": 0.01}, "--drive")
    assert status == 0 and output.endswith("The bench is ready for a run.\n")
    assert 0 < drive <= 0.05 * 50
    offset, noise = re.match(r"offset (\S+), noise (\S+) rms", row(output, "response")).groups()
    assert (float(offset), float(noise)) == pytest.approx((3, 0.002), rel=0.1)
    for name, way in {"response": "with", "velocity": "with", "wire": "against"}.items():
        assert row(output, name).endswith(f"it moves {way} the drive")
    assert float(row(output, "delay").split()[0]) == pytest.approx((8 + 24) / 0.8, abs=4)


def test_swapped_cables_are_named(tmp_path):
    status, output, _ = check(tmp_path, {"swapped": True}, "--drive", forcing__measured_by="force")
    assert status == 1 and "not ready" in output
    assert "while force rings; see whether their cables are swapped" in row(output, "PROBLEM")


@pytest.mark.parametrize("name", ["response", "force"])
def test_an_unplugged_sensor_is_told_from_the_others_at_a_small_drive(tmp_path, name):
    habits = {"unplugged": name}
    status, output, drive = check(tmp_path, habits, "--drive", forcing__measured_by="force")
    assert status == 1 and round(drive, 9) <= 0.05 * 50
    assert output.count("does not answer") == output.count("PROBLEM") == 1
    assert row(output, "PROBLEM").startswith(f"{name} must answer")


def test_a_stream_that_breaks_off_is_a_problem(tmp_path):
    status, output, _ = check(tmp_path, {"drops": [3000]}, "--drive")
    assert status == 1 and "the stream broke off" in output


def test_a_rotation_is_refused():
    result = CliRunner().invoke(build_app(), ["check", "pendulum", "--drive"])
    assert "not a rotation" in str(result.exception) + result.output
