"""Actors that run together, until one of them ends."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping

import anyio
from anyio.abc import TaskGroup

from foldtrack.protocols.errors import Clipped, FoldtrackError, LinkLost
from foldtrack.protocols.events import Outcome

Actor = Callable[[], Awaitable[Outcome | None]]


def failure_of(name: str, error: BaseException) -> Outcome:
    if isinstance(error, FoldtrackError):
        rail = error.rail if isinstance(error, Clipped) else None
        return Outcome("failed", str(error), link_lost=isinstance(error, LinkLost), rail=rail)
    return Outcome("failed", f"{name} raised {type(error).__name__}: {error}".rstrip(": "))


class Troupe:
    def __init__(self) -> None:
        self._actors: list[tuple[anyio.CancelScope, anyio.Event]] = []
        self._over = anyio.Event()
        #: The first that was given.
        self.outcome: Outcome | None = None

    @property
    def is_over(self) -> bool:
        return self._over.is_set()

    def start(self, group: TaskGroup, actors: Mapping[str, Actor]) -> None:
        for name, actor in actors.items():
            self._actors.append((anyio.CancelScope(), anyio.Event()))
            group.start_soon(self._act, name, actor, *self._actors[-1])

    def end(self, outcome: Outcome | None) -> None:
        if not self.is_over:
            self.outcome = outcome
            self._over.set()

    async def wait(self, seconds: float) -> None:
        """That long, or until it is over."""
        with anyio.move_on_after(seconds):
            await self._over.wait()

    async def stop(self) -> None:
        # One by one: a task group would cancel them in an order that differs from run to run.
        for scope, done in self._actors:
            scope.cancel()
            await done.wait()

    async def _act(
        self, name: str, actor: Actor, scope: anyio.CancelScope, done: anyio.Event
    ) -> None:
        with scope:
            try:
                self.end(await actor())
            except asyncio.CancelledError:
                raise
            except BaseException as error:  # a user's plant may even call sys.exit
                self.end(failure_of(f"the {name}", error))
            finally:
                done.set()
