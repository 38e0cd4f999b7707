"""The slow actors' way to the rig. Only one of them uses it at a time."""

import threading
from collections.abc import Awaitable, Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from foldtrack.actors.channels import Channel, Log
from foldtrack.methods.legs.requests import Computation, Hold, T
from foldtrack.protocols.messages import Measurement, Order, Settling


class Orders:
    def __init__(
        self,
        orders: Channel[Order | None],
        measurements: Channel[Measurement | Settling],
        log: Log,
        computing: threading.Event,
    ) -> None:
        self._orders, self._measurements = orders, measurements
        self._log, self._computing = log, computing

    async def hold(self, request: Hold) -> Measurement:
        if isinstance(request, Computation):
            return await self._compute(request)
        self._log(request)
        await self._orders.send(request)
        while isinstance(answer := await self._measurements.receive(), Settling):
            await self._orders.send(None)
        return answer

    async def _compute(self, computation: Computation[Any]) -> Measurement:
        with ThreadPoolExecutor(1) as thread:
            future = thread.submit(computation.run)
            measurement = await self.hold(computation.meanwhile)
            self._computing.set()
            try:
                # By now the result is there, unless the clock is virtual.
                future.result()
                return measurement
            finally:
                self._computing.clear()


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
