"""A serial transport for Windows, where an event loop cannot wait on a port.

pyserial-asyncio polls the port there, and each poll waits for a tick of the system's timer. Here
one thread blocks in a read and another in a write, so that no byte waits for a timer.
"""

import asyncio
import queue
import threading
from contextlib import suppress

import serial

# How soon an idle thread notices that the port is to be closed. A byte ends its wait at once.
_LOOK_SECONDS = 0.05


class ThreadedTransport(asyncio.Transport):
    """As much of pyserial-asyncio's transport as `Port` uses. It owns the open device."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, protocol: asyncio.Protocol, device: serial.Serial
    ) -> None:
        super().__init__()
        self._loop, self._protocol, self._device = loop, protocol, device
        self._unsent: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._queued = self._written = 0  # bytes; each has one thread that adds to it
        self._closing = False
        self._error: Exception | None = None
        # Daemons, so that a driver that hangs cannot keep the process from ending.
        self._writer = threading.Thread(target=self._write_all, name="foldtrack send", daemon=True)
        threading.Thread(target=self._serve, name="foldtrack receive", daemon=True).start()

    def is_closing(self) -> bool:
        return self._closing

    def get_write_buffer_size(self) -> int:
        return self._queued - self._written

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if not self._closing:
            self._queued += len(data)
            self._unsent.put(bytes(data))

    def abort(self) -> None:
        self._closing = True

    def _fail(self, error: Exception) -> None:
        if not self._closing:
            self._error, self._closing = error, True

    def _serve(self) -> None:
        """Read until the end, and then close the port."""
        device = self._device
        try:
            device.timeout, device.write_timeout = _LOOK_SECONDS, None
            self._writer.start()
            while not self._closing:
                if first := device.read(1):
                    data = first + device.read(device.in_waiting)
                    self._loop.call_soon_threadsafe(self._protocol.data_received, data)
        except Exception as error:
            self._fail(error)
        self._unsent.put(b"")
        while self._writer.is_alive():
            with suppress(Exception):
                device.cancel_write()
            self._writer.join(_LOOK_SECONDS)
        with suppress(Exception):  # or closing would wait for the peer to take what is unsent
            device.reset_output_buffer()
        with suppress(Exception):
            device.close()
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._protocol.connection_lost, self._error)

    def _write_all(self) -> None:
        try:
            while not self._closing:
                data = self._unsent.get()
                while not self._unsent.empty():
                    data += self._unsent.get()
                self._device.write(data)
                self._written += len(data)
        except Exception as error:
            self._fail(error)
