"""The link between a run and its servo's process: MessagePack frames over a loopback socket."""

import asyncio
import struct
import threading
from collections import deque
from contextlib import suppress
from typing import Any

import msgspec

from foldtrack.logs.journal import encode
from foldtrack.protocols.events import Extremes, LinkReport, Notice, SessionStart
from foldtrack.protocols.fast_loop import Ended, Ready, Units
from foldtrack.protocols.messages import (
    Landed,
    Message,
    Operator,
    Order,
    Overrange,
    Period,
    Raw,
    Trace,
)

#: The environment variable that tells the servo's process its port and its password.
ADDRESS = "FOLDTRACK_SERVO"
#: Seconds between two signs of life from the run.
BEAT = 0.1
#: Stands for the run's own reason not to open the rig after all.
CALLED_OFF = "it was called off"
_LENGTH = struct.Struct("<I")


class Open(Message, frozen=True):
    """Reach the rig of this session. To `secure` it, its outputs are turned off at once."""

    session: SessionStart
    secure: bool = False


class Opened(Message, frozen=True):
    """The answer to that, with the text of any error."""

    error: str = ""
    bad_input: bool = False
    converter_delay: float | None = None
    units: Units = ()


class Go(Message, frozen=True):
    """Arm the open rig, or else close it. Either is answered by `Ended`."""

    arm: bool


class Told(Message, frozen=True):
    event: Notice | LinkReport | Extremes


ToServo = Open | Go | Order | Operator | Ready
FromServo = Opened | Ended | Told | Period | Trace | Raw | Landed | Overrange | Operator | Ready


class Link:
    """Sending never blocks, and any thread may. The event loop flushes once in each of its turns.

    Another thread flushes for itself, straight to the socket, as waking the loop costs far more.
    """

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, kinds: Any
    ) -> None:
        self._reader, self._writer = reader, writer
        self._decode = msgspec.msgpack.Decoder(list[kinds]).decode
        self._socket = writer.get_extra_info("socket").dup()
        self._socket.setblocking(False)
        self._unsent, self._backlog, self._lock = deque[object](), bytearray(), threading.Lock()
        self._loop, self._thread = asyncio.get_running_loop(), threading.get_ident()

    def send(self, message: object) -> None:
        if not self._unsent and threading.get_ident() == self._thread:
            self._loop.call_soon(self.flush)
        self._unsent.append(message)

    def flush(self, *, beat: bool = False) -> None:
        """A `beat` is a sign of life, even with nothing to send. What does not fit is kept."""
        with self._lock, suppress(OSError):  # `receive` tells if the other has gone
            if self._unsent or beat:
                body = encode([self._unsent.popleft() for _ in range(len(self._unsent))])
                self._backlog += _LENGTH.pack(len(body)) + body
            if self._backlog:
                del self._backlog[: self._socket.send(self._backlog)]

    async def receive(self) -> list[Any] | None:
        """The next frame; None once the other process has gone."""
        try:
            (size,) = _LENGTH.unpack(await self._reader.readexactly(_LENGTH.size))
            frame: list[Any] = self._decode(await self._reader.readexactly(size))
        except (EOFError, OSError):
            return None
        return frame

    async def close(self) -> None:
        self.flush()
        with self._lock:
            self._socket.close()
            if not self._writer.is_closing():
                self._writer.write(bytes(self._backlog))
        self._writer.close()
        with suppress(OSError):
            await self._writer.wait_closed()
