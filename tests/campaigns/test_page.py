"""docs/campaign.md lists the schema. `python -m tests.campaigns.test_page` rewrites the list."""

import re
from pathlib import Path

import msgspec

from foldtrack import load_campaign
from foldtrack.campaigns.load import preset_names
from foldtrack.campaigns.render import render_value
from foldtrack.campaigns.schema import MODEL, SCHEMA, allowed

PAGE = Path(__file__).parents[2] / "docs" / "campaign.md"
MARK = "<!-- From here on, written by `python -m tests.campaigns.test_page`. -->\n"
EMPTY = '""', '"unset"', "[]", "{}"
SHORTER = {
    **dict.fromkeys(("a number from ", "a number, ", "one of ", "text of ", "a range "), ""),
    "a whole number from ": "whole, ",
    "a whole number": "whole",
    "a number": "number",
    " or more": " up",
    "more than ": ">",
    " and at most ": ", ≤",
    "at most ": "≤",
}


def table(keys):
    yield from ("|key|default|meaning|range|", "|---|---|---|---|")
    for name, key in keys.items():
        default = "required" if key.default is msgspec.NODEFAULT else render_value(key.default)
        values = allowed(key).replace('"', "")
        for long, short in SHORTER.items():
            values = values.replace(long, short)
        yield f"|`{name}`|{'' if default in EMPTY else default}|{key.description}|{values}|"


def generated():
    presets = ", ".join(f"`{name}`" for name in preset_names())
    lines = ["", "## Presets", "", f"[They](plants.md) are {presets}.", "", "## Keys", ""]
    lines += ["An empty default is unset. These keys stand above the first table.", ""]
    lines += table({name: key for name, key in SCHEMA.items() if key.children is None})
    for name, key in SCHEMA.items():
        if key.children is not None:
            heading = f"[{name}]" if key.repeated else f"{name}.NAME" if key.named else name
            lines += ["", f"### `[{heading}]`", ""]
            lines += [key.description, "", *table(key.children or {"model": MODEL})]
    return "\n".join(lines) + "\n"


def test_the_page_is_in_step_with_the_schema():
    assert PAGE.read_text("utf-8").partition(MARK)[2] == generated(), __doc__


def test_the_pages_examples_load(tmp_path):
    examples = re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example, encoding="utf-8")
        assert load_campaign(tmp_path / "example.toml").forcing.frequency == 4.0


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text("utf-8").partition(MARK)[0] + MARK + generated(), "utf-8")
