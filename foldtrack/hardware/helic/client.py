"""A blocking client of one HELIC-DAQ device. It talks to the given address, and no other."""

import ipaddress
import select
import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

from foldtrack.hardware.helic import wire
from foldtrack.hardware.helic.wire import ControlFrame, FrameKind, Parameter, Refusal
from foldtrack.methods.arrays import Array
from foldtrack.protocols.errors import InputError, LinkLost, RigError

# Seconds for a connection, and for a reply.
CONNECTING, REPLY = 3.0, 1.0
# A device is busy until its next sample, which is within a millisecond.
_BUSY_PAUSE = 0.001
# Bytes of the stream that may wait for the host: several seconds of eight channels at 8 kHz.
_BUFFER = 2**22


def address_of(port: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(port)
        if parts.hostname and parts.path in ("", "/") and not (parts.query or parts.username):
            return parts.hostname, parts.port or wire.CONTROL_PORT
    raise InputError(f"rig.port is {port}; write it as helic://HOST or helic://HOST:PORT")


class Client:
    """Finds every parameter and source by name, anew for each connection."""

    def __init__(self, port: str) -> None:
        self._name = port
        try:
            self.connection = socket.create_connection(address_of(port), CONNECTING)
        except (OSError, UnicodeError) as error:
            raise RigError(
                f"{port} cannot be reached: {getattr(error, 'strerror', None) or error}; check the "
                "address and the cable, and that no other program is connected to the device"
            ) from None
        self.connection.settimeout(REPLY)
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._peer: str = self.connection.getpeername()[0]
        self._sequence, self._unread = 0, b""
        self._stream: socket.socket | None = None
        self._width = 0
        self.rate = 0.0
        self.parameters: dict[str, tuple[int, Parameter]] = {}
        self.sources: list[tuple[str, str]] = []

    def discover(self) -> None:
        try:
            status = self._ask(FrameKind.STATUS)
            if status[:1] != bytes([wire.VERSION]):
                raise InputError(
                    f"the device at {self._name} speaks version {status[0]} of HELIC-DAQ's "
                    f"protocol, and foldtrack version {wire.VERSION}; flash a matching firmware"
                )
            _, count, sources, self.rate, _ = wire.STATUS.unpack(status)
            found: list[Parameter] = []
            while len(found) < count:
                page = self._ask(FrameKind.GET_PARAMETERS, struct.pack("<H", len(found)))
                more = wire.decode_parameters(page[4:])
                if not more or struct.unpack("<HH", page[:4]) != (len(found), len(found + more)):
                    raise ValueError("a page of parameters is out of step")
                found += more
            self.sources = wire.decode_sources(self._ask(FrameKind.GET_SOURCES))
            if (len(found), len(self.sources)) != (count, sources) or not 0 < self.rate < 1e7:
                raise ValueError("its status does not match its tables")
        except (ValueError, IndexError, struct.error, LinkLost) as error:
            raise RigError(
                f"what answers at {self._name} is no free HELIC-DAQ device ({error}); check the "
                "address, and that no other program is connected"
            ) from None
        self.parameters = {each.name: (index, each) for index, each in enumerate(found)}

    def get(self, *names: str) -> list[Any]:
        """The first value of each."""
        entries = [self.parameters[name] for name in names]
        data = self._ask(FrameKind.GET, b"".join(struct.pack("<H", index) for index, _ in entries))
        if len(data) != sum(parameter.layout.size for _, parameter in entries):
            raise LinkLost(f"{self._name}: a reply has the wrong length")
        values = []
        for _, parameter in entries:
            values.append(parameter.layout.unpack_from(data)[0])
            data = data[parameter.layout.size :]
        return values

    def packed(self, name: str, values: Sequence[float]) -> bytes:
        try:
            return self.parameters[name][1].layout.pack(*values)
        except (struct.error, OverflowError):
            raise RigError(f"the device's {name} cannot hold {values[0]:g}") from None

    def set(self, name: str, *values: float) -> None:
        index = struct.pack("<H", self.parameters[name][0])
        self._ask(FrameKind.SET, index + self.packed(name, values), f"{name} = {values[0]:g}")

    def start_stream(self, names: Sequence[str]) -> None:
        self.stop_stream()
        known = [name for name, _ in self.sources]
        sources = bytes(map(known.index, names))
        self._stream = socket.socket(self.connection.family, socket.SOCK_DGRAM)
        self._stream.bind((self.connection.getsockname()[0], 0))
        self._stream.setblocking(False)
        self._width = len(sources)
        with suppress(OSError):
            self._stream.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER)
            # A firewall lets the stream in only as the answer to something.
            if not ipaddress.ip_address(self._peer).is_loopback:
                self._stream.sendto(b"\0", (self._peer, wire.STREAM_PORT))
        self._ask(
            FrameKind.STREAM_SETUP, struct.pack("<HIB", 1, 0, len(sources)) + sources, "the stream"
        )
        self._ask(
            FrameKind.STREAM_START, struct.pack("<H", self._stream.getsockname()[1]), "the stream"
        )

    def packets(self, seconds: float) -> list[tuple[int, Array]]:
        """Those that have come from the device, after waiting this long for the first."""
        assert self._stream
        select.select([self._stream], [], [], seconds)
        found = []
        with suppress(BlockingIOError):
            for _ in range(1000):  # a flood must not keep the caller from its other duties
                with suppress(ConnectionResetError):  # how Windows tells of a closed port
                    data, sender = self._stream.recvfrom(2048)
                    if sender[0] == self._peer and (
                        packet := wire.decode_packet(data, self._width)
                    ):
                        found.append(packet)
        return found

    def stop_stream(self) -> None:
        if stream := self._stream:
            self._stream = None
            stream.close()
            self._ask(FrameKind.STREAM_STOP)

    def close(self) -> None:
        """The device disarms when its connection closes."""
        with suppress(OSError):
            self.connection.shutdown(socket.SHUT_RDWR)
        self.connection.close()
        if self._stream:
            self._stream.close()

    def _ask(self, kind: FrameKind, payload: bytes = b"", subject: str = "") -> bytes:
        for _ in range(round(REPLY / _BUSY_PAUSE / 4)):
            self._sequence = (self._sequence + 1) % 256
            reply = self._exchange(ControlFrame(kind, self._sequence, payload))
            if reply.kind == kind:
                return reply.payload
            if reply.payload[:1] != bytes([Refusal.BUSY]):
                break
            time.sleep(_BUSY_PAUSE)
        code = int.from_bytes(reply.payload[:1])
        why = Refusal(code).name if code in set(Refusal) else f"error {code}"
        raise RigError(
            f"the device refused {subject or kind.name.lower()}: {why.lower().replace('_', ' ')}"
        )

    def _exchange(self, request: ControlFrame) -> ControlFrame:
        try:
            self.connection.sendall(wire.encode(request))
            while True:
                reply, self._unread = wire.split_frame(self._unread)
                if reply and reply.sequence == request.sequence:
                    return reply
                if reply:
                    raise ValueError("a reply is out of step")
                if not (data := self.connection.recv(4096)):
                    raise ConnectionResetError
                self._unread += data
        except TimeoutError:
            raise LinkLost(f"{self._name}: the device has not answered for {REPLY:g} s") from None
        except OSError:
            raise LinkLost(f"{self._name}: the connection was closed") from None
        except ValueError as error:
            raise LinkLost(f"{self._name}: a reply cannot be read, as {error}") from None
