"""Choosing where results go, and writing tables and text, each file whole or not at all."""

import csv
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from foldtrack.campaigns.render import render_campaign
from foldtrack.logs.replacing import replacing
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError
from foldtrack.results.tables import Row


def output_directory(path: Path) -> Path:
    """Make the directory, and prove that it takes files before any long work begins."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"cannot write in {path}: {cause}; choose a place with --out") from None
    return path


def output_file(out: Path | None, default: Path) -> Path:
    """`out` if it has the default's suffix; the default's name in `out` if that is a directory.

    No other name is taken, so a slip cannot replace a journal or a campaign.
    """
    path = out or default
    if out and (out.is_dir() or not (out.suffix or out.exists())):
        path = out / default.name
    if path.suffix.lower() != default.suffix:
        raise InputError(f"--out is {out}; it must end in {default.suffix}, or be a directory")
    output_directory(path.parent)
    return path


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
