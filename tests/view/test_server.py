import json
import os
import shutil
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from foldtrack.logs.directory import claim, failure_note
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Notice, SessionEnd
from foldtrack.view.catalog import Catalog
from foldtrack.view.server import listen
from tests.invented import END, append, branch, start, write
from tests.view.browsing import serving


def ask(url, path, method="GET", **headers):
    with closing(HTTPConnection(urlsplit(url).netloc)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def runs(url):
    return json.loads(ask(url, "/data/runs")[1])["runs"]


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with serving(write(tmp_path_factory.mktemp("run")).directory) as address:
        yield address


@pytest.mark.parametrize("path", ["/", "/data/runs"])
def test_only_loopback_names_are_answered(url, path):
    hosts = ("localhost:9000", "127.0.0.1", "lab.example", "localhost.lab.example", "")
    assert [ask(url, path, Host=host)[0] for host in hosts] == [200, 200, 400, 400, 400]


def test_nothing_but_the_documents_can_be_asked_for(url):
    assert {ask(url, "/data/runs", method)[0] for method in ("POST", "PUT", "DELETE")} == {405}
    paths = ("journal.sqlite", "data/../journal.sqlite", "data/run/1", "data/run/-1", "data/plots")
    assert {ask(url, f"/{path}")[0] for path in paths} == {404}


def test_the_port_is_on_loopback_and_a_busy_one_is_named():
    with listen(0) as first:
        host, port = first.getsockname()
        assert host == "127.0.0.1"
        with pytest.raises(InputError, match=f"cannot listen on port {port}"):
            listen(port)


def test_the_state_follows_the_run_through_silence_death_and_resumption(tmp_path):
    append(tmp_path, start(), *branch(10))
    with serving(tmp_path) as url:
        with claim(tmp_path, new=False):
            append(tmp_path, Notice(kind="released", text=""))
            assert (runs(url)[0]["status"], runs(url)[0]["silent_seconds"]) == ("running", None)
            append(tmp_path, Notice(kind="paused", text=""))
            os.utime(tmp_path / "journal.sqlite", (1, 1))
            assert runs(url)[0]["status"] == "paused"
            assert runs(url)[0]["silent_seconds"] > 60
        assert "the process died" in runs(url)[0]["reason"]
        append(tmp_path, start(), END)
        assert runs(url)[0]["status"] == "finished"


def test_a_removed_run_is_said_to_be_gone_and_its_successor_is_shown(tmp_path):
    with serving(write(tmp_path / "run").directory) as url:
        shutil.rmtree(tmp_path / "run")
        assert runs(url)[0]["status"] == "unreadable"
        write(tmp_path / "run", start(), *branch(5), END)
        assert runs(url)[0]["points"] == 5


def test_a_batch_lists_waiting_broken_and_twin_runs_in_fixed_places(tmp_path):
    planned = [{"name": name} for name in ("late", "first", "broken", "../outside", "..")]
    batch = tmp_path / "batch"
    write(tmp_path / "outside")
    write(batch / "first")
    (batch / "batch.json").write_text(json.dumps({"format": 1, "runs": planned}))
    (batch / "broken").mkdir()
    (batch / "broken" / "journal.sqlite").write_text("not a database")
    with serving(batch) as url:
        states = [(run["label"], run["status"]) for run in runs(url)]
        assert states == [("late", "waiting"), ("first", "finished"), ("broken", "unreadable")]
        write(batch / "late")
        write(batch / "late" / "twin")
        assert [run["label"] for run in runs(url)] == ["late", "first", "broken", "late/twin"]
        assert runs(url)[0]["points"] == 30


def test_a_member_waits_only_while_its_batch_lives_and_a_failure_yields_to_a_later_run(tmp_path):
    (tmp_path / "batch.json").write_text(json.dumps({"runs": [{"name": "a"}, {"name": "b"}]}))
    failure_note(tmp_path / "a").write_text("no such port")
    with serving(tmp_path) as url:
        with claim(tmp_path, new=False):
            states = [(run["status"], run["reason"]) for run in runs(url)]
            assert states == [("failed", "no such port"), ("waiting", "")]
        assert runs(url)[1]["reason"] == "its batch is not running"
        os.utime(failure_note(tmp_path / "a"), (1, 1))
        write(tmp_path / "a", start(), SessionEnd(status="stopped", reason="by hand"))
        assert runs(url)[0]["reason"] == "by hand"


def test_runs_of_one_name_are_told_apart_and_grouped_by_their_axes(tmp_path):
    write(tmp_path / "monday" / "run")
    write(tmp_path / "friday" / "run")
    write(tmp_path / "turning", start(rig={"winding": 1}), END)
    catalog = Catalog([tmp_path / name for name in ("monday/run", "turning", "friday/run") * 2])
    assert [entry.label for entry in catalog.entries][::2] == ["monday/run", "friday/run"]
    assert [list(group) for group in catalog.groups()] == [[0, 2], [1]]


def test_a_directory_that_is_no_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="not a foldtrack run or batch"):
        Catalog([tmp_path])
