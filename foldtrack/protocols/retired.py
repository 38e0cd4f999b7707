"""The messages that only releases 0.1 and 0.2 journalled. They must stay readable."""

from typing import Any

from msgspec import defstruct
from msgspec.structs import astuple

from foldtrack.protocols.messages import Message, Order
from foldtrack.protocols.origin import Vector
from foldtrack.protocols.rig import Steering


class Retired(Message, frozen=True):
    """A step of a leg, or its result. The orders and the events hold all that came of it."""


class BareOrder(Message, frozen=True, tag="Setpoint"):
    """An `Order` whose controller follows from the campaign and the keys that the run chose."""

    parameters: Vector
    steering: Steering
    periods: int = 0
    accuracy: float = 0.0
    guarded: bool = True


_STEPS = ("Begin", "Travel", "Probe", "Tune", "Redesign", "Adopt")
_RESULTS = ("Arrived", "Choices", "Multipliers", "Proposal")
RETIRED: list[Any] = [
    BareOrder,
    *(defstruct(name, [], bases=(Retired,), frozen=True) for name in _STEPS + _RESULTS),
]


def journal_kinds(kind: type) -> list[str]:
    """The names under which journals hold a class."""
    return [kind.__name__, *(["Setpoint"] if kind is Order else [])]


def upgraded(record: object) -> object:
    return Order(*astuple(record)) if isinstance(record, BareOrder) else record
