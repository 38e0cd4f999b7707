"""What becomes of a run when events.jsonl cannot be written."""

from contextlib import closing

from foldtrack.logs.history import History
from foldtrack.logs.recorder import Recorder
from foldtrack.protocols.journal import Inbox
from tests.invented import END, start


def ending_after_two_commits(directory):
    inbox = Inbox()
    with closing(Recorder(directory, inbox, None, may_wait=True)) as recorder:
        recorder.write([start()])
        recorder.flush()
        recorder.write([END])
    assert History(directory).end == END
    return inbox.ending


def test_a_disk_that_refuses_the_event_log_does_not_end_the_run(tmp_path):
    (tmp_path / "events.jsonl").mkdir()
    assert ending_after_two_commits(tmp_path) is None


def test_an_event_that_cannot_be_encoded_fails_the_run_and_the_journal_goes_on(
    tmp_path, monkeypatch
):
    def refuse(*_):
        raise TypeError("no JSON for this")

    monkeypatch.setattr("foldtrack.logs.event_log._level", refuse)
    ending = ending_after_two_commits(tmp_path)
    assert ending.status == "failed"
    assert "events.jsonl: TypeError('no JSON for this')" in ending.reason
