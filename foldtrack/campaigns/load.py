"""From a file or a preset, and overrides, to a checked campaign."""

import os
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec

from foldtrack.campaigns.consistency import check_consistency
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.plant import constants_of
from foldtrack.sim.plants import plant_class

_PRESETS = resources.files("foldtrack.campaigns") / "presets"


def preset_names() -> list[str]:
    return sorted(entry.name.removesuffix(".toml") for entry in _PRESETS.iterdir())


def parse_overrides(assignments: list[str]) -> dict[str, Any]:
    """KEY=VALUE strings as `load_campaign` takes them. A bare word counts as a string."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            overrides[key] = text
    return overrides


def load_campaign(
    source: str | os.PathLike[str] | Campaign, overrides: Mapping[str, Any] | None = None
) -> Campaign:
    """Read a TOML file or a preset, apply overrides by dotted key, and check the result."""
    if isinstance(source, Campaign):
        tables = msgspec.to_builtins(source)
    elif source in preset_names():
        tables = tomllib.loads((_PRESETS / f"{source}.toml").read_text("utf-8"))
    else:
        tables = tomllib.loads(Path(source).read_text("utf-8"))
    for key, value in (overrides or {}).items():
        table, _, name = key.rpartition(".")
        (tables.setdefault(table, {}) if table else tables)[name] = value
    model = plant_class(tables["plant"])
    for name, defaults in {"plant": constants_of(model), **model.defaults}.items():
        tables[name] = {**defaults, **tables.get(name, {})}
    try:
        campaign = msgspec.convert(tables, Campaign)
    except msgspec.ValidationError as error:
        raise InputError(str(error)) from None
    check_consistency(campaign)
    return campaign
