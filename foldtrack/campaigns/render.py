"""A campaign as a commented TOML file."""

import msgspec
import tomli_w

from foldtrack.protocols.campaign import Campaign


def render_campaign(campaign: Campaign) -> str:
    tables = msgspec.to_builtins(campaign)
    for name, table in tables.items():
        if isinstance(table, dict):
            tables[name] = {key: value for key, value in table.items() if value is not None}
    tables["faults"] = [{k: v for k, v in f.items() if v is not None} for f in tables["faults"]]
    return tomli_w.dumps(tables)
