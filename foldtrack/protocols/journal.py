"""The actors' view of the journal and of the operator."""

from collections import deque
from collections.abc import Sequence
from typing import Protocol

from foldtrack.protocols.events import Outcome, Record
from foldtrack.protocols.messages import Operator


class Sink(Protocol):
    def write(self, records: Sequence[Record]) -> None:
        """Take records. Beside a real rig this must not wait for a disk."""


class Inbox:
    """Requests to a running session. Any thread or signal handler may post them."""

    def __init__(self) -> None:
        self.operators: deque[Operator] = deque()
        self.paused = False
        self.ending: Outcome | None = None

    def pause(self, paused: bool = True) -> None:
        self.paused = paused
        self.operators.append(Operator("pause" if paused else "release"))

    def end(self, outcome: Outcome) -> None:
        """The first reason given is the one that counts."""
        self.ending = self.ending or outcome
