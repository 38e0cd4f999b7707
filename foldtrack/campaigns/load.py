"""From a file or a preset, and overrides, to a checked campaign.

A key takes its value from the last of these layers that has it: the schema, the plant's
`defaults` and constants, the file, the overrides.
"""

import os
import re
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from foldtrack.campaigns import syntax
from foldtrack.campaigns.consistency import check_consistency, check_parameters
from foldtrack.campaigns.legs import with_open_keys
from foldtrack.campaigns.overrides import parse_overrides
from foldtrack.campaigns.schema import MODEL, SCHEMA, Key, allowed, constant_keys, tables_of
from foldtrack.campaigns.survey import OF_A_BRANCH, resting_forcing
from foldtrack.campaigns.values import clean_table, clean_value, spelling, suggestion
from foldtrack.hardware.cards import card_at
from foldtrack.protocols.campaign import CHOOSABLE, HELIC_SCHEME, Campaign, with_keys
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.origin import Origin
from foldtrack.protocols.plant import constants_of
from foldtrack.sim.plant import Plant
from foldtrack.sim.plants import PLANTS, Unmodelled, plant_class
from foldtrack.user_code import split_reference

__all__ = ["load_campaign", "load_preset", "parse_overrides", "preset_names"]

MAX_FILE_BYTES = 1_000_000

_PRESETS = resources.files("foldtrack.campaigns") / "presets"
Tables = dict[str, Any]


