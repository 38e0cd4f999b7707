"""Bounded channels between actors."""

from collections.abc import Callable
from typing import Generic, TypeVar

import anyio
from anyio import WouldBlock

from foldtrack.protocols.events import Record

T = TypeVar("T")

#: Hands a record to the logger.
Log = Callable[[Record], None]


class Channel(Generic[T]):
    """Both ends of an anyio memory stream. Sending yields to the event loop only when full."""

    def __init__(self, capacity: int) -> None:
        self._sender, self._receiver = anyio.create_memory_object_stream[T](capacity)
        self.post = self._sender.send_nowait
        self.receive = self._receiver.receive

    async def send(self, item: T) -> None:
        try:
            self._sender.send_nowait(item)
        except WouldBlock:
            await self._sender.send(item)

    def drain(self) -> list[T]:
        return [
            self._receiver.receive_nowait()
            for _ in range(self._receiver.statistics().current_buffer_used)
        ]

    def close(self) -> None:
        self._sender.close()
        self._receiver.close()
