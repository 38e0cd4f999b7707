"""Runs on shared drives, in archives and in other people's hands. These run on Windows too."""

import errno
import os
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import foldtrack
from foldtrack.cli.main import build_app
from foldtrack.logs import liveness, storage
from foldtrack.logs.access import read_only_uri
from foldtrack.logs.directory import claim
from foldtrack.logs.journal import JOURNAL_NAME, LOG_NAME, ROLLBACK_NAME, JournalWriter
from foldtrack.logs.replay import replay
from tests import support
from tests.invented import END, branch, start, write

pytestmark = pytest.mark.usefixtures("no_figures")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX users and mounts")
NOBODY = 65534


@pytest.fixture
def public():
    """Unlike `tmp_path`, a directory that another user can reach."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name)


@contextmanager
def unable_to_write(directory, hidden=()):
    for path in directory.iterdir():
        path.chmod(0 if path.name in hidden else 0o444)
    directory.chmod(0o555)
    user = os.geteuid()
    os.seteuid(user or NOBODY)  # root may write anything
    try:
        assert not os.access(directory, os.W_OK, effective_ids=True)
        yield
    finally:
        os.seteuid(user)
        directory.chmod(0o755)


@contextmanager
def live(directory):
    """A run of 30 points whose writer is still at it."""
    with claim(directory, new=True), closing(JournalWriter(directory / JOURNAL_NAME)) as writer:
        writer.append([start()])
        writer.append(branch())
        yield writer


def killed(directory, *names):
    """These files of such a run, as a kill leaves them."""
    directory.mkdir()
    with tempfile.TemporaryDirectory() as scratch, live(Path(scratch)):
        for name in names:
            shutil.copy(Path(scratch) / name, directory)
    return directory


def state(directory):
    summary = foldtrack.open_run(directory).summary
    return summary["status"], summary["points"], summary["warnings"]


def test_the_lock_tells_a_live_run_from_a_dead_one(tmp_path):
    with live(tmp_path):
        assert state(tmp_path) == ("running", 30, [])
    assert state(tmp_path) == ("failed", 30, [])


@posix
def test_that_needs_no_right_to_write(public):
    with live(public), unable_to_write(public):
        assert state(public) == ("running", 30, [])
    with unable_to_write(public):
        assert state(public) == ("failed", 30, [])


@posix
def test_where_the_lock_cannot_be_asked_a_journal_that_changes_is_alive(public):
    with live(public):
        with unable_to_write(public, hidden=[liveness.LOCK_NAME]):
            assert state(public)[0] == "running"
        for path in public.iterdir():
            os.utime(path, (0, 0))
        with unable_to_write(public, hidden=[liveness.LOCK_NAME]):
            assert state(public)[0] == "failed"


@posix
@pytest.mark.parametrize("index", [[], [f"{JOURNAL_NAME}-shm"]])
def test_a_killed_run_in_a_read_only_folder_is_read_whole(public, index):
    run = killed(public / "run", JOURNAL_NAME, LOG_NAME, *index)
    with unable_to_write(run):
        assert state(run) == ("failed", 30, [])
        assert "the process died" in foldtrack.open_run(run).summary["reason"]


@posix
@pytest.mark.parametrize("name", [JOURNAL_NAME, LOG_NAME])
def test_a_file_that_may_not_be_read_is_not_called_damaged(public, name):
    run = killed(public / "run", JOURNAL_NAME, LOG_NAME)
    refused = pytest.raises(foldtrack.InputError, match=r"may not read|-wal: Permission denied")
    with unable_to_write(run, hidden=[name]), refused:
        foldtrack.open_run(run)


def test_a_copy_without_the_log_gives_the_rest_and_names_the_file(tmp_path):
    run = killed(tmp_path / "run", JOURNAL_NAME)
    for _ in range(2):  # reading leaves an empty log
        summary = foldtrack.open_run(run).summary
        assert summary["name"] == "An S-shaped branch"
        assert f"{LOG_NAME}, which holds the last records" in summary["reason"]


def test_so_does_a_copy_that_has_nothing_without_it(tmp_path, monkeypatch):
    monkeypatch.setattr(JournalWriter, "_checkpoint", lambda _: None)  # as in release 0.1
    run = killed(tmp_path / "run", JOURNAL_NAME)
    for action in (foldtrack.open_run, foldtrack.resume, replay):
        with pytest.raises(foldtrack.InputError, match=f"holds no run: {LOG_NAME}, .* is missing"):
            action(run)


def test_a_run_that_ends_while_it_is_read_is_all_in_one_file(tmp_path):
    with live(tmp_path / "run") as writer:
        reader = sqlite3.connect(read_only_uri(tmp_path / "run" / JOURNAL_NAME), uri=True)
        reader.execute("SELECT count(*) FROM events").fetchone()
        writer.append([END])
    shutil.copy(tmp_path / "run" / JOURNAL_NAME, tmp_path)
    reader.close()
    assert state(tmp_path) == ("finished", 30, [])


def test_a_shares_server_is_not_taken_for_a_host():
    for path in (r"\\server\lab\run 1\journal.sqlite", "//server/lab/journal.sqlite"):
        assert "/" not in read_only_uri(path)


def test_a_path_may_hold_what_a_uri_reserves(tmp_path):
    assert len(write(tmp_path / "50% & #2 µm").points) == 30


@posix
@pytest.mark.parametrize(
    ("kind", "remote"), [("cifs", True), ("nfs4", True), ("fuse.sshfs", True), ("ext4", False)]
)
def test_the_innermost_mount_says_whether_a_drive_is_remote(tmp_path, monkeypatch, kind, remote):
    mounts = {"/": "nfs", str(tmp_path.resolve()): kind, str(tmp_path.resolve() / "ru"): "cifs"}
    table = [SimpleNamespace(mountpoint=place, fstype=name) for place, name in mounts.items()]
    monkeypatch.setattr("psutil.disk_partitions", lambda all: table)
    assert storage.is_on_network(tmp_path / "run") == remote


def test_a_synced_folder_is_known_by_its_name_or_its_marker(tmp_path):
    (tmp_path / "lab" / ".stfolder").mkdir(parents=True)
    for name in ("OneDrive - A University", "Dropbox (Lab)", "lab"):
        assert storage.synced_folder(tmp_path / name / "runs" / "a") == tmp_path.resolve() / name
    assert storage.synced_folder(tmp_path / "Boxes" / "a") is None


def test_in_a_shared_place_each_commit_goes_into_the_one_file(tmp_path):
    with live(tmp_path / "Dropbox"):
        assert state(tmp_path / "Dropbox") == ("running", 30, [])
        assert not list((tmp_path / "Dropbox").glob(f"{JOURNAL_NAME}-[ws]*"))
        shutil.copy(tmp_path / "Dropbox" / JOURNAL_NAME, tmp_path)
    assert state(tmp_path) == ("failed", 30, [])


def test_a_kill_in_the_middle_of_such_a_commit_costs_only_that_commit(tmp_path):
    run = support.run(tmp_path / "Dropbox" / "run", stop__points=2).directory
    (copy := tmp_path / "Dropbox" / "killed").mkdir()
    with closing(sqlite3.connect(run / JOURNAL_NAME)) as connection:
        connection.execute("PRAGMA cache_size = 1")  # so that the changes reach the file
        connection.execute("UPDATE events SET body = zeroblob(50000)")
        for name in (JOURNAL_NAME, ROLLBACK_NAME):
            shutil.copy(run / name, copy)
    torn = (copy / JOURNAL_NAME).read_bytes()
    assert torn != (run / JOURNAL_NAME).read_bytes()
    assert state(copy) == ("finished", 2, [])
    assert (copy / JOURNAL_NAME).read_bytes() == torn
    assert foldtrack.resume(copy, {"stop.points": 3}).summary["points"] == 3


def test_a_journal_that_another_program_has_locked_is_not_called_damaged(tmp_path, monkeypatch):
    write(tmp_path)
    monkeypatch.setattr("foldtrack.logs.access.BUSY_SECONDS", 0)
    with closing(sqlite3.connect(tmp_path / JOURNAL_NAME)) as connection:
        connection.execute("BEGIN EXCLUSIVE")
        with pytest.raises(foldtrack.InputError, match="cannot be opened: database is locked"):
            foldtrack.open_run(tmp_path)


@pytest.mark.parametrize("place", ["local", "Dropbox"])
def test_commits_are_synced_through_the_drives_cache(tmp_path, place):
    with live(tmp_path / place) as writer:
        asked = (
            writer._connection.execute(f"PRAGMA {key}") for key in ("synchronous", "fullfsync")
        )
        assert [answer.fetchone()[0] for answer in asked] == [2, 1]


@contextmanager
def open_in_a_spreadsheet(path, monkeypatch):
    """On Windows an open file cannot be replaced. Elsewhere that is acted."""
    replace = Path.replace

    def refusing(self, target):
        if target == path:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, target)

    with monkeypatch.context() as patch, path.open():
        patch.setattr("foldtrack.logs.replacing.PAUSE_SECONDS", 0)
        if sys.platform != "win32":
            patch.setattr(Path, "replace", refusing)
        yield


def test_a_table_that_is_open_elsewhere_gets_advice_that_works(tmp_path, monkeypatch):
    def call(*words):
        return CliRunner().invoke(build_app(), [*words, str(tmp_path)], catch_exceptions=False)

    support.run(tmp_path, stop__points=1)
    with open_in_a_spreadsheet(tmp_path / "branch.csv", monkeypatch):
        result = call("resume", "--set=stop.points=2")
    assert result.exit_code == 1
    assert "branch.csv could not be written: another program has it open" in result.output
    assert "Then `foldtrack resume` writes it" in result.output
    assert "out of date" in call("status").output
    assert call("resume").exit_code == 0
    assert len((tmp_path / "branch.csv").read_text().splitlines()) == 3
    assert foldtrack.open_run(tmp_path).summary["sessions"] == 2
    assert "out of date" not in call("status").output


def test_text_files_end_their_lines_alike_and_the_event_log_stays_in_place(tmp_path):
    support.run(tmp_path, stop__points=1)
    log = (tmp_path / "events.jsonl").stat().st_ino
    foldtrack.resume(tmp_path, {"stop.points": 2})
    assert (tmp_path / "events.jsonl").stat().st_ino == log
    for name in ("events.jsonl", "summary.json", "campaign.toml", "branch.csv"):
        assert b"\r" not in (tmp_path / name).read_bytes()
