"""Hardware beside simulations: `foldtrack batch`, and `foldtrack run --twin`."""

import json
import os
import signal
import subprocess
import sys

import pytest
from rich.text import Text

from foldtrack import InputError, load_campaign, open_run
from foldtrack.batch.plan import plan
from foldtrack.batch.progress import Progress
from foldtrack.batch.running import Batch
from foldtrack.cli.batch_display import showing
from foldtrack.cli.twin import drive_with_twin
from foldtrack.logs.liveness import is_alive
from tests.support import cli, until

# A lab's driver, with more friction than its model. It notes when it is armed, and how nicely.
DRIVER = """\
import os
from pathlib import Path
from foldtrack import load_campaign
from foldtrack.sim.rig import SimulatedRig

ARMED = Path(__file__).with_name("armed")

class Daq(SimulatedRig):
    def __init__(self, campaign):
        super().__init__(load_campaign(campaign, {"plant.damping": 0.165}))

    async def arm(self, parameters):
        await super().arm(parameters)
        ARMED.write_text(str(os.nice(0)))

    async def disarm(self):
        ARMED.unlink(missing_ok=True)
        await super().disarm()

class Quick(Daq):
    async def read(self):
        self._epoch = -1e9  # every sample is overdue
        return await super().read()
"""
TURNS = """
class Turns(Quick):
    def note(self, text):
        with ARMED.with_name("turns").open("a") as file:
            file.write(text)

    async def arm(self, parameters):
        assert self._campaign.seed != 2
        await super().arm(parameters)
        self.note(f"({self._campaign.seed}")

    async def disarm(self):
        self.note(")" * ARMED.exists())
        await super().disarm()
"""
MODEL = """\
import os
from pathlib import Path
from foldtrack.sim.plants.pendulum import Pendulum

class Model(Pendulum):
    _steps = 0

    def advance(self, *arguments):
        self._steps += 1
        if self._steps == 2:  # loading a campaign takes one step, and only a run takes more
            Path(__file__).with_name("simulating").write_text(str(os.nice(0)))
        return super().advance(*arguments)
"""


@pytest.fixture
def lab(tmp_path):
    (tmp_path / "daq.py").write_text(DRIVER)
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "rig.toml").write_text('plant.model = "pendulum"\nrig.driver = "daq.py:Daq"')
    (tmp_path / "sim.toml").write_text('plant.model = "model.py:Model"\nrig.clock = "real"')
    return tmp_path


@pytest.mark.parametrize(
    ("number", "status", "reason"),
    [
        (signal.SIGINT, 130, "interrupted by SIGINT"),
        (signal.SIGTERM, 130, "interrupted by SIGTERM"),
        (signal.SIGKILL, -9, "the process that started it died"),
    ],
)
@pytest.mark.long
def test_hardware_skips_the_queue_and_is_disarmed_however_the_batch_ends(
    lab, number, status, reason
):
    arguments = ["batch", "sim.toml", "sim.toml", "rig.toml", "--jobs", "1", "--out", "out"]
    command = [sys.executable, "-m", "foldtrack", *arguments]
    marks = lab / "armed", lab / "simulating"
    with subprocess.Popen(command, cwd=lab, stdout=subprocess.PIPE, text=True) as batch:
        try:
            until(lambda: all(mark.exists() and mark.read_text() for mark in marks))
            nice = os.nice(0)
            assert [int(mark.read_text()) for mark in marks] == [nice, min(nice + 10, 19)]
        finally:
            batch.send_signal(number)
        printed = batch.communicate()[0]
    assert batch.returncode == status
    assert status < 0 or "Runs: 1 not started, 2 stopped." in printed
    for name in ("rig", "sim"):
        until(lambda name=name: not is_alive(lab / "out" / name))
        summary = open_run(lab / "out" / name).summary
        assert (summary["status"], summary["reason"]) == ("stopped", reason)
    assert not (lab / "armed").exists()
    assert not (lab / "out/sim-2").exists()


def test_a_pipe_gets_a_line_for_each_change(capsys):
    runs = {"a": Progress()}
    with showing(lambda: runs) as show:
        for status in ("waiting", "running", "running", "finished", "finished"):
            runs["a"] = Progress(status, points=2, rig_seconds=61, parameter="load", folds=(0.5,))
            show()
    assert capsys.readouterr().out.splitlines() == [
        f"a: {status}, 2 points, rig time 0:01:01, folds at load 0.5"
        for status in ("running", "finished")
    ]


def test_a_terminal_gets_a_table_in_which_text_stays_text(capsys, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    runs = {"a": Progress("failed", points=2, parameter="[bold]", folds=(0.5,))}
    with showing(lambda: runs) as show:
        show()
    last = Text.from_ansi(capsys.readouterr().out.splitlines()[-1]).plain
    assert last.split() == ["a", "failed", "2", "0:00:00", "folds", "at", "[bold]", "0.5"]


@pytest.mark.long
def test_a_twin_shows_that_the_rig_has_a_tenth_more_friction(lab, capsys):
    campaign = load_campaign("pendulum", {"rig.driver": f"{lab}/daq.py:Quick"})
    assert drive_with_twin(campaign, lab / "out", None) == 0
    (fold,) = json.loads((lab / "out/twin.json").read_text())["folds"]
    # The forcing at the fold just makes up for friction, so it grows in proportion.
    assert (fold["twin"], fold["measured"]) == pytest.approx((4.486e-3, 1.1 * 4.486e-3), rel=0.01)
    assert f"twin {fold['twin']:.5g} m, difference +0.0004" in capsys.readouterr().out
    assert (lab / "out/twin.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('plant.model = "duffing"', "beside hardware"),
        (
            'rig.port = "x"\nlimits.command = 1\nforcing = {amplitude=1, frequency=1}',
            "needs a model",
        ),
    ],
)
def test_a_twin_needs_hardware_and_a_model(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text)
    with pytest.raises(InputError, match=cause):
        drive_with_twin(load_campaign(tmp_path / "c.toml"), tmp_path / "out", None)
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_runs_on_one_rig_take_turns_until_one_fails(lab):
    (lab / "daq.py").write_text(DRIVER + TURNS)
    changes = {"rig.driver": f"{lab}/daq.py:Turns", "stop.points": 2}
    batch = Batch(plan([str(lab / "rig.toml")], changes, seeds=4), lab / "out")
    batch.execute()
    assert [run.status for run in batch.progress.values()] == [
        *["finished"] * 2,
        "failed",
        "waiting",
    ]
    assert (lab / "turns").read_text() == "(0)(1)"


@pytest.mark.long
def test_a_batch_starts_from_a_point_of_an_earlier_run(tmp_path, pendulum):
    words = "--from", pendulum.directory, "--at", 3, "--set", "stop.points=2", "--out", tmp_path
    assert cli("batch", "pendulum", *words).returncode == 0
    first = open_run(tmp_path / "pendulum").branch["forcing_amplitude"][0]
    assert first == pytest.approx(pendulum.branch["forcing_amplitude"][3])
