"""The campaign schema as plain data, for reading, writing and documenting campaigns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import msgspec
from msgspec import inspect as kinds

from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.orbits import ORBITS
from foldtrack.protocols.campaign import CHOOSABLE, Campaign

# TOML has no null, so this word stands for an optional key that has no value.
UNSET = "unset"
#: The keys whose value names an entry of a registry.
REGISTRIES: Mapping[str, Mapping[str, type]] = {"control.law": LAWS, "continuation.orbits": ORBITS}
# The order of a campaign file.
_ORDER = (
    *("name", "notes", "seed", "plant", "forcing", "rig", "helic", "response", "drive"),
    *("channels", "noise", "control", "start"),
    *("continuation", "survey", "limits", "stop", "stability", "folds", "faults", "modes"),
)


@dataclass(frozen=True)
class Key:
    """A value, a table, or a list of tables."""

    kind: kinds.Type
    description: str = ""
    default: Any = msgspec.NODEFAULT
    optional: bool = False
    children: Mapping[str, "Key"] | None = None  # of a table; those of [plant] depend on the model
    named: bool = False  # a table of tables, each with these children and a name of the user's

    @property
    def repeated(self) -> bool:
        return self.children is not None and isinstance(self.kind, kinds.VarTupleType)


def _default(field: kinds.Field) -> Any:
    return {} if field.default_factory is dict else field.default


def _key(kind: kinds.Type, default: Any = msgspec.NODEFAULT) -> Key:
    description, optional = "", False
    if isinstance(kind, kinds.Metadata):
        description, kind = (kind.extra_json_schema or {})["description"], kind.type
    if isinstance(kind, kinds.UnionType):
        (kind,) = (member for member in kind.types if not isinstance(member, kinds.NoneType))
        optional = True
    table = kind.item_type if isinstance(kind, kinds.VarTupleType) else kind
    if isinstance(table, kinds.DictType) and isinstance(table.value_type, kinds.StructType):
        return replace(_key(table.value_type), named=True)
    if isinstance(table, kinds.StructType):
        children = {field.name: _key(field.type, _default(field)) for field in table.fields}
        return Key(kind, (table.cls.__doc__ or "").splitlines()[0], children=children)
    if isinstance(table, kinds.DictType) and not description:
        return Key(kind, "The model of the rig, and its constants.", children={})
    return Key(kind, description, default, optional)


def _schema() -> dict[str, Key]:
    whole = kinds.type_info(Campaign)
    assert isinstance(whole, kinds.StructType)
    found = {field.name: field for field in whole.fields}
    names = sorted(found.keys() - {"automatic", "origin", "stage"}, key=_ORDER.index)
    keys = {name: _key(found[name].type, found[name].default) for name in names}

    def amend(dotted: str, **changes: Any) -> None:
        table, name = dotted.split(".")
        children = dict(keys[table].children or {})
        children[name] = replace(children[name], **changes)
        keys[table] = replace(keys[table], children=children)

    for dotted in CHOOSABLE:
        amend(dotted, optional=True)
    for dotted, registry in REGISTRIES.items():
        amend(dotted, kind=kinds.LiteralType(tuple(registry)))
    return keys


SCHEMA: Mapping[str, Key] = _schema()
MODEL = Key(kinds.StrType(), 'a built-in model, "none", or your own Plant as "file.py:Class"')


def dotted_keys() -> Iterator[tuple[str, Key]]:
    """Every key that holds a value, but for the plant's constants."""
    yield "plant.model", MODEL
    for name, key in SCHEMA.items():
        if key.children is None:
            yield name, key
        else:
            table = f"{name}.NAME" if key.named else name
            yield from ((f"{table}.{child}", found) for child, found in key.children.items())


def tables_of(campaign: Campaign) -> dict[str, Any]:
    """The campaign as a file holds it, with None for each key that is left to the run."""
    fields = msgspec.to_builtins(campaign)
    tables: dict[str, Any] = {name: fields[name] for name in SCHEMA}
    for dotted in campaign.automatic:
        table, name = dotted.split(".")
        # A program may have put a value of its own in the place of the default.
        if tables[table][name] == (SCHEMA[table].children or {})[name].default:
            tables[table][name] = None
    return tables


def dotted_values(campaign: Campaign) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, table in tables_of(campaign).items():
        if SCHEMA[name].named:
            values[name] = tuple(table)
            values |= {
                f"{name}.{own}.{key}": table[own][key] for own in table for key in table[own]
            }
        elif isinstance(table, dict):
            values |= {f"{name}.{key}": table[key] for key in table}
        else:
            values[name] = table
    return values


def constant_keys(constants: Mapping[str, object]) -> dict[str, Key]:
    """The keys of a [plant] table that has these constants."""
    keys = {
        name: Key(kinds.StrType() if isinstance(value, str) else kinds.FloatType())
        for name, value in constants.items()
    }
    return {**keys, "model": MODEL}


def allowed(key: Key) -> str:
    """What a key may hold, in words."""
    kind = key.kind
    match kind:
        case kinds.LiteralType():
            return "one of " + ", ".join(f'"{choice}"' for choice in kind.values)
        case kinds.IntType():
            return f"a whole number{_bounds(kind)}"
        case kinds.FloatType():
            return f"a number{_bounds(kind)}"
        case kinds.TupleType():
            return "a range [low, high]"
        case kinds.VarTupleType():
            return f"a list, each {allowed(Key(kind.item_type))}"
        case kinds.DictType():
            return "numbers by name, as {tip = 1.5}"
        case kinds.BoolType():
            return "true or false"
        case kinds.StrType():
            return f"text of at most {kind.max_length} characters" if kind.max_length else "text"
    raise TypeError(f"campaign files have no form for {kind}")


def _bounds(kind: kinds.IntType | kinds.FloatType) -> str:
    if kind.ge is not None and kind.le is not None:
        return f" from {_figure(kind.ge)} to {_figure(kind.le)}"
    forms = {"more than {}": kind.gt, "{} or more": kind.ge}
    forms |= {"less than {}": kind.lt, "at most {}": kind.le}
    parts = [form.format(_figure(bound)) for form, bound in forms.items() if bound is not None]
    return ", " + " and ".join(parts) if parts else ""


def _figure(bound: float) -> str:
    return str(bound) if isinstance(bound, int) else f"{bound:g}"
