"""Where a run's sensors and its drive are, and their units, which an export may be told anew."""

from collections.abc import Mapping
from itertools import count
from typing import Any, NamedTuple

import msgspec

from foldtrack.campaigns.schema import dotted_keys
from foldtrack.campaigns.values import clean_value
from foldtrack.logs.history import History
from foldtrack.protocols.campaign import Campaign, units_of
from foldtrack.protocols.errors import InputError

_DESCRIPTIONS = ("node", "direction", "unit")


class Sensor(NamedTuple):
    name: str
    node: int
    direction: str | None
    unit: str


def sensors(history: History) -> dict[str, Sensor]:
    """The response, each channel, the command and the forcing, by those names.

    A force cell is where the drive is, unless told otherwise. Any other gets a node of its own.
    """
    campaign, units = history.campaign, history.units
    cell, drive = campaign.forcing.measured_by, campaign.drive
    tables: dict[str, Any] = {"response": campaign.response, **campaign.channels, "command": drive}
    beside = {cell: drive, "command": tables.get(cell, drive)}
    taken = {table.node for table in tables.values()}
    free, found = (node for node in count(1) if node not in taken), {}
    for name, own in tables.items():
        other = beside.get(name, own)
        node, direction = own.node or other.node or next(free), own.direction or other.direction
        found[name] = Sensor(name, node, direction, own.unit or units.get(name, ""))
    driven = found["command"]._replace(name="forcing", unit=units.get("amplitude", ""))
    return found | {"forcing": found.get(cell, driven)}


def describe_anew(history: History, settings: Mapping[str, Any]) -> None:
    """Change the campaign as it is read, and not the journal. No plant is loaded."""
    tables, keys = msgspec.to_builtins(history.campaign), dict(dotted_keys())
    signals = {"response": tables["response"], "drive": tables["drive"]}
    signals |= {f"channels.{name}": table for name, table in tables["channels"].items()}
    for key, value in settings.items():
        signal, _, name = key.rpartition(".")
        if signal not in signals or name not in _DESCRIPTIONS:
            raise InputError(
                f"an export cannot set {key}, but only the node, direction and unit of "
                f"{', '.join(signals)}, as in response.node=7"
            )
        signals[signal][name] = clean_value(value, keys[f"channels.NAME.{name}"], key)
    history.campaign = msgspec.convert(tables, Campaign)
    history.units = units_of(history.campaign, history.units)
