"""From keys and values as people write them to those of the schema.

Whatever has one meaning is accepted, and the rest is refused. Every message starts with the
dotted key, by which the loader finds the line.
"""

import difflib
import json
import operator
import re
from collections.abc import Collection, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

from msgspec import inspect as kinds

from foldtrack.campaigns.schema import UNSET, Key, allowed, dotted_keys
from foldtrack.campaigns.syntax import NUMBER, number_advice
from foldtrack.protocols.campaign import LARGEST
from foldtrack.protocols.errors import InputError

_FREE_TEXT = ("name", "notes")
_BOUNDS = {"gt": operator.gt, "ge": operator.ge, "lt": operator.lt, "le": operator.le}


def spelling(word: str, known: Collection[str]) -> str | None:
    """The known word that differs from this one in letter case at most."""
    if word in known:
        return word
    matches = [name for name in known if name.lower() == word.strip().lower()]
    return matches[0] if len(matches) == 1 else None


def suggestion(word: str, known: Collection[str], prefix: str = "") -> str:
    close = difflib.get_close_matches(word[:100].lower(), known, n=1)
    return f"did you mean {prefix}{close[0]}?" if close else ""


def shown(value: object) -> str:
    """A value on one short line, much as TOML writes it."""
    if isinstance(value, float):
        return str(value)
    try:
        text = json.dumps(value, ensure_ascii=False, default=str)
    except (ValueError, TypeError, RecursionError):
        return "unreadable"
    return text if len(text) <= 70 else f"{text[:67]}..."


def clean_table(table: object, keys: Mapping[str, Key], path: str = "") -> dict[str, Any]:
    """The table with its keys spelt, and its values typed, as `keys` has them."""
    prefix = f"{path}." if path else ""
    cleaned: dict[str, Any] = {}
    for written, value in _require_table(table, path).items():
        name = spelling(str(written), keys)
        if name is None:
            raise InputError(_unknown(str(written), keys, prefix))
        if name in cleaned:
            raise InputError(f"{prefix}{written} is given twice, in two letter cases; keep one")
        cleaned[name] = clean_value(value, keys[name], prefix + name)
    return cleaned


def _require_table(table: object, path: str) -> Mapping[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{path} is {shown(table)}; it must be a table, with keys of its own")
    return table


def _unknown(name: str, keys: Mapping[str, Key], prefix: str) -> str:
    homes = [key for key, _ in dotted_keys() if key.rpartition(".")[2] == name.lower()]
    advice = suggestion(name, keys, prefix)
    if homes:
        top = "" if "." in homes[0] else ", which stands above the first table"
        advice = f"did you mean {' or '.join(homes)}{top}?"
    label = name if name.isprintable() and 0 < len(name) <= 70 else shown(name)
    return f"{prefix}{label} is not a key; {advice or 'the keys here are ' + ', '.join(keys)}"


def clean_value(value: object, key: Key, path: str) -> Any:
    if key.children is None:
        removable = not (path in _FREE_TEXT and value) and not path.startswith("plant.")
        if removable and (value is None or str(value).strip().lower() == UNSET):
            return None
        try:
            return _converted(value, key.kind, path)
        except ValueError as error:
            wanted = allowed(key) + (f', or "{UNSET}"' if key.optional else "")
            advice = f": {error}" if str(error) else ""
            raise InputError(f"{path} is {shown(value)}; it must be {wanted}{advice}") from None
    if key.repeated:
        if not isinstance(value, list | tuple):
            raise InputError(
                f"{path} must be a list of tables: head each with [[{path}]], "
                f'or write {path}=[{{{next(iter(key.children))}="...", ...}}]'
            )
        return [clean_table(item, key.children, f"{path}[{n}]") for n, item in enumerate(value, 1)]
    if key.named:
        tables = _require_table(value, path).items()
        return {str(own): clean_table(keys, key.children, f"{path}.{own}") for own, keys in tables}
    # The keys of [plant] wait until the model is known.
    return clean_table(value, key.children, path) if key.children else _require_table(value, path)


def _converted(value: object, kind: kinds.Type, path: str) -> Any:
    """Raises ValueError, with any advice beyond what the key allows."""
    match kind:
        case kinds.IntType() | kinds.FloatType():
            return _number(value, kind)
        case kinds.BoolType() if spelling(str(value), ("true", "false")):
            return str(value).strip().lower() == "true"
        case kinds.LiteralType():
            choices = {str(choice): choice for choice in kind.values}
            if found := spelling(str(value), choices):
                return choices[found]
            raise ValueError(suggestion(str(value), choices))
        case kinds.TupleType() if isinstance(value, list | tuple):
            if len(value) > len(kind.item_types):
                raise ValueError("write decimals with a point")
            if len(value) == len(kind.item_types):
                return tuple(map(_converted, value, kind.item_types, [path] * len(value)))
        case kinds.VarTupleType():
            items = value if isinstance(value, list | tuple) else [value]
            return tuple(_converted(item, kind.item_type, path) for item in items)
        case kinds.DictType() if isinstance(value, Mapping):
            return {str(name): _converted(value[name], kind.value_type, path) for name in value}
        case kinds.StrType():
            return _text(value, kind, free=path in _FREE_TEXT)
    raise ValueError


def _number(value: object, kind: kinds.IntType | kinds.FloatType) -> float:
    number: Any = value
    if isinstance(value, str):
        if not re.fullmatch(NUMBER, value.strip()):
            raise ValueError(number_advice(value))
        # Exact for a seed that a float cannot hold.
        number = Decimal(value) if value.strip().isdigit() else float(value)
    elif isinstance(value, bool) or not isinstance(value, Real):
        raise ValueError
    elif isinstance(value, Integral):
        number = int(value)
    if not abs(number) <= LARGEST:
        raise ValueError(f"no number may be NaN, infinite or beyond ±{LARGEST:g}")
    whole = isinstance(kind, kinds.IntType)
    if whole and number != int(number):
        raise ValueError
    number = int(number) if whole else float(number)
    for name, holds in _BOUNDS.items():
        if (bound := getattr(kind, name)) is not None and not holds(number, bound):
            raise ValueError
    return number  # type: ignore[no-any-return]


def _text(value: object, kind: kinds.StrType, free: bool) -> str:
    if not isinstance(value, str):
        raise ValueError("put it in quotes")
    if kind.max_length and len(value) > kind.max_length:
        raise ValueError(f"it has {len(value)}")
    if re.search("[\ud800-\udfff]", value):
        raise ValueError("it has bytes that are not UTF-8")
    if free:
        return value
    # "C:\temp\new.py" is valid TOML, with a tab and a line break in it.
    if re.search(r"[\x00-\x1f]|^\\\.\\", value):
        raise ValueError("a backslash in \"...\" starts an escape, so use 'single quotes'")
    return value.strip()
