"""The servo's own process, away from the fits, the journal and the collector of their garbage.

It serves one arming after another. If the run dies or falls silent, it winds the rig down.
"""

import asyncio
import gc
import os
import signal
from contextlib import suppress
from functools import partial

import anyio
from msgspec.structs import replace

from foldtrack.actors.fast_loop import LocalLoop
from foldtrack.actors.hang_watchdog import Blocked, HangWatchdog
from foldtrack.actors.supervisor import abandoned
from foldtrack.actors.troupe import failure_of
from foldtrack.hardware.clock import ON_THE_REAL_CLOCK
from foldtrack.logs.history import campaign_of
from foldtrack.methods.continuation.local_model.regression import one_thread
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Extremes, LinkReport, Notice, Outcome, Record
from foldtrack.protocols.fast_loop import WIND_DOWN, Ended, Ready
from foldtrack.protocols.journal import Inbox
from foldtrack.protocols.messages import Period
from foldtrack.wiring.opener import NEVER_RETURNED, Opener
from foldtrack.wiring.runtime import quick_switching
from foldtrack.wiring.servo_link import (
    ADDRESS,
    BEAT,
    CALLED_OFF,
    Go,
    Link,
    Open,
    Opened,
    Told,
    ToServo,
)

# Beats, not seconds on a clock, so that a computer that wakes from sleep has missed none.
_SILENT_BEATS = 50
_SILENT = Outcome("failed", "the run fell silent, so the servo wound the rig down", link_lost=True)
_ENDED = Outcome("stopped", "the servo's process was told to end")


class _Server:
    def __init__(self, watchdog: HangWatchdog) -> None:
        self._watchdog, self._inbox = watchdog, Inbox()
        self._fast: LocalLoop | None = None
        self._armed = False
        self._cut_short: Outcome | None = None  # why the servo ended an arming by itself
        self._silence = 0
        self.leaving = False

    async def serve(self) -> None:
        port, password = os.environ.pop(ADDRESS).split()
        reader, writer = await asyncio.open_connection("127.0.0.1", int(port))
        writer.write(password.encode())
        self._link = Link(reader, writer, ToServo)
        jobs = asyncio.Queue[Open | Go | None]()
        async with anyio.create_task_group() as group:
            group.start_soon(self._listen, jobs)
            group.start_soon(self._await_beats, jobs)
            while job := await jobs.get():
                self._say(await (self._open(job) if isinstance(job, Open) else self._go(job)))
            if self._fast:
                await self._go(Go(arm=False))
            group.cancel_scope.cancel()
        await self._link.close()

    async def _listen(self, jobs: asyncio.Queue[Open | Go | None]) -> None:
        while (frame := await self._link.receive()) is not None:
            self._silence = 0
            for message in frame or [Ready(-1)]:
                if isinstance(message, Open | Go):
                    self._armed |= isinstance(message, Go)
                    jobs.put_nowait(message)
                elif self._fast:
                    self._fast.send(message)
                elif message == WIND_DOWN:
                    self._inbox.end(Outcome("stopped", CALLED_OFF))
        self.leaving = True
        self._wind_down(_ENDED)
        jobs.put_nowait(None)

    async def _await_beats(self, jobs: asyncio.Queue[Open | Go | None]) -> None:
        while not self.leaving:
            await anyio.sleep(BEAT)
            self._link.flush()
            self._silence += 1
            if self._silence > _SILENT_BEATS and self._armed and not self._cut_short:
                self._wind_down(_SILENT)
        self._wind_down(_ENDED)
        jobs.put_nowait(None)

    def _wind_down(self, why: Outcome) -> None:
        if why is _ENDED:
            self._inbox.end(why)
        if self._fast:
            self._cut_short = self._cut_short or why
            self._fast.send(WIND_DOWN)

    async def _open(self, job: Open) -> Opened:
        self._inbox, self._cut_short = Inbox(), None
        try:
            opener = Opener(self._inbox, self._watchdog, lambda: None)
            fast = await opener.open(campaign_of(job.session), job.session, secure=job.secure)
        except Exception as error:
            return Opened(
                failure_of("opening the rig", error).reason, isinstance(error, InputError)
            )
        self._fast = fast
        return Opened(converter_delay=fast.converter_delay, units=fast.units)

    async def _go(self, job: Go) -> Ended:
        fast, ended = self._fast, Ended()
        assert fast
        with self._watchdog.watching(fast.pulse):
            if job.arm and not self._cut_short:
                gc.freeze()  # a full collection of all that is loaded would take several blocks
                ended = await fast.run(self._post, self._say)
            else:
                with suppress(Exception):
                    await fast.close()
        self._fast, self._armed = None, False
        return replace(ended, failure=ended.failure or self._cut_short)

    def _post(self, said: Record | Period) -> None:
        wrapped = isinstance(said, Notice | LinkReport | Extremes)
        self._link.send(Told(said) if wrapped else said)  # type: ignore[arg-type]

    def _say(self, message: Opened | Ended | Ready | None) -> None:
        """At once, with all that was posted before."""
        if message:
            self._link.send(message)
        self._link.flush()

    def abandon(self) -> None:
        """From another thread, as the event loop is blocked."""
        if self._fast and self._armed:
            self._say(Ended(Outcome("failed", abandoned(self._fast))))
        else:
            self._say(Opened(NEVER_RETURNED))


def main() -> None:
    watchdog = HangWatchdog()
    server = _Server(watchdog)
    signal.signal(signal.SIGTERM, lambda *_: setattr(server, "leaving", True))
    with one_thread(), quick_switching():
        try:
            watchdog.run(partial(anyio.run, server.serve, backend_options=ON_THE_REAL_CLOCK))
        except Blocked:
            server.abandon()


if __name__ == "__main__":
    main()
