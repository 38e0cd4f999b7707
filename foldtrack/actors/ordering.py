"""The slow actors' way to the rig. Only one of them uses it at a time."""

from collections.abc import Awaitable, Callable, Generator
from typing import Any

import anyio

from foldtrack.actors.channels import Channel
from foldtrack.methods.legs.requests import Hold, T
from foldtrack.protocols.messages import Measurement, Order


class Orders:
    """Long work has a thread of its own if the fast loop is `apart`, whose records keep coming."""

    def __init__(
        self, orders: Channel[Order], measurements: Channel[Measurement], *, apart: bool
    ) -> None:
        self._orders, self._measurements, self._apart = orders, measurements, apart
        #: Whether such work blocks the event loop, beside a rig that stands still.
        self.blocking = False

    async def hold(self, request: Hold) -> Measurement:
        if isinstance(request, Order):
            await self._orders.send(request)
            return await self._measurements.receive()
        if self._apart:
            await self._orders.send(request.meanwhile)
            await anyio.to_thread.run_sync(request.run, abandon_on_cancel=True)
            return await self._measurements.receive()
        measurement = await self.hold(request.meanwhile)
        self.blocking = True
        try:
            request.run()
        finally:
            self.blocking = False
        return measurement


async def driven(work: Generator[Any, Any, T], answer: Callable[[Any], Awaitable[Any]]) -> T:
    """What the work returns, once each of its requests has been answered."""
    reply = None
    while True:
        try:
            request = work.send(reply)
        except StopIteration as done:
            result: T = done.value
            return result
        reply = await answer(request)
