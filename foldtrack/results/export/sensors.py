"""A run's sensors as a Universal File has them, with places and units that may be given anew."""

import unicodedata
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
# By unit: the specific data type, and its exponents of length and force. A reader takes a typed
# value to be in SI units, so one in millimetres stays of unknown type, with its unit as a label.
_DATA_TYPES = {
    "m": (8, 1, 0),
    "m/s": (11, 1, 0),
    "m/s^2": (12, 1, 0),
    "m/s2": (12, 1, 0),
    "N": (13, 0, 1),
    "Pa": (15, -2, 1),
    "s": (17, 0, 0),
    "Hz": (18, 0, 0),
}
_TRANSLATIONS = (8, 11, 12, 13)
_AXES = ("X", "Y", "Z", "RX", "RY", "RZ")
_SPELT = str.maketrans(
    {"²": "^2", "³": "^3", "µ": "u", "μ": "u", "·": "*", "°": "deg", "Ω": "Ohm", "−": "-"}
)


def field(text: str, width: int) -> str:
    """One line of ASCII, never blank. It has no run of spaces, so it cannot pass for "    -1"."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split()).translate(_SPELT))
    plain = "".join(c if " " <= c <= "~" else "?" for c in letters if not unicodedata.combining(c))
    return " ".join(plain.split())[:width] or "NONE"


def data_type(unit: str) -> tuple[int, int, int]:
    return _DATA_TYPES.get(field(unit, 20), (0, 0, 0))


class Sensor(NamedTuple):
    name: str
    node: int
    direction: str | None
    unit: str

    @property
    def axis(self) -> int:
        """From ±1 to ±6. Unless it is given, a translation is along x, and anything else is 0."""
        if not self.direction:
            return int(data_type(self.unit)[0] in _TRANSLATIONS)
        return int(f"{self.direction[0]}{_AXES.index(self.direction[1:]) + 1}")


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
    for leg in history.legs.values():
        describe_anew(leg, settings)
