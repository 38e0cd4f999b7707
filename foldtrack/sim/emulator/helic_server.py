"""An emulated HELIC-DAQ on loopback: one control connection, and its stream."""

import math
import random
import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from foldtrack.hardware.helic import wire
from foldtrack.protocols.campaign import HELIC_SCHEME, Campaign
from foldtrack.sim.emulator.helic_device import HelicDevice
from foldtrack.sim.emulator.line import LinkFaults
from foldtrack.sim.fixed_rate import PACKET_SECONDS

_HOST = "127.0.0.1"
_LONGEST_WAIT = 0.05  # s, before looking for a stop


class HelicEmulator:
    """Serves the campaign's plant at `port` until stopped. Its time passes while it streams."""

    def __init__(
        self, campaign: Campaign, faults: LinkFaults, lockstep: bool, report: Callable[[str], None]
    ) -> None:
        self.device = HelicDevice(campaign, lockstep, report)
        self._faults, self._lockstep = faults, lockstep
        self._random = random.Random(campaign.seed)
        planned = ((faults.trip_at, self._trip), (faults.unplug_at, self._hang_up))
        self._accidents = [(at, accident) for at, accident in planned if at is not None]
        self._listener = socket.create_server((_HOST, 0))
        self._stream = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._stream.bind((_HOST, 0))
        self._connection: socket.socket | None = None
        self._unread, self._packets = b"", 0
        self._due = math.inf  # when the next sample is, while there is a stream
        self._stopping = False
        self.port = f"{HELIC_SCHEME}{_HOST}:{self._listener.getsockname()[1]}"

    def stop(self) -> None:
        """Safe from any thread or signal handler."""
        self._stopping = True

    def serve(self) -> None:
        with self._listener, self._stream:
            while not self._stopping:
                wait = min(_LONGEST_WAIT, self._due + PACKET_SECONDS - time.perf_counter())
                ready, _, _ = select.select(
                    [self._connection or self._listener], [], [], max(wait, 0)
                )
                now = time.perf_counter()
                if now >= self._due + PACKET_SECONDS:
                    count = min(
                        1 + int((now - self._due) * self.device.rate), int(self.device.rate)
                    )
                    self._due += count / self.device.rate
                    self._send(count)
                if ready and self._connection:
                    self._answer(self._connection)
                elif self._listener in ready:
                    self._connection = self._listener.accept()[0]
                    self._connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._hang_up()

    def _answer(self, connection: socket.socket) -> None:
        device = self.device
        try:
            if not (data := connection.recv(4096)):
                raise ConnectionResetError
            request, self._unread = wire.split_frame(self._unread + data)
            while request:
                reply = device.answer(request)
                granted, device.granted = device.granted, 0
                if granted and device.stream_port:  # before the reply, so the host need not wait
                    self._send(granted)
                connection.sendall(wire.encode(reply))
                request, self._unread = wire.split_frame(self._unread)
        except (OSError, ValueError):
            self._hang_up()
        running = device.stream_port and not self._lockstep
        self._due = min(self._due, time.perf_counter()) if running else math.inf

    def _send(self, count: int) -> None:
        first, records = self.device.take(count)
        most = (wire.MOST_DATAGRAM - wire.PACKET_HEAD.size) // (4 * records.shape[1])
        for start in range(0, len(records), most):
            packet = wire.encode_packet(self._packets, first + start, records[start : start + most])
            self._packets += 1
            if self._random.random() >= self._faults.drop:
                with suppress(OSError):
                    self._stream.sendto(packet, (_HOST, self.device.stream_port))
        for at, accident in list(self._accidents):
            if self.device.armed_seconds > at:
                self._accidents.remove((at, accident))
                accident()

    def _trip(self) -> None:
        self.device.trip("tripped")

    def _hang_up(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self._unread, self._due = None, b"", math.inf
        self.device.stream_port = 0
        self.device.disarm("the connection closed")
