"""A serial port that carries frames."""

import asyncio
import errno
import re
import sys
from collections.abc import Callable
from contextlib import suppress

import anyio
import serial
from serial_asyncio import SerialTransport

from foldtrack.hardware.serial.codec import Parser, encode
from foldtrack.hardware.serial.threaded import ThreadedTransport
from foldtrack.hardware.serial.wire import Frame
from foldtrack.protocols.errors import InputError, LinkLost

# Unsent bytes, beyond those that the operating system holds, at which the peer counts as stuck.
_MOST_UNSENT = 16_384


class PortError(InputError, LinkLost):
    """Nothing usable is at the port. At the start that is bad input; in mid-run it may pass."""


class _Transport(SerialTransport):  # type: ignore[misc]
    """pyserial-asyncio's transport, made safe for a peer that is gone or stuck."""

    def _fatal_error(self, exc: Exception, message: str = "") -> None:
        self._abort(exc)  # the original also logs a traceback

    def _call_connection_lost(self, exc: Exception | None) -> None:
        if self.serial is None:
            return  # a hang-up and an abort came together
        # The original waits, blocking the loop, for the peer to take what is unsent.
        with suppress(Exception):
            self.serial.reset_output_buffer()
        super()._call_connection_lost(exc)


TRANSPORT = ThreadedTransport if sys.platform == "win32" else _Transport


class Port(asyncio.Protocol):
    """Hands each frame to `deliver` as it arrives, and the reason to `fail` if the port breaks."""

    def __init__(
        self, name: str, deliver: Callable[[Frame], None], fail: Callable[[str], None]
    ) -> None:
        self._name = name
        self._deliver = deliver
        self._fail = fail
        self._transport: asyncio.Transport | None = None
        self._closed = asyncio.Event()
        self.parser = Parser()
        self.received_bytes = 0

    async def open(self, baud: int) -> None:
        # Opening can block, and a cancelled wait for it must not leave the port locked.
        with anyio.CancelScope(shield=True):
            device = await anyio.to_thread.run_sync(_open, self._name, baud)
            self._transport = TRANSPORT(asyncio.get_running_loop(), self, device)

    @property
    def is_open(self) -> bool:
        return self._transport is not None and not self._transport.is_closing()

    def send(self, frame: Frame) -> None:
        if self._transport is None:
            return
        if self._transport.get_write_buffer_size() > _MOST_UNSENT:
            self._fail("the device stopped reading")
        else:
            self._transport.write(encode(frame))

    async def close(self) -> None:
        transport, self._transport = self._transport, None
        if transport is not None and not self._closed.is_set():
            with anyio.CancelScope(shield=True):
                await anyio.sleep(0)  # a new transport starts reading on the loop's next turn
                if not self._closed.is_set():
                    transport.abort()
                await self._closed.wait()

    def data_received(self, data: bytes) -> None:
        self.received_bytes += len(data)
        for frame in self.parser.feed(data):
            self._deliver(frame)

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed.set()
        self._fail("the port was closed" if exc is None else "the device was unplugged")


def _open(name: str, baud: int) -> serial.Serial:
    try:
        device = serial.Serial(name, baud, timeout=0, write_timeout=0, exclusive=True)
    except (OSError, ValueError, NotImplementedError) as error:
        raise PortError(f"rig.port: {name} {_explain(error, baud)}") from error
    # On Linux this cuts an FTDI adapter's 16 ms of batching to 1 ms. Other ports refuse it.
    with suppress(ValueError, NotImplementedError, AttributeError):
        device.set_low_latency_mode(True)
    return device


def _explain(error: Exception, baud: int) -> str:
    number = getattr(error, "errno", None)
    # On Windows pyserial keeps only the text of the system's error, and a busy port denies access.
    if quoted := re.search(r": \w+Error\((\d+), ", str(error)):
        number = errno.EBUSY if int(quoted[1]) == errno.EACCES else int(quoted[1])
    if number in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return "does not exist; plug the device in, and look it up with `foldtrack ports`"
    if number in (errno.EBUSY, errno.EAGAIN):
        return "is busy; stop the other run, or close the serial monitor that has it open"
    if number in (errno.EACCES, errno.EPERM):
        return (
            "may not be opened by this user; join the group that owns it, as with "
            "`sudo usermod -aG dialout $USER`, and log in again"
        )
    if "baud" in str(error):
        return f"cannot run at {baud} baud; set rig.baud to the device's speed"
    return f"is no usable serial port ({error}); `foldtrack ports` lists those that are"
