"""One process's turn at a run directory, from taking its lock to writing its tables."""

import sqlite3
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self

import anyio
from msgspec.structs import replace

from foldtrack.actors.hang_watchdog import Blocked, HangWatchdog
from foldtrack.campaigns.survey import ONE_BRANCH
from foldtrack.logs.directory import claim, require_unused
from foldtrack.logs.history import History, journal_directory, session_start
from foldtrack.logs.recorder import OnRecords, Recorder
from foldtrack.logs.resumption import resumed_campaign, resumption_warnings
from foldtrack.protocols.campaign import Campaign, is_real_time
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import AnyEvent, Job, Outcome, SessionEnd, SessionStart
from foldtrack.protocols.journal import Inbox
from foldtrack.sim.plants import plant_class, starts_abruptly
from foldtrack.wiring.derived import mark_stale, refresh_derived
from foldtrack.wiring.preflight import Briefing, preflight
from foldtrack.wiring.runtime import runtime
from foldtrack.wiring.sessions import Sessions, following_session


class Execution:
    def __init__(self, campaign: Campaign, directory: Path, session: SessionStart) -> None:
        self.campaign = campaign
        self.directory = directory
        self.inbox = Inbox()
        self._session = session
        self._past: list[AnyEvent] = []
        self._lock = ExitStack()
        self._complete = False
        self._warnings: list[str] = []
        #: Is called before the rig is opened.
        self.brief: Callable[[Briefing], None] = Briefing.log

    @classmethod
    def new(cls, campaign: Campaign, directory: Path, job: Job = "branch") -> Self:
        if campaign.survey.band and job == "tune":
            raise InputError(f"`foldtrack tune` {ONE_BRANCH}")
        require_unused(directory)
        units = plant_class(campaign.plant).units
        session = replace(session_start(campaign, job, units), abrupt=starts_abruptly(campaign))
        return cls(campaign, directory, session)

    @classmethod
    def resumed(cls, directory: Path, overrides: Mapping[str, Any] | None = None) -> Self:
        """Takes the run's lock, which `execute` gives back."""
        history = History(directory := journal_directory(directory))
        with ExitStack() as lock:
            lock.enter_context(claim(directory, new=False))
            history.refresh()
            campaign, changes = resumed_campaign(history, overrides or {})
            execution = cls(campaign, directory, following_session(history, campaign, changes))
            execution._past = history.events
            execution._warnings = resumption_warnings(history, campaign)
            finished = history.end is not None and history.end.status == "finished"
            execution._complete = finished and not changes
            execution._lock = lock.pop_all()
        return execution

    def stop(self, reason: str) -> None:
        """End the run cleanly. Safe from any thread or signal handler."""
        self.inbox.end(Outcome("stopped", reason))

    def execute(self, observe: OnRecords | None = None) -> History:
        """Run to the end, and write the derived files."""
        with self._lock:
            outcome = None if self._complete else self._drive(observe)
            history = History(self.directory)
            if outcome and history.end is None:  # the disk took no more
                history.end = SessionEnd(status="failed", reason=outcome.reason)
            history.alive = False
            refresh_derived(history)
        return history

    def _drive(self, observe: OnRecords | None) -> Outcome:
        with preflight(self.campaign, self.directory) as briefing:
            briefing.warnings += self._warnings
            self.brief(briefing)
            return self._run(replace(self._session, warnings=tuple(briefing.warnings)), observe)

    def _run(self, first: SessionStart, observe: OnRecords | None) -> Outcome:
        watchdog = HangWatchdog()
        sessions = Sessions(self.campaign, self.directory, first, self._past, self.inbox, watchdog)
        with runtime(self.campaign, self.inbox) as loop:
            start = partial(self._start_journal, observe)
            work = partial(anyio.run, sessions.run, start, backend_options={"loop_factory": loop})
            try:
                return watchdog.run(work)
            except Blocked:
                pass
            return sessions.abandon()

    def _start_journal(self, observe: OnRecords | None) -> Recorder:
        if not self._past:
            self._lock.enter_context(claim(self.directory, new=True))
        try:
            mark_stale(self.directory)
            may_wait = not is_real_time(self.campaign)
            return Recorder(self.directory, self.inbox, observe, may_wait=may_wait)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot write to {self.directory}: {error}") from None
