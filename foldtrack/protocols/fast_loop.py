"""The fast loop as the slow actors see it, and what the two say besides the journal's messages."""

from collections.abc import Callable
from typing import Protocol

from foldtrack.protocols.events import Outcome, Record
from foldtrack.protocols.messages import Message, Operator, Order, Period


class Ready(Message, frozen=True):
    """settle detector → controller: it has dealt with so many periods. Only lockstep waits."""

    periods: int


class Ended(Message, frozen=True):
    """The rig is disarmed and closed, as far as that could be done."""

    failure: Outcome | None = None  # None if it was wound down, as asked
    troubles: tuple[str, ...] = ()  # on the way out
    unsecured: bool = False  # whether its outputs may still be on


WIND_DOWN = Operator("wind down")
#: Pairs of a name, as in `Plant.units`, and its unit.
Units = tuple[tuple[str, str], ...]
Request = Order | Operator | Ready
#: Takes what the fast loop has to say, without blocking.
Post = Callable[[Record | Period], None]


class FastLoop(Protocol):
    """The encoder and the controller, on a rig that is open."""

    @property
    def apart(self) -> bool:
        """Whether it has a process of its own. If not, its rig stands still while a fit runs."""

    @property
    def converter_delay(self) -> float | None:
        """In samples, if the rig is a card whose driver declares it."""

    @property
    def units(self) -> Units:
        """Those that the device tells."""

    async def run(self, post: Post) -> Ended:
        """Arm the rig, and hold it until it is wound down or fails."""

    def send(self, request: Request) -> None: ...

    async def close(self) -> None:
        """Release a rig that was never armed."""

    def abandon(self) -> None:
        """Disarm from another thread, as the session's own is blocked."""
