"""Channels between actors."""

import asyncio
from collections.abc import Callable
from typing import Generic, TypeVar

from foldtrack.protocols.events import Record

T = TypeVar("T")

#: Hands a record to the logger.
Log = Callable[[Record], None]


class Channel(Generic[T]):
    """An asyncio queue, which yields to the event loop only when it is full or empty.

    An anyio memory stream yields at every hop, which slows the ring.
    """

    def __init__(self, capacity: int) -> None:
        self._queue = asyncio.Queue[T](capacity)
        self.post = self._queue.put_nowait
        self.send = self._queue.put
        self.receive = self._queue.get

    def drain(self) -> list[T]:
        return [self._queue.get_nowait() for _ in range(self._queue.qsize())]
