"""Batches of real processes, here and on a cluster."""

import csv
import errno
import json
import shutil
from pathlib import Path

import pytest

import foldtrack
from foldtrack import InputError
from foldtrack.batch.plan import plan
from foldtrack.batch.running import Batch
from foldtrack.logs.journal import JOURNAL_NAME, JournalWriter
from foldtrack.protocols.events import Notice
from tests import journals

# Says from where it was loaded, and kills its own process in mid-run while a file tells it to.
PLANT = """\
import os, signal
from beside import Pendulum

class Mortal(Pendulum):
    poison = ""
    blow = "SIGKILL"
    _steps = 0

    def initial_state(self):
        print("loaded from", __file__)
        return super().initial_state()

    def advance(self, *arguments):
        self._steps += 1
        if self._steps == 5000 and os.path.exists(self.poison):
            os.kill(os.getpid(), signal.Signals[self.blow])
        return super().advance(*arguments)
"""
ONCE = """\
import os, pathlib, signal, sys
from foldtrack.logs import journal
from foldtrack.wiring import derived
from foldtrack.sim.plants.pendulum import Pendulum

mark = pathlib.Path(__file__).with_name("killed")
if sys.argv[0].endswith("worker.py") and not mark.exists():
    {} = lambda *_: (mark.touch(), os.kill(os.getpid(), signal.SIGKILL))
"""


@pytest.fixture
def mortal(tmp_path):
    (tmp_path / "mortal.py").write_text(PLANT)
    (tmp_path / "beside.py").write_text("from foldtrack.sim.plants.pendulum import Pendulum")
    return {"plant.model": f"{tmp_path / 'mortal.py'}:Mortal"}


def mortal_campaign(folder, function):
    """A short campaign whose first run is killed when it calls this of `foldtrack.logs`."""
    (folder / "once.py").write_text(ONCE.format(function))
    (folder / "once.toml").write_text('plant.model = "once.py:Pendulum"\nstop.points = 2')
    return str(folder / "once.toml")


def execute(members, directory, **options):
    batch = Batch(members, directory, **options)
    batch.execute()
    return list(batch.progress.values())


