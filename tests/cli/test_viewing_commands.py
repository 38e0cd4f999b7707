"""watch, report, export and import, as a user calls them."""

import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import foldtrack
from foldtrack.cli.commands import results
from foldtrack.cli.main import build_app
from foldtrack.logs.journal import JournalWriter
from tests import support
from tests.invented import END, branch, start, write
from tests.results.bristol.test_record import entry, save
from tests.view.test_server import runs


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(line):
    result = CliRunner().invoke(build_app(), line.split(), catch_exceptions=False)
    assert result.exit_code == 0
    return [Path(path).as_posix() for path in result.stdout.splitlines()], result.stderr


def test_an_imported_record_is_reported_and_exported():
    save("sweep.mat", entry(1, without=["out"]), entry(2, without=["out"]))
    lines, warnings = call("import sweep.mat")
    assert lines == ["2 points imported into runs/sweep"]
    assert "`out` was not recorded" in warnings
    page, figure = call("report runs/sweep")[0]
    assert (page, figure) == ("runs/sweep/report.html", "runs/sweep/report-diagram.pdf")
    assert Path(figure).read_bytes().startswith(b"%PDF")
    assert b"/Type3" not in Path(figure).read_bytes()
    assert call("export runs/sweep")[0] == ["runs/sweep/export"]
    assert call("export runs/sweep --format MAT")[0] == ["runs/sweep/export.mat"]
    assert call("export runs/sweep --out data/s.npz")[0] == ["data/s.npz"]
    with np.load("data/s.npz") as archive:
        assert archive["points.response_amplitude"] == pytest.approx([1, 2])


def test_runs_that_cannot_share_a_diagram_get_one_each_and_damage_is_printed():
    write(Path("a"))
    write(Path("b"), start(rig={"winding": 1}), *branch(), END)
    with closing(sqlite3.connect("b/journal.sqlite")) as connection, connection:
        connection.execute("UPDATE events SET crc = 0 WHERE id = 3")
    journal = Path("b/journal.sqlite").read_bytes()
    paths, warnings = call("report a b --figures svg --out paper")
    names = ["comparison.html", "comparison-diagram.svg", "comparison-diagram-2.svg"]
    assert paths == [f"paper/{name}" for name in names]
    assert "fails its checksum" in warnings
    assert call("report a b --figures none")[0] == ["a/comparison.html"]
    assert "fails its checksum" in call("export b")[1]
    assert Path("b/journal.sqlite").read_bytes() == journal


def test_export_asks_for_one_run_of_a_batch():
    write(Path("batch/first"))
    Path("batch/batch.json").write_text("{}")
    with pytest.raises(foldtrack.InputError, match="is a batch; export one of the run"):
        call("export batch")


def test_the_raw_samples_of_a_real_run_end_on_its_last_orbit():
    run = foldtrack.run(foldtrack.load_campaign("pendulum", {"stop.points": 2}), "run")
    call("export run --format npz --samples all")
    with np.load("run/export.npz") as archive:
        response, orbit = archive["samples.response"], archive["orbits.response"][-1]
        assert archive["samples.rig_seconds"][:3] == pytest.approx(np.arange(3) / 192, abs=1e-9)
    periods = run.summary["periods"]
    assert len(response) // 64 == periods
    held = run.branch["periods"].sum().astype(int)  # the ramp follows
    turns = (response[64 * (held - 1) : 64 * held] - orbit) / (2 * np.pi)
    assert turns == pytest.approx(np.round(turns), abs=0.005)


def test_watch_waits_for_a_run_that_is_about_to_start(monkeypatch):
    steps = [
        lambda: None,
        Path("run").mkdir,
        lambda: JournalWriter(Path("run/journal.sqlite")).close(),
        lambda: write(Path("run")),
    ]
    clock = SimpleNamespace(perf_counter=lambda: 0, sleep=lambda _: steps.pop(0)())
    monkeypatch.setattr(results, "time", clock)
    monkeypatch.setattr("uvicorn.Server.run", lambda *_: None)
    monkeypatch.setattr("os.nice", lambda _: None, raising=False)
    (address,), said = call("watch run --port 0")
    assert ("127.0.0.1" in address, steps) == (True, [])
    assert "Waiting for a run to start in run" in said


def test_in_a_script_it_gives_up_in_time_and_never_waits_on_something_else(monkeypatch):
    waits = []
    clock = SimpleNamespace(perf_counter=lambda: sum(waits), sleep=waits.append)
    monkeypatch.setattr(results, "time", clock)
    Path("thesis.tex").touch()
    for place, patience in ((".", 0), ("typo", 30)):
        with pytest.raises(foldtrack.InputError, match="is not a foldtrack run"):
            call(f"watch {place}")
        assert sum(waits) == pytest.approx(patience, abs=0.3)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_watch_prints_its_address_first_and_ends_quietly_on_ctrl_c():
    write(Path("run"))
    command = [sys.executable, "-m", "foldtrack", "watch", "run", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            assert runs(server.stdout.readline().decode().strip())[0]["points"] == 30
            server.send_signal(signal.SIGINT)
            assert b"Traceback" not in server.communicate(timeout=60)[1]
            assert server.returncode == 130
        finally:
            server.kill()


def test_watch_takes_several_runs(monkeypatch):
    catalogs = []
    idle = SimpleNamespace(run=lambda _: None)
    monkeypatch.setattr("foldtrack.view.server.build_server", lambda c: catalogs.append(c) or idle)
    monkeypatch.setattr("os.nice", lambda _: None, raising=False)
    write(Path("a"))
    write(Path("b"))
    call("watch a b --port 0")
    assert [list(group) for group in catalogs[0].groups()] == [[0, 1]]


@pytest.mark.skipif(sys.platform == "win32", reason="limits the size of a file")
@pytest.mark.parametrize("name", ["x.npz", "x.html"])
def test_a_write_that_fails_names_its_file_and_exits_with_1(name):
    import resource

    write(Path("run"))
    words = "report" if name == "x.html" else "export", "run", "--out", name
    limited = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (1000, 1000))
    done = support.cli(*words, preexec_fn=limited)
    assert (done.returncode, done.stderr) == (1, f"foldtrack: {name}: File too large\n")
    assert [path.name for path in Path().iterdir()] == ["run"]
