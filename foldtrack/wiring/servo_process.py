"""The run's side of a fast loop that has a process of its own."""

import asyncio
import os
import secrets
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

import anyio

from foldtrack.actors.fast_loop import STALL_PERIODS, STALL_SECONDS, STEP_SECONDS
from foldtrack.hardware.opening import opening_seconds
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import FoldtrackError, InputError, RigError
from foldtrack.protocols.events import Outcome, SessionStart
from foldtrack.protocols.fast_loop import WIND_DOWN, Ended, Post, Ready, Request, Units
from foldtrack.wiring.servo_link import (
    ADDRESS,
    BEAT,
    CALLED_OFF,
    FromServo,
    Go,
    Link,
    Open,
    Opened,
    Told,
)

# For the interpreter to start on a busy machine, in s.
_STARTING = 60.0
_DIED = "the servo's process died"
# The terminal's signals are for the run, which winds the rig down.
if sys.platform == "win32":
    _APART: dict[str, Any] = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
else:
    _APART: dict[str, Any] = {"start_new_session": True}


class ServoProcess:
    """It lasts for all the armings of a run. `called_off` may give a reason not to open a rig."""

    apart = True
    converter_delay: float | None = None
    units: Units = ()

    def __init__(self, called_off: Callable[[], str]) -> None:
        self._called_off = called_off
        self._process: subprocess.Popen[bytes] | None = None
        self._link: Link | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._answers = asyncio.Queue[Opened | Ended | None]()
        self._post: Post | None = None
        self._silence = 0.0  # s since the servo was last heard, counted in beats
        # Each would wake the servo, so they are held back until it has had to wait for one.
        self._ready, self._awaited = Ready(-1), False

    async def _start(self) -> Link:
        password, linked = secrets.token_hex(16), asyncio.Future[Link]()

        async def greet(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            with suppress(EOFError, OSError):
                said = await reader.readexactly(len(password))
                if secrets.compare_digest(said, password.encode()) and not linked.done():
                    return linked.set_result(Link(reader, writer, FromServo))
            return writer.close()

        server = await asyncio.start_server(greet, "127.0.0.1", 0, limit=2**20)
        try:
            address = f"{server.sockets[0].getsockname()[1]} {password}"
            # -P keeps the working directory, which may be a run's, off the path of imports.
            path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
            self._process = process = subprocess.Popen(
                [sys.executable, "-P", "-m", "foldtrack.wiring.servo_main"],
                env={**os.environ, ADDRESS: address, "PYTHONPATH": path},
                **_APART,
            )
            with anyio.move_on_after(_STARTING):
                while not linked.done() and process.poll() is None:
                    await asyncio.wait([linked], timeout=BEAT)
        finally:
            server.close()
        if not linked.done():
            await self.quit()
            raise RigError("the servo's process did not start; check that Python can start another")
        link, self._answers = linked.result(), asyncio.Queue()
        self._tasks = [asyncio.create_task(work(link)) for work in (self._listen, self._beat)]
        return link

    async def _listen(self, link: Link) -> None:
        try:
            while (frame := await link.receive()) is not None:
                self._silence = 0.0
                for message in frame:
                    if isinstance(message, Opened | Ended):
                        self._answers.put_nowait(message)
                    elif isinstance(message, Ready):
                        if not self._awaited:
                            self._awaited = True
                            link.send(self._ready)
                    elif self._post:
                        self._post(message.event if isinstance(message, Told) else message)
        finally:
            self._answers.put_nowait(None)

    async def _beat(self, link: Link) -> None:
        while True:
            await anyio.sleep(BEAT)
            self._silence += BEAT
            link.flush(beat=True)

    async def _ask(self, request: Open | Go, patience: float) -> Opened | Ended | None:
        """None if the process has died, or was silent for so long that it had to be killed."""
        self._link = self._link or await self._start()
        self._link.send(request)
        self._silence, answer = 0.0, asyncio.ensure_future(self._answers.get())
        while not answer.done() and self._silence < patience:
            await asyncio.wait([answer], timeout=BEAT)
            if isinstance(request, Open) and not request.secure and self._called_off():
                self._link.send(WIND_DOWN)
        if answer.done() and answer.result():
            return answer.result()
        answer.cancel()
        await self.quit(0.0)
        return None

    async def open(
        self, campaign: Campaign, session: SessionStart, *, secure: bool = False
    ) -> Self:
        self._campaign, self._session = campaign, session
        answer = await self._ask(Open(session, secure), opening_seconds(campaign) + _STARTING)
        if not isinstance(answer, Opened):
            raise RigError(f"{_DIED} while it opened the rig; check the rig and its driver")
        if answer.error:
            reason = answer.error.startswith(CALLED_OFF) and self._called_off()
            text = reason + answer.error.removeprefix(CALLED_OFF) if reason else answer.error
            raise (InputError if answer.bad_input else RigError)(text)
        self.converter_delay, self.units = answer.converter_delay, answer.units
        return self

    async def run(self, post: Post) -> Ended:
        self._post, period = post, 1 / self._campaign.forcing.frequency
        self._ready, self._awaited = Ready(-1), False
        # By then it would have ended a stall itself, and been through every step of stopping.
        patience = STALL_SECONDS + STALL_PERIODS * period + 2 * STEP_SECONDS
        answer = await self._ask(Go(arm=True), patience)
        return answer if isinstance(answer, Ended) else await self._secure()

    async def _secure(self) -> Ended:
        """An output may keep its last value, so another process turns it off."""
        try:
            await self.open(self._campaign, self._session, secure=True)
            await self.close()
        except FoldtrackError as error:
            trouble = f"the outputs could not be turned off: {error}. Check the rig"
            return Ended(Outcome("failed", _DIED), (trouble,), unsecured=True)
        return Ended(Outcome("failed", f"{_DIED}, and another has turned the outputs off"))

    def send(self, request: Request) -> None:
        if isinstance(request, Ready):
            self._ready = request
        if self._link and (self._awaited or request is not self._ready):
            self._link.send(request)

    async def close(self) -> None:
        await self._ask(Go(arm=False), 2 * STEP_SECONDS)

    def abandon(self) -> None:
        """Told to end, the servo winds the rig down."""
        if process := self._process:
            process.terminate()
            process.wait(2 * STEP_SECONDS)

    async def quit(self, patience: float = STEP_SECONDS) -> None:
        """End the process."""
        link, process, self._link, self._process = self._link, self._process, None, None
        for task in self._tasks:
            task.cancel()
        with anyio.move_on_after(patience, shield=True):
            if link:
                await link.close()
            while process and process.poll() is None:
                await anyio.sleep(BEAT / 10)
        if process:
            process.kill()
            process.wait()
