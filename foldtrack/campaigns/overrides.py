"""KEY=VALUE as the command line gives it."""

import re
import tomllib
from typing import Any

from msgspec import inspect as kinds

from foldtrack.campaigns.schema import dotted_keys
from foldtrack.campaigns.syntax import require_shallow
from foldtrack.campaigns.values import shown
from foldtrack.protocols.errors import InputError

_TEXT_KEYS = {name for name, key in dotted_keys() if isinstance(key.kind, kinds.StrType)}


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """KEY=VALUE strings as `load_campaign` takes them. A bare word counts as a string."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, text = split_assignment(assignment)
        overrides.pop(key, None)  # the last one wins, also over another spelling of its key
        overrides[key] = parse_value(key, text)
    return overrides


def split_assignment(assignment: str) -> tuple[str, str]:
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{shown(assignment)} is not KEY=VALUE, such as control.gain=2.5")
    return key.strip(), text.strip()


def parse_value(key: str, text: str) -> Any:
    try:
        require_shallow(text, key)
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, InputError):
        return text
    # name=1.10 means those four characters.
    key = re.sub(r"^channels\.[^.]*", "channels.NAME", key.lower())
    return text if key in _TEXT_KEYS and not isinstance(value, str) else value