@pytest.mark.long
def test_a_killed_run_spares_the_others_and_alone_is_resumed(tmp_path, mortal, monkeypatch):
    poison, out = tmp_path / "poison", tmp_path / "out"
    poison.touch()
    members = plan(["pendulum"], mortal, [f"plant.poison={poison},-1.x"])
    killed, spared = execute(members, out, jobs=1)
    assert (killed.status, spared.status) == ("failed", "finished")
    assert "signal 9" in killed.reason
    assert [note.read_text() for note in out.glob("*.failed")] == [killed.reason]
    journal = out / members[1].name / "journal.sqlite"
    written = journal.stat().st_mtime_ns

    poison.unlink()
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "new"))  # the batch itself names the plant
    assert [run.status for run in execute(members, out)] == ["finished", "finished"]
    assert journal.stat().st_mtime_ns == written
    assert not list(out.glob("*.failed"))
    assert foldtrack.open_run(out / members[0].name).summary["sessions"] == 2
    with (out / "folds.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["run"] for row in rows] == [member.name for member in members]
    assert rows[1]["plant.poison"] == "'-1.x"
    assert [float(row["forcing_amplitude"]) for row in rows] == pytest.approx([4.486e-3] * 2, 0.01)

    # A command that names one run leaves the other in the batch, and a changed one is refused.
    execute(members[1:], out)
    assert len(json.loads((out / "batch.json").read_text())["runs"]) == 2
    changed = plan(["pendulum"], {**mortal, "control.gain": 4}, [f"plant.poison={poison}"])
    with pytest.raises(InputError, match=r"was run with another control\.gain;"):
        execute(changed, out)


@pytest.mark.parametrize("method", ["__init__", "_prepare", "append"])
@pytest.mark.long
def test_a_run_killed_before_its_first_record_starts_afresh(tmp_path, method):
    members, out = (
        plan([mortal_campaign(tmp_path, f"journal.JournalWriter.{method}")], {}),
        tmp_path / "out",
    )
    assert "signal 9" in execute(members, out)[0].reason
    (run,) = execute(members, out)
    assert (run.status, run.points) == ("finished", 2)


@pytest.mark.long
def test_a_run_killed_after_its_end_still_gets_its_files(tmp_path):
    members, out = plan([mortal_campaign(tmp_path, "derived._draw")], {}), tmp_path / "out"
    (run,) = execute(members, out)
    assert (run.status, "signal 9" in run.reason) == ("failed", True)

    figure = out / "once/diagram.png"
    figure.mkdir()
    (run,) = execute(members, out)
    assert (run.status, "diagram.png could not be written" in run.reason) == ("failed", True)

    figure.rmdir()
    (run,) = execute(plan([str(tmp_path / "once.toml")], {"rig.watchdog": 1}), out)
    assert (run.status, figure.is_file()) == ("finished", True)
    assert foldtrack.open_run(out / "once").summary["sessions"] == 1


def test_a_signal_to_one_runs_process_stops_it_cleanly(tmp_path, mortal):
    blow = {"plant.poison": str(tmp_path), "plant.blow": "SIGQUIT", "continuation.passes": 9999}
    (run,) = execute(plan(["pendulum"], mortal | blow), tmp_path / "out")
    assert (run.status, run.reason) == ("stopped", "interrupted by SIGQUIT")


@pytest.mark.parametrize(
    ("name", "cause"), [("thesis.tex", "is not empty"), ("batch.json", "is damaged")]
)
def test_a_directory_that_holds_something_else_is_left_alone(tmp_path, name, cause):
    (tmp_path / name).write_text('{"format": 1, "runs": [{"name": "..", "settings": {}}]}')
    with pytest.raises(InputError, match=cause):
        execute(plan(["pendulum"], {}), tmp_path)
    assert [path.name for path in tmp_path.glob("[!.]*")] == [name]


@pytest.fixture
def scheduler(tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "elsewhere",
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.long
def test_a_cluster_gets_its_files_by_message_and_gives_the_local_result(
    tmp_path, mortal, scheduler
):
    members, out = plan(["pendulum"], {**mortal, "stop.points": 3}), tmp_path / "out"
    (run,) = execute(members, out, scheduler=scheduler)
    assert run.status == "finished"
    assert run.output.startswith(f"loaded from {tmp_path / 'elsewhere'}")
    local = foldtrack.run(members[0].campaign, tmp_path / "local")
    assert (out / "pendulum/branch.csv").read_bytes() == (
        local.directory / "branch.csv"
    ).read_bytes()
    assert foldtrack.open_run(out / "pendulum").campaign == members[0].campaign


@pytest.mark.long
def test_a_run_on_a_cluster_stops_comes_home_and_resumes(tmp_path, scheduler):
    members = plan(["pendulum"], {"rig.clock": "real"})
    reached = 0.0
    for sessions in (1, 2):
        batch = Batch(members, tmp_path / "out", scheduler)

        def stop_once_it_moves(batch=batch, reached=reached):
            if batch.progress["pendulum"].rig_seconds > reached:
                batch.stop("enough")

        batch.execute(stop_once_it_moves)
        summary = foldtrack.open_run(tmp_path / "out/pendulum").summary
        assert (summary["status"], summary["reason"]) == ("stopped", "enough")
        assert summary["sessions"] == sessions
        reached = summary["rig_seconds"]


def test_a_failed_delivery_spares_the_old_journal_and_its_log(tmp_path, monkeypatch):
    cluster = pytest.importorskip("foldtrack.batch.cluster")
    (tmp_path / "live").mkdir()
    writer = JournalWriter(tmp_path / "live" / JOURNAL_NAME)
    writer.append([Notice(kind="warning", text="only in the log")])
    killed = shutil.copytree(tmp_path / "live", tmp_path / "killed")
    writer.close()

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "the disk is full")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="full"):
        patch.setattr(Path, "open", full)
        cluster._deliver({JOURNAL_NAME: b"new"}, killed)
    assert len(journals.records(killed)) == 1

    cluster._deliver({JOURNAL_NAME: cluster._gather(killed)[JOURNAL_NAME]}, tmp_path / "sent")
    assert len(journals.records(tmp_path / "sent")) == 1


def test_a_wrong_scheduler_address_leaves_nothing_behind(tmp_path):
    pytest.importorskip("distributed")
    with pytest.raises(InputError, match="no Dask scheduler answers"):
        execute(plan(["pendulum"], {}), tmp_path / "out", scheduler="tcp://127.0.0.1:port")
    assert not (tmp_path / "out").exists()
