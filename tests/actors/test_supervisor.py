"""However a run ends, the rig is made safe first, and the journal is closed with the reason."""

import asyncio
import sqlite3
import threading

import pytest

import foldtrack
from foldtrack.logs.directory import leave_request
from foldtrack.logs.journal import JournalWriter
from foldtrack.logs.replay import replay
from foldtrack.protocols.errors import LinkLost, RigError
from foldtrack.protocols.events import Notice, SessionEnd
from foldtrack.protocols.messages import Order
from foldtrack.sim.clock import VirtualLoop
from foldtrack.sim.rig import SimulatedRig
from foldtrack.wiring.execution import Execution
from tests import journals, support

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.fixture
def order(monkeypatch):
    """What happened to the rig and the journal, in order."""
    seen = []

    def spy(owner, name, label):
        original = getattr(owner, name)

        def spying(self, *arguments):
            seen.extend(label(*arguments))
            return original(self, *arguments)

        monkeypatch.setattr(owner, name, spying)

    spy(SimulatedRig, "disarm", lambda: ["disarm"])
    spy(SimulatedRig, "write", lambda *_: ["late command"] if "disarm" in seen else [])
    spy(JournalWriter, "append", lambda batch: ["end" for r in batch if isinstance(r, SessionEnd)])
    return seen


def fail_later(monkeypatch, target, calls, action):
    """Have a method do `action` at one of its calls."""
    owner, name = target
    original, count = getattr(owner, name), iter(range(10**9))

    def failing(self, *arguments):
        if next(count) == calls:
            return action(self) or original(self, *arguments)
        return original(self, *arguments)

    monkeypatch.setattr(owner, name, failing)


def raising(error):
    def action(_):
        raise error

    return action


@pytest.mark.parametrize(
    ("actor", "module", "owner", "method", "calls"),
    [
        ("encoder", "methods.signals.decoding", "Decoder", "decode", 500),
        ("controller", "methods.control.feedback", "Feedback", "command", 500),
        ("settle detector", "methods.control.judging", "PeriodJudge", "observe", 5),
        ("corrector", "methods.legs.holding.recording", "Recording", "meanwhile", 0),
        ("predictor", "methods.continuation.stepping", "Stepper", "guess", 0),
        ("logger", "logs.recorder", "Recorder", "write", 5),
    ],
)
def test_any_actor_may_raise(tmp_path, monkeypatch, order, actor, module, owner, method, calls):
    target = getattr(__import__(f"foldtrack.{module}", fromlist=[owner]), owner), method
    fail_later(monkeypatch, target, calls, raising(ZeroDivisionError("oops")))
    summary = support.run(tmp_path).summary
    assert summary["reason"] == f"the {actor} raised ZeroDivisionError: oops"
    assert (order[0], order[-1]) == ("disarm", "end")
    assert "late command" not in order


def test_a_run_that_is_stopped_first_is_never_armed(tmp_path, monkeypatch):
    fail_later(monkeypatch, (SimulatedRig, "arm"), 0, raising(AssertionError("armed")))
    execution = Execution.new(support.campaign(), tmp_path)
    execution.stop("second thoughts")
    assert execution.execute().end.reason == "second thoughts"


def test_a_deadlock_ends_the_run(tmp_path, monkeypatch, order):
    fail_later(monkeypatch, (SimulatedRig, "read"), 100, lambda _: asyncio.Event().wait())
    assert "stalled" in support.run(tmp_path).summary["reason"]
    assert (order[0], order[-1]) == ("disarm", "end")


def test_a_call_that_blocks_the_whole_loop_ends_the_run(tmp_path, monkeypatch, order):
    release, closed = threading.Event(), threading.Event()
    monkeypatch.setattr("foldtrack.actors.hang_watchdog.BLOCKED_LOOKS", 20)
    fail_later(monkeypatch, (SimulatedRig, "read"), 100, lambda _: not release.wait(60))
    fail_later(monkeypatch, (SimulatedRig, "close"), 0, lambda _: closed.set())
    assert "never returned" in support.run(tmp_path).summary["reason"]
    assert order == ["disarm", "end"]
    release.set()
    assert closed.wait(60)
    assert "late command" not in order


def test_a_failing_shutdown_step_does_not_skip_the_next(tmp_path, monkeypatch, order):
    fail_later(monkeypatch, (SimulatedRig, "disarm"), 0, raising(OSError("no answer")))
    summary = support.run(tmp_path, stop__points=1).summary
    assert summary["status"] == "failed"
    assert "stop.points = 1 was reached; then securing the rig raised OSError" in summary["reason"]
    assert order == ["disarm", "end"]  # closing the rig disarmed it


def test_a_full_disk_ends_the_run_which_can_be_resumed(tmp_path, monkeypatch, order):
    append = JournalWriter.append

    def filling(writer, batch):
        if any(getattr(record, "period", 0) > 70 for record in batch):
            raise sqlite3.OperationalError("database or disk is full")
        append(writer, batch)

    with monkeypatch.context() as patch:
        patch.setattr(JournalWriter, "append", filling)
        summary = support.run(tmp_path, continuation__passes=1000).summary
    assert summary["status"] == "failed"
    assert "disk is full" in summary["reason"]
    assert foldtrack.open_run(tmp_path).summary["reason"] == summary["reason"]
    assert order[0] == "disarm"
    order.clear()
    resumed = foldtrack.resume(tmp_path, {"stop.points": 8})
    assert (resumed.summary["status"], resumed.summary["points"]) == ("finished", 8)


