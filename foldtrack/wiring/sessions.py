"""One arming of the rig after another, until the run ends.

Another session follows a lost link, and a new controller for a device, which takes one only at
arming. Each starts from the journal, just as a resumed run does.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import msgspec
from msgspec.structs import replace

from foldtrack.actors.hang_watchdog import HangWatchdog
from foldtrack.actors.supervisor import Supervisor
from foldtrack.campaigns.legs import stage_campaign
from foldtrack.hardware.fixed_rate.grid import on_grid
from foldtrack.logs.directory import deliver_requests
from foldtrack.logs.history import History, campaign_of, now, program_in, session_start
from foldtrack.logs.reader import JournalReader
from foldtrack.logs.recorder import Recorder
from foldtrack.methods.control.limits import objection, refusal
from foldtrack.methods.legs.session import loss_at
from foldtrack.protocols.campaign import (
    Campaign,
    armed_parameters,
    parameter_rates,
    units_of,
    with_keys,
)
from foldtrack.protocols.errors import InputError, RigError
from foldtrack.protocols.events import (
    AnyEvent,
    Chosen,
    Notice,
    Orbit,
    Outcome,
    SessionEnd,
    SessionStart,
)
from foldtrack.protocols.fast_loop import FastLoop
from foldtrack.protocols.journal import Inbox
from foldtrack.protocols.messages import Order, Vector
from foldtrack.protocols.setup import setup_of
from foldtrack.results.files import write_campaign
from foldtrack.sim.plants import starts_abruptly
from foldtrack.wiring.connection import Connection
from foldtrack.wiring.opener import NEVER_RETURNED

# Orders among which one reached the rig. A run ends long before so many are refused in a row.
_LOOKED_BACK = 500


def following_session(
    history: History, campaign: Campaign, changes: tuple[str, ...] = ()
) -> SessionStart:
    """A card's grid and a device's controller suit one leg of a survey, and are armed for it."""
    armed, stage, branch = campaign, history.stage, 0
    if stage and stage.mode and (campaign.rig.sample_rate or campaign.rig.loop == "device"):
        armed, branch = stage_campaign(campaign, stage), stage.branch
        for event in history.legs[stage.name].events:
            armed = with_keys(armed, event.values) if isinstance(event, Chosen) else armed
    return replace(
        session_start(armed, history.job, history.units),
        survey=msgspec.to_builtins(campaign) if branch else None,
        branch=branch,
        number=len(history.sessions),
        changes=changes,
        period=history.periods,
        rig_seconds=history.rig_seconds,
        parameters=_left_at(history, campaign),
        abrupt=starts_abruptly(campaign),
    )


def _left_at(history: History, campaign: Campaign) -> Vector:
    """A constant with a rate is armed where it was left, and goes back from there at that rate."""
    slots = [slot for slot, rate in enumerate(parameter_rates(campaign)) if rate < math.inf]
    if not (slots := [slot for slot in slots if slot > 1]):
        return ()
    with JournalReader(history.directory) as reader:
        latest = reader.latest_messages(_LOOKED_BACK, Order)
    parameters = list(history.sessions[-1].parameters or armed_parameters(campaign))
    setup = setup_of(on_grid(history.campaign))
    for sent in latest:
        assert isinstance(sent, Order)
        if not objection(setup, sent.parameters, sent.steering):
            for slot in slots:
                parameters[slot] = sent.parameters[slot]
    if reason := refusal(setup_of(campaign), tuple(parameters)):
        raise InputError(
            f"the rig was left where {reason}, and continuation.rate forbids a jump from there; "
            "resume with limits that take it in"
        )
    return tuple(parameters)


class Sessions:
    def __init__(
        self,
        campaign: Campaign,
        directory: Path,
        first: SessionStart,
        past: Sequence[AnyEvent],
        inbox: Inbox,
        watchdog: HangWatchdog,
    ) -> None:
        self._campaign, self._directory = campaign, directory
        self._session, self._past = first, past
        self._inbox, self._watchdog = inbox, watchdog
        self._connection = Connection(inbox, watchdog, self._poll)
        self._recorder: Recorder | None = None
        self._supervisor: Supervisor | None = None  # the latest

    def _armed(self) -> Campaign:
        return campaign_of(self._session) if self._session.survey else self._campaign

    def _poll(self) -> None:
        if self._past:  # the directory is ours, and nobody else may be listening yet
            deliver_requests(self._directory, self._inbox)

    async def run(self, start_journal: Callable[[], Recorder]) -> Outcome:
        try:
            return await self._run(start_journal)
        finally:
            await self._connection.quit()

    async def _run(self, start_journal: Callable[[], Recorder]) -> Outcome:
        # The rig is reached first, so that a wrong port leaves no run behind.
        rig = await self._connection.open(self._armed(), self._session)
        try:
            recorder = self._recorder = start_journal()
        except BaseException:
            await self._connection.close(rig)
            raise
        try:
            outcome = await self._run_all(rig, recorder)
        finally:
            recorder.close()
        if recorder.trouble and recorder.trouble not in outcome.reason:
            return Outcome("failed", f"{outcome.reason}; then {recorder.trouble}")
        return outcome

    def abandon(self) -> Outcome:
        """Make the rig safe and end the journal from another thread, as that of `run` hangs."""
        try:
            if not (self._supervisor and self._recorder):
                raise RigError(NEVER_RETURNED)
            outcome = self._supervisor.abandon()
            self._end(self._supervisor, self._recorder, outcome)
            return outcome
        finally:
            if self._recorder:
                self._recorder.close()

    async def _run_all(self, rig: FastLoop, recorder: Recorder) -> Outcome:
        fruitless = 0
        while True:
            supervisor = self._supervisor = await self._begin(rig, recorder)
            with self._watchdog.watching(partial(_pulse_of, supervisor, recorder)):
                outcome = await supervisor.run()
            if outcome.rearm:
                self._follow_on(self._history(recorder))
            elif outcome.link_lost:
                gained = self._note_lost_link(supervisor, recorder, outcome)
                fruitless = 1 if gained else fruitless + 1
            may_reconnect = fruitless <= self._campaign.continuation.recoveries
            if outcome.rearm or (outcome.link_lost and may_reconnect):
                reopened = await self._connection.reopen(self._armed(), self._session, outcome)
                if not isinstance(reopened, Outcome):
                    rig = reopened
                    continue
                outcome = reopened
            self._end(supervisor, recorder, outcome)
            return outcome

    async def _begin(self, rig: FastLoop, recorder: Recorder) -> Supervisor:
        given = self._campaign.rig.converter_delay
        declared = rig.converter_delay if given is None else given
        units = units_of(self._campaign, self._session.units | dict(rig.units))
        self._session = replace(self._session, converter_delay=declared, units=units, time=now())
        recorder.write([self._session])
        recorder.flush()  # nothing is driven before the journal is known to work
        if recorder.trouble:
            await self._connection.close(rig)
            raise InputError(recorder.trouble)
        # Not earlier, or a kill could leave a directory that is neither unused nor a run.
        with suppress(OSError):  # it is written again at the end, and a failure told
            write_campaign(self._directory, self._campaign)
        leg, program = program_in(self._session)
        return Supervisor(leg, program, self._session, self._past, rig, recorder, self._inbox)

    @staticmethod
    def _end(supervisor: Supervisor, recorder: Recorder, outcome: Outcome) -> None:
        end = SessionEnd(status=outcome.status, reason=outcome.reason, time=now())
        recorder.write([supervisor.stamp(end)])

    def _note_lost_link(self, supervisor: Supervisor, recorder: Recorder, outcome: Outcome) -> bool:
        """Journal the loss and prepare the next session. Tells whether this one found anything."""
        history = self._history(recorder)
        orbits = history.fold_points or history.points
        notice = Notice(kind="link", text=outcome.reason)
        loss = replace(loss_at(orbits[-1], outcome.reason), link=True) if orbits else notice
        recorder.write([supervisor.stamp(loss)])
        since = self._session.period
        gained = any(isinstance(e, Orbit) and e.period > since for e in history.events)
        self._follow_on(history)
        return gained

    def _history(self, recorder: Recorder) -> History:
        recorder.flush()
        return History(self._directory)

    def _follow_on(self, history: History) -> None:
        """Prepare the next session, with the settings that the run has chosen."""
        self._campaign = history.campaign
        self._past, self._session = history.events, following_session(history, self._campaign)
        if self._inbox.paused:
            self._inbox.pause()


def _pulse_of(supervisor: Supervisor, recorder: Recorder) -> object:
    return None if recorder.flushing else supervisor.pulse()
