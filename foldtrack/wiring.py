"""Wires a campaign to its rig, journal and actors, for the command line and Python alike."""

import asyncio
import gc
import sqlite3
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

import anyio
from msgspec.structs import replace

from foldtrack.actors.sentry import Blocked, run_watched
from foldtrack.actors.supervisor import Supervisor, failure_of
from foldtrack.actors.tape import Tape
from foldtrack.hardware.opening import open_rig, opening_seconds
from foldtrack.logs.derived import write_campaign, write_derived
from foldtrack.logs.directory import STALE_NAME, claim, deliver_requests, require_unused
from foldtrack.logs.history import History, session_start
from foldtrack.logs.recorder import Observer, Recorder
from foldtrack.logs.resumption import resumed_campaign
from foldtrack.methods.continuation.regression import one_thread
from foldtrack.methods.experiment.pilot import loss_at
from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.errors import InputError, RigError
from foldtrack.protocols.events import AnyEvent, Job, Notice, Outcome, SessionEnd, SessionStart
from foldtrack.protocols.journal import Inbox
from foldtrack.protocols.rig import Rig
from foldtrack.sim.clock import VirtualLoop
from foldtrack.sim.plants import plant_class
from foldtrack.sim.rig import SimulatedRig

RECONNECT_PAUSE = 0.5
# Python lets a thread keep the interpreter this long. Its usual 5 ms is a whole sample.
SWITCH_INTERVAL = 0.0005
_NEVER_RETURNED = (
    "a call into the rig never returned, before it was armed; check the rig and its driver, "
    "or allow longer with rig.reconnect"
)


def make_rig(campaign: Campaign, session: SessionStart) -> Rig:
    if not is_hardware(campaign):
        return SimulatedRig(campaign, session.number, session.rig_seconds)
    from foldtrack.hardware.connect import hardware_rig  # simulations need no serial library

    return hardware_rig(campaign)


