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


def table(keys):
    yield from ("| key | value | default | meaning |", "|---|---|---|---|")
    for name, key in keys.items():
        default = (
            "required" if key.default is msgspec.NODEFAULT else f"`{render_value(key.default)}`"
        )
        yield f"| `{name}` | {allowed(key)} | {default} | {key.description} |"


def generated():
    lines = ["", "## Presets", "", "| preset | what it follows |", "|---|---|"]
    lines += [f"| `{name}` | {load_campaign(name).name} |" for name in preset_names()]
    lines += ["", "## Keys", "", "These stand above the first table.", ""]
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
