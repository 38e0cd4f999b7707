"""A bad serial line, for rehearsal."""

import math
import random
from collections import deque

from msgspec import Struct


class LinkFaults(Struct, frozen=True, kw_only=True):
    """Times are in seconds. Those named `_at` count the rig time spent armed."""

    latency: float = 0.0  # added in each direction
    batch: float = 0.0  # bytes for the host leave at multiples of this, as from a USB adapter
    split: bool = False  # frames arrive in pieces
    corrupt: float = 0.0  # share of the frames, in each direction, with one bit flipped
    drop: float = 0.0  # share of the frames, in each direction, that vanish
    boot: float = 0.0  # the board is deaf for this long, and then as long finding its zero
    unplug_at: float | None = None
    reboot_at: float | None = None
    stall_at: float | None = None  # the board stops reading
    trip_at: float | None = None  # a HELIC-DAQ's safety gate trips
    outage: float = 1.0  # how long an unplug or a stall lasts


class Line:
    """One direction. Bytes keep their order."""

    def __init__(self, faults: LinkFaults, batch: float, seed: str) -> None:
        self._faults = faults
        self._batch = batch
        self._random = random.Random(seed)
        self._queue: deque[tuple[float, bytes]] = deque()

    def put(self, data: bytes, now: float) -> None:
        faults = self._faults
        if faults.corrupt or faults.drop:
            data = b"\0".join(piece and self._damage(piece) for piece in data.split(b"\0"))
        due = now + faults.latency
        if self._batch:
            due = math.ceil(due / self._batch) * self._batch
        cut = self._random.randint(0, len(data)) if faults.split else 0
        self._queue.extend((due, part) for part in (data[:cut], data[cut:]) if part)

    def get(self, now: float) -> bytes:
        """What has arrived by `now`; only the first piece of it on a line that splits."""
        parts: list[bytes] = []
        while self.due() <= now and not (parts and self._faults.split):
            parts.append(self._queue.popleft()[1])
        return b"".join(parts)

    def due(self) -> float:
        return self._queue[0][0] if self._queue else math.inf

    def clear(self) -> None:
        self._queue.clear()

    def _damage(self, frame: bytes) -> bytes:
        if self._random.random() < self._faults.drop:
            return b""
        if self._random.random() >= self._faults.corrupt:
            return frame
        damaged = bytearray(frame)
        damaged[self._random.randrange(len(frame))] ^= 1 << self._random.randrange(8)
        return bytes(damaged)
