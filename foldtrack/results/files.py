"""Writing tables and text, each file whole or not at all."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from foldtrack.campaigns.render import render_campaign
from foldtrack.logs.replacing import replacing
from foldtrack.protocols.campaign import Campaign
from foldtrack.results.tables import Row


def _cell(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    """Numbers keep every digit, and None is an empty cell."""
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_campaign(directory: Path, campaign: Campaign) -> None:
    write_text(directory / "campaign.toml", render_campaign(campaign))
