"""The docs' commands run, and their links lead somewhere."""

import ast
import importlib
import os
import re
import shutil
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import pytest

from foldtrack import load_campaign
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INTERPRETERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
LINES = re.M | re.S


def blocks(page):
    """Those to run, and those that open with a file's name, which the reader is to save."""
    found = re.findall(r"^```(\w+)\n(?:# (\w+\.\w+)\n)?(.*?)^```", page.read_text("utf-8"), LINES)
    return [block for block in found if block[0] in INTERPRETERS or block[1]]


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
@pytest.mark.long
def test_a_pages_commands_run_in_order(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, file, code in blocks(page):
        if file:
            (tmp_path / file).write_text(code, "utf-8")
            continue
        result = subprocess.run(
            [*INTERPRETERS[language], code],
            cwd=tmp_path,
            env={**os.environ, "PATH": path},
            capture_output=True,
            text=True,
        )
        assert result.returncode == 0, f"{code}\n{result.stdout[-1000:]}\n{result.stderr[-1000:]}"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    for link in re.findall(r'(?:\]\(|src=")(?!http)([^)"]+)', page.read_text("utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_map_from_the_paper_names_code_that_exists():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    places = re.findall(r"`([\w.]+)` in `([\w/]+)\.py`", text)
    assert len(places) > 10
    for name, path in places:
        package = "foldtrack" if path.startswith("analysis") else "foldtrack.methods"
        module = importlib.import_module(f"{package}.{path.replace('/', '.')}")
        assert callable(attrgetter(name)(module))


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_the_readmes_campaign_loads(tmp_path):
    (text,) = re.findall(r"^```toml\n(.*?)^```", PAGES[0].read_text("utf-8"), LINES)
    (tmp_path / "my.toml").write_text(text, "utf-8")
    assert load_campaign(tmp_path / "my.toml").response.unit == "mm"


def test_the_tutorials_campaigns_for_cards_load(tmp_path):
    page = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    audio, chassis = re.findall(r"^```toml\n(rig = .*?)^```", page, LINES)
    (rest,) = re.findall(r"^(forcing\.measured_by.*?)^```", page, LINES)
    for text in (audio, chassis):
        (tmp_path / "rig.toml").write_text(text + rest, "utf-8")
        assert load_campaign(tmp_path / "rig.toml").rig.block > 1


def test_troubleshooting_quotes_messages_that_exist():
    trees = (ast.parse(file.read_text("utf-8")) for file in (ROOT / "foldtrack").rglob("*.py"))
    nodes = (node for tree in trees for node in ast.walk(tree))
    texts = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    page = (ROOT / "docs" / "troubleshooting.md").read_text("utf-8")
    quotes = re.findall(r"\*\*`(.*?)`\*\*", page)
    assert len(quotes) > 20
    assert [quote for quote in quotes if quote not in texts] == []