def preset_names() -> list[str]:
    names = (entry.name for entry in _PRESETS.iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load_campaign(
    source: str | os.PathLike[str] | Campaign, overrides: Mapping[str, Any] | None = None
) -> Campaign:
    """Read a TOML file or a preset, apply overrides by dotted key, and check the result.

    An override of None unsets a key. Raises `InputError`, naming the key at fault.
    """
    label, text, folder = "", "", Path()
    if isinstance(source, Campaign):
        tables = tables_of(source)
    else:
        label = os.fspath(source)
        data, folder = _read(source)
        text = syntax.decode(data, label)
        tables = syntax.parse(text, label)
    lines = syntax.key_lines(text)
    try:
        layers = [_layer(tables, folder)]
        for key, value in (overrides or {}).items():
            changed = key.lower()
            lines = {k: n for k, n in lines.items() if changed not in (k, re.split(r"[.\[]", k)[0])}
            table, dot, name = key.partition(".")
            if "." in name and table.lower() == "channels":
                name, _, inner = name.partition(".")
                value = {inner: value}
            layers.append(_layer({table: {name: value} if dot else value}, Path()))
        return _complete(layers, source.origin if isinstance(source, Campaign) else None)
    except InputError as error:
        # Every message starts with its key.
        line = lines.get(re.split(r"[\s:;,]", str(error))[0].lower())
        raise InputError(f"{label}, line {line}: {error}" if line else str(error)) from None


def load_preset(name: str) -> Campaign:
    """The preset itself, even where a file has its name."""
    return load_text((_PRESETS / f"{name}.toml").read_text("utf-8"), name)


def load_text(text: str, label: str) -> Campaign:
    return _complete([_layer(syntax.parse(text, label), Path())])


def _read(source: str | os.PathLike[str]) -> tuple[bytes, Path]:
    """A file's bytes, and the folder from which its paths count."""
    path, presets = Path(os.path.expanduser(source)), preset_names()
    preset = spelling(source, presets) if isinstance(source, str) else None
    if preset and not path.is_file():
        return (_PRESETS / f"{preset}.toml").read_bytes(), Path()
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        advice = suggestion(str(source), presets) or f"the presets are {', '.join(presets)}"
        raise InputError(f"there is no campaign file or preset {source}; {advice}") from None
    except OSError as error:
        cause = "it is a directory; name a TOML file" if os.path.isdir(path) else error.strerror
        raise InputError(f"cannot read the campaign {source}: {cause}") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{source} is over {MAX_FILE_BYTES:,} bytes, the limit for a campaign")
    return data, path.parent


def _layer(tables: Mapping[str, Any], folder: Path) -> Tables:
    """Clean tables, with the paths to the user's own code made absolute."""
    layer = clean_table(tables, SCHEMA)
    plant = layer["plant"] = dict(layer.get("plant", {}))
    for name in plant:
        if name.lower() == "model":
            model = clean_value(plant[name], MODEL, "plant.model")
            plant[name] = _anchored(model, folder) if ":" in model else model.lower()
    if ":" in (layer.get("rig", {}).get("driver") or ""):
        layer["rig"]["driver"] = _anchored(layer["rig"]["driver"], folder)
    return layer


def _anchored(reference: str, folder: Path) -> str:
    path, name = split_reference(reference)
    if path.is_absolute():
        return reference  # as it stands, since it may be a path of another machine
    return f"{os.path.realpath(folder / os.path.expanduser(path))}:{name}"


def _merged(layers: Iterable[Tables]) -> Tables:
    tables: Tables = {}
    for layer in layers:
        for name, value in layer.items():
            tables[name] = (
                _merged([tables.get(name, {}), value]) if isinstance(value, dict) else value
            )
    return tables


def _complete(layers: list[Tables], origin: Origin | None = None) -> Campaign:
    name, model = _model(layers)
    constants = constants_of(model)
    if model is Unmodelled:
        # Only the device knows its constants, so any name will do.
        constants = {key.lower(): 0.0 for layer in layers for key in layer["plant"]}
    keys = constant_keys(constants)
    for layer in layers:
        layer["plant"] = clean_table(layer["plant"], keys, "plant")
    try:
        defaults = clean_table(model.defaults, SCHEMA)
    except InputError as error:
        raise InputError(f"plant.model: in {model.__name__}.defaults, {error}") from None
    plant = clean_table({"model": name, **constants_of(model)}, keys, "plant")
    if surveying := any(_merged(layers).get("survey", {}).values()):
        defaults = {name: table for name, table in defaults.items() if name not in OF_A_BRANCH}
    tables = _without_unset(_merged([{"plant": plant}, defaults, *layers]))
    if surveying:
        tables["forcing"] = tables.get("forcing", {}) | resting_forcing(tables)
    _require(tables, SCHEMA)
    _respell(tables)
    if tables.get("rig", {}).get("port", "").lower().startswith(HELIC_SCHEME):
        tables["rig"]["loop"] = "device"  # it has no other way
    unset = [key for key in CHOOSABLE if key.split(".")[1] not in tables.get(key.split(".")[0], ())]
    campaign = replace(msgspec.convert(tables, Campaign), origin=origin)
    check_parameters(campaign)
    if card := card_at(campaign.rig.port):
        campaign = with_keys(campaign, card.choices(campaign))
    campaign = with_open_keys(campaign, unset)
    check_consistency(campaign, model)
    return campaign


def _without_unset(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_unset(own) for key, own in value.items() if own is not None}
    return list(map(_without_unset, value)) if isinstance(value, list) else value


def _model(layers: list[Tables]) -> tuple[str, type[Plant]]:
    plant = {key.lower(): value for layer in layers for key, value in layer["plant"].items()}
    rig = _merged(layers).get("rig", {})
    if not plant and (rig.get("port") or rig.get("driver")):
        plant["model"] = "none"
    if "model" not in plant:
        for key in plant:
            if suggestion(key, ["model"]):
                raise InputError(f"plant.{key} is not a key; did you mean plant.model?")
        raise InputError(
            f"plant.model is missing; under [plant], set it to one of {', '.join(PLANTS)}, "
            'or to your own as "file.py:Class". `foldtrack init pendulum` prints a whole campaign'
        )
    return plant["model"], plant_class(plant)


def _require(table: Tables, keys: Mapping[str, Key], prefix: str = "") -> None:
    for name, key in keys.items():
        if key.children is None:
            if key.default is msgspec.NODEFAULT and name not in table:
                raise InputError(f"{prefix}{name} is missing; set it to {allowed(key)}")
        elif key.repeated:
            for number, item in enumerate(table.get(name, ()), 1):
                _require(item, key.children, f"{name}[{number}].")
        elif not key.named:
            _require(table.get(name, {}), key.children, f"{name}.")


def _respell(tables: Tables) -> None:
    """Mend the letter case of the choices that depend on the plant."""
    plant = tables["plant"]
    if plant["model"] in PLANTS:
        plant |= {name: value.lower() for name, value in plant.items() if isinstance(value, str)}
    names = ("amplitude", "frequency", *plant)
    naming = [(tables.get(table, {}), "parameter") for table in ("continuation", "folds")]
    naming += [(fault, "constant") for fault in tables.get("faults", ())]
    for table, key in naming:
        if key in table:
            table[key] = spelling(table[key], names) or table[key]
    if measured := tables["forcing"].get("measured_by"):
        tables["forcing"]["measured_by"] = (
            spelling(measured, tables.get("channels", ())) or measured
        )
