"""A campaign as a commented TOML file, which loads to the same campaign."""

from collections.abc import Iterator, Mapping
from typing import Any

import tomli_w
from msgspec import inspect as kinds

from foldtrack.campaigns.schema import MODEL, SCHEMA, UNSET, Key, tables_of
from foldtrack.protocols.campaign import Campaign, Helic, is_helic

_COMMENT_COLUMN = 28


def render_campaign(campaign: Campaign, units: Mapping[str, str] | None = None) -> str:
    """Every key, so that the file depends on no default. `units` are the plant's, by constant.

    No plant is imported, as the campaign may come from somebody else's run.
    """
    tables = tables_of(campaign)
    values = {name: tables[name] for name, key in SCHEMA.items() if key.children is None}
    lines = [
        f'# A foldtrack campaign. Units are SI, and Hz. "{UNSET}" stands for no value.',
        "# The run chooses the keys of [control] and [continuation] that have none.",
        *(
            ["# Its run was given --from and --at, which no key records."]
            if campaign.origin
            else []
        ),
        "",
    ]
    lines += _assignments(values, _comments(SCHEMA))
    for name, key in SCHEMA.items():
        if key.children is None or (name == "helic" and not _names_helic(campaign)):
            continue
        if name == "modes" and not campaign.modes:
            continue
        lines += ["", f"# {key.description}"]
        comments = _comments(key.children) or {**(units or {}), "model": MODEL.description}
        sections, example = [(f"[{name}]", tables[name])], ""
        if key.repeated:
            example = f"[[{name}]]"
            sections = [(example, table) for table in tables[name]]
        elif key.named:
            example = f"[{name}.force]"
            sections = [(f"[{name}.{own}]", table) for own, table in tables[name].items()]
        for heading, table in sections:
            lines += [heading, *_assignments(table, comments)]
        if not sections:
            values = {child: _example(found) for child, found in key.children.items()}
            lines += [f"# {line}" for line in (example, *_assignments(values, comments))]
    return "\n".join(lines) + "\n"


def _names_helic(campaign: Campaign) -> bool:
    return is_helic(campaign) or campaign.helic != Helic()


def render_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{{', '.join(_assignments(value, {}))}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(render_value, value))}]"
    return tomli_w.dumps({"v": UNSET if value is None else value}).removeprefix("v = ").rstrip("\n")


def _comments(keys: Mapping[str, Key]) -> dict[str, str]:
    return {name: key.description + _choices(key) for name, key in keys.items()}


def _choices(key: Key) -> str:
    if isinstance(key.kind, kinds.LiteralType):
        return f" ({', '.join(map(str, key.kind.values))})"
    return ""


def _example(key: Key) -> Any:
    return key.kind.values[0] if isinstance(key.kind, kinds.LiteralType) else key.default


def _assignments(table: Mapping[str, Any], comments: Mapping[str, str]) -> Iterator[str]:
    for name, value in table.items():
        # tomli_w quotes a name that needs it, such as a constant with a Greek letter.
        line = tomli_w.dumps({name: 0}).removesuffix("0\n") + render_value(value)
        comment = " ".join(comments.get(name, "").split())
        yield f"{line:<{_COMMENT_COLUMN}} # {comment}" if comment else line