class Execution:
    """One process's turn at a run: a session, and another after each lost link."""

    def __init__(self, campaign: Campaign, directory: Path, session: SessionStart) -> None:
        self.campaign = campaign
        self.directory = directory
        self.inbox = Inbox()
        self._session = session
        self._past: list[AnyEvent] = []
        self._resources = ExitStack()
        self._complete = False
        self._recorder: Recorder | None = None
        self._supervisor: Supervisor | None = None  # the latest
        self._pulse: Callable[[], object] | None = None
        self._abandoned = False
        self._virtual = not is_hardware(campaign) and campaign.rig.clock == "virtual"

    @classmethod
    def new(cls, campaign: Campaign, directory: Path, job: Job = "branch") -> Self:
        require_unused(directory)
        units = plant_class(campaign.plant).units
        return cls(campaign, directory, session_start(campaign, job, units))

    @classmethod
    def resumed(cls, directory: Path, overrides: Mapping[str, Any] | None = None) -> Self:
        """Takes the run's lock, which `execute` gives back."""
        history = History(directory)
        with ExitStack() as resources:
            resources.enter_context(claim(directory, new=False))
            history.refresh()
            campaign, changes = resumed_campaign(history, overrides or {})
            execution = cls(campaign, directory, _following(history, campaign, changes))
            execution._past = history.events
            finished = history.end is not None and history.end.status == "finished"
            execution._complete = finished and not changes
            execution._resources = resources.pop_all()
        return execution

    def stop(self, reason: str) -> None:
        """End the run cleanly. Safe from any thread or signal handler."""
        self.inbox.end(Outcome("stopped", reason))

    def execute(self, observe: Observer | None = None) -> History:
        """Run to the end, and write the derived files."""
        outcome = None
        with self._resources:
            if not self._complete:
                self._resources.enter_context(one_thread())
                paced = partial(VirtualLoop, lambda: self.inbox.paused)
                loop = paced if self._virtual else asyncio.new_event_loop
                if not self._virtual:
                    self._resources.callback(sys.setswitchinterval, sys.getswitchinterval())
                    sys.setswitchinterval(SWITCH_INTERVAL)
                    # A full collection of all that is loaded would take several samples.
                    self._resources.callback(gc.unfreeze)
                    gc.freeze()
                outcome = self._watch(
                    partial(anyio.run, self._drive, observe, backend_options={"loop_factory": loop})
                )
            history = History(self.directory)
            if outcome and history.end is None:  # the disk took no more
                history.end = SessionEnd(status="failed", reason=outcome.reason)
            history.alive = False
            stale = self.directory / STALE_NAME
            with suppress(OSError):  # then the files will fail too, and say so
                stale.touch()
            if failures := write_derived(history):
                history.problems += failures
            else:
                stale.unlink(missing_ok=True)
        return history

    def _watch(self, drive: Callable[[], Outcome]) -> Outcome:
        try:
            return run_watched(drive, lambda: pulse() if (pulse := self._pulse) else None)
        except Blocked:
            self._abandoned = True
        try:
            if not (self._supervisor and self._recorder):
                raise RigError(_NEVER_RETURNED)
            outcome = self._supervisor.abandon()
            end = SessionEnd(status="failed", reason=outcome.reason)
            self._recorder.write([self._supervisor.tape.stamp(end)])
            return outcome
        finally:
            if self._recorder:
                self._recorder.close()

    @contextmanager
    def _watched(self, pulse: Callable[[], object]) -> Iterator[None]:
        """Have the sentry follow this pulse. Every call into a rig belongs in such a block."""
        self._pulse = pulse
        try:
            yield
        finally:
            self._pulse = None

    async def _drive(self, observe: Observer | None) -> Outcome:
        # The rig is reached first, so that a wrong port leaves no run behind.
        rig = await self._open()
        try:
            recorder = self._recorder = self._start_journal(observe)
        except BaseException:
            await self._close(rig)
            raise
        try:
            outcome = await self._sessions(rig, recorder)
        finally:
            recorder.close()
        if recorder.trouble and recorder.trouble not in outcome.reason:
            return Outcome("failed", f"{outcome.reason}; then {recorder.trouble}")
        return outcome

    async def _open(self) -> Rig:
        def called_off() -> str:
            if self._past:  # the directory is ours, and nobody else may be listening yet
                deliver_requests(self.directory, self.inbox)
            return self.inbox.ending.reason if self.inbox.ending else ""

        seconds = opening_seconds(self.campaign)
        due = time.monotonic() + seconds
        # With the outputs off, a driver may block for as long as it may wait for its board.
        with self._watched(lambda: 0 if self.inbox.ending or time.monotonic() > due else None):
            rig = make_rig(self.campaign, self._session)
            await open_rig(rig, seconds, called_off)
        if self._abandoned:
            await self._close(rig)
            raise RigError(_NEVER_RETURNED)
        return rig

    async def _close(self, rig: Rig) -> None:
        """Release a rig that was never armed, on the way out with another error."""
        with self._watched(lambda: 0), suppress(Exception):
            await rig.close()

    def _start_journal(self, observe: Observer | None) -> Recorder:
        if not self._past:
            self._resources.enter_context(claim(self.directory, new=True))
        try:
            (self.directory / STALE_NAME).touch()
            (self.directory / "summary.json").unlink(missing_ok=True)  # it tells of an old end
            return Recorder(self.directory, self.inbox, observe, may_wait=self._virtual)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot write to {self.directory}: {error}") from None

    async def _sessions(self, rig: Rig, recorder: Recorder) -> Outcome:
        fruitless = 0
        while True:
            recorder.write([self._session])
            recorder.flush()  # nothing is driven before the journal is known to work
            if recorder.trouble:
                await self._close(rig)
                raise InputError(recorder.trouble)
            # Not earlier, or a kill could leave a directory that is neither unused nor a run.
            with suppress(OSError):  # it is written again at the end, and a failure told
                write_campaign(self.directory, self.campaign)
            supervisor = self._supervisor = Supervisor(
                self.campaign, self._session, self._past, rig, recorder, self.inbox
            )
            with self._watched(partial(_pulse_of, supervisor, recorder)):
                outcome = await supervisor.run()
            tape = supervisor.tape
            if outcome.rearm:
                self._follow_on(self._history(recorder))
                reopened = await self._reopen(outcome)
                if not isinstance(reopened, Outcome):
                    rig = reopened
                    continue
                outcome = reopened
            elif outcome.link_lost:
                gained = self._note_lost_link(recorder, outcome, tape)
                fruitless = 1 if gained else fruitless + 1
                if fruitless <= self.campaign.continuation.recoveries:
                    reopened = await self._reopen(outcome)
                    if not isinstance(reopened, Outcome):
                        rig = reopened
                        continue
                    outcome = reopened
            recorder.write([tape.stamp(SessionEnd(status=outcome.status, reason=outcome.reason))])
            return outcome

    def _note_lost_link(self, recorder: Recorder, outcome: Outcome, tape: Tape) -> bool:
        """Journal the loss and prepare the next session. Tells whether this one found anything."""
        history = self._history(recorder)
        orbits = history.fold_points or history.points
        notice = Notice(kind="link", text=outcome.reason)
        loss = replace(loss_at(orbits[-1], outcome.reason), link=True) if orbits else notice
        recorder.write([tape.stamp(loss)])
        gained = bool(orbits) and orbits[-1].period > self._session.period
        self._follow_on(history)
        return gained

    def _history(self, recorder: Recorder) -> History:
        recorder.flush()
        return History(self.directory)

    def _follow_on(self, history: History) -> None:
        """Prepare the next session, with the settings that the run has chosen."""
        self.campaign = history.campaign
        self._past, self._session = history.events, _following(history, self.campaign, ())
        if self.inbox.paused:
            self.inbox.pause()

    async def _reopen(self, loss: Outcome) -> Rig | Outcome:
        deadline = anyio.current_time() + self.campaign.rig.reconnect
        while not self.inbox.ending:
            try:
                return await self._open()
            except Exception as error:
                if anyio.current_time() >= deadline:
                    why = failure_of("opening the rig", error).reason
                    return Outcome("failed", f"{loss.reason}; and it did not come back: {why}")
            await anyio.sleep(RECONNECT_PAUSE)
        return replace(self.inbox.ending, reason=f"{loss.reason}; then {self.inbox.ending.reason}")


def _pulse_of(supervisor: Supervisor, recorder: Recorder) -> object:
    return None if recorder.flushing else supervisor.pulse()


def _following(history: History, campaign: Campaign, changes: tuple[str, ...]) -> SessionStart:
    return replace(
        session_start(campaign, history.job, history.units),
        number=len(history.sessions),
        changes=changes,
        period=history.periods,
        rig_seconds=history.rig_seconds,
    )