def test_commands_go_on_while_the_disk_hangs(tmp_path, monkeypatch):
    commanded, waited = threading.Event(), []
    fail_later(
        monkeypatch, (JournalWriter, "append"), 1, lambda _: waited.append(commanded.wait(60))
    )
    fail_later(monkeypatch, (SimulatedRig, "write"), 32 * 200, lambda _: commanded.set())
    run = support.run(tmp_path)
    assert waited == [True]
    assert run.summary["status"] == "finished"


def test_a_pause_holds_the_orbit_and_replays(tmp_path, monkeypatch):
    execution = Execution.new(support.campaign(stop__points=6), tmp_path)
    monkeypatch.setattr(
        "foldtrack.wiring.runtime.VirtualLoop", lambda paced: VirtualLoop()
    )  # never slow
    fail_later(monkeypatch, (SimulatedRig, "read"), 32 * 85 + 5, lambda _: execution.inbox.pause())
    fail_later(
        monkeypatch, (SimulatedRig, "read"), 32 * 500, lambda _: execution.inbox.pause(False)
    )
    history = execution.execute()
    said = journals.records(tmp_path, Notice, Order)
    at = next(index for index, record in enumerate(said) if isinstance(record, Notice))
    assert [(notice.kind, notice.period) for notice in said[at : at + 2]] == [
        ("paused", 87),
        ("released", 501),
    ]
    assert (history.end.status, history.losses) == ("finished", [])
    assert replay(tmp_path).difference == ""


def test_a_pause_waits_until_a_loss_of_control_would_be_noticed(tmp_path, monkeypatch):
    execution = Execution.new(support.campaign(stop__points=2), tmp_path)
    monkeypatch.setattr("foldtrack.wiring.runtime.VirtualLoop", lambda paced: VirtualLoop())
    execution.inbox.pause()
    fail_later(monkeypatch, (SimulatedRig, "read"), 32 * 99, lambda _: execution.inbox.pause(False))
    execution.execute()
    said = journals.records(tmp_path, Notice, Order)
    at = next(index for index, record in enumerate(said) if isinstance(record, Notice))
    assert (said[at].kind, said[at - 1].guarded) == ("paused", True)


def test_a_failed_disarm_after_a_lost_link_is_told(tmp_path, monkeypatch):
    fail_later(monkeypatch, (SimulatedRig, "read"), 5, raising(LinkLost("unplugged")))
    fail_later(monkeypatch, (SimulatedRig, "disarm"), 0, raising(RigError("outputs still on")))
    assert support.run(tmp_path, stop__points=1).summary["warnings"] == [
        "unplugged; then outputs still on"
    ]
    assert replay(tmp_path).difference == ""


def test_a_stop_reaches_a_resumed_run_that_still_waits_for_its_rig(pendulum_copy, monkeypatch):
    execution = Execution.resumed(pendulum_copy, {"continuation.passes": 2})
    monkeypatch.setattr(SimulatedRig, "open", lambda _: asyncio.Event().wait())
    leave_request(pendulum_copy, "stop")
    with pytest.raises(RigError, match="ended the run, before the rig was ready"):
        execution.execute()


def test_a_lost_link_starts_a_new_session(tmp_path, monkeypatch):
    fail_later(monkeypatch, (SimulatedRig, "read"), 32 * 90 + 3, raising(LinkLost("unplugged")))
    summary = support.run(tmp_path, stop__points=8).summary
    assert (summary["status"], summary["points"], summary["sessions"]) == ("finished", 8, 2)
    assert [loss["reason"] for loss in summary["losses"]] == ["unplugged"]
    assert replay(tmp_path).difference == ""


@pytest.fixture
def hang(monkeypatch):
    """An action that blocks the whole loop until the test is over."""
    release, before = threading.Event(), set(threading.enumerate())
    monkeypatch.setattr("foldtrack.actors.hang_watchdog.BLOCKED_LOOKS", 20)
    yield lambda _: not release.wait(60)
    release.set()
    for thread in set(threading.enumerate()) - before:
        thread.join(60)


def test_a_stop_ends_the_wait_for_an_opening_that_blocks(tmp_path, monkeypatch, hang):
    execution = Execution.new(support.campaign(rig__reconnect=3600), tmp_path / "run")
    fail_later(monkeypatch, (SimulatedRig, "open"), 0, lambda r: execution.stop("no") or hang(r))
    with pytest.raises(RigError, match="never returned, before it was armed"):
        execution.execute()
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("blocks", "reason"), [(True, "never returned"), (False, "did not open")])
def test_a_reopening_that_hangs_ends_the_run(tmp_path, monkeypatch, hang, blocks, reason):
    monkeypatch.setattr("foldtrack.hardware.opening.GRACE", 1.0)
    fail_later(monkeypatch, (SimulatedRig, "read"), 5, raising(LinkLost("unplugged")))
    action = hang if blocks else lambda _: asyncio.Event().wait()
    fail_later(monkeypatch, (SimulatedRig, "open"), 1, action)
    support.run(tmp_path, rig__reconnect=0)
    (end,) = journals.records(tmp_path, SessionEnd)
    assert (end.status, reason in end.reason) == ("failed", True)


def test_whatever_opening_raises_is_told_as_the_rigs_fault(tmp_path, monkeypatch):
    fail_later(monkeypatch, (SimulatedRig, "open"), 0, raising(RuntimeError("no card")))
    fail_later(monkeypatch, (SimulatedRig, "close"), 0, raising(AttributeError("card")))
    with pytest.raises(RigError, match="opening the rig raised RuntimeError: no card"):
        support.run(tmp_path)
