"""The files of a run directory that derive from its journal."""

import csv
import json
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from foldtrack.campaigns.render import render_campaign
from foldtrack.logs import results
from foldtrack.logs.directory import claim, replacing
from foldtrack.logs.event_log import rebuild_event_log
from foldtrack.logs.history import History
from foldtrack.logs.journal import JOURNAL_NAME, JournalWriter
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import Record


def _cell(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[results.Row]) -> None:
    """Numbers keep every digit, and None is an empty cell."""
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_campaign(directory: Path, campaign: Campaign) -> None:
    write_text(directory / "campaign.toml", render_campaign(campaign))


def write_derived(history: History) -> list[str]:
    """Write every derived file that can be written, and say which could not."""
    directory, campaign = history.directory, history.campaign
    summary = json.dumps(results.summary(history), indent=2, ensure_ascii=False) + "\n"
    branch = results.branch_columns(campaign), results.branch_rows(history)
    folds = results.fold_columns(campaign), results.fold_rows(history)
    writers: dict[str, Callable[[Path], None]] = {
        "summary.json": lambda path: write_text(path, summary),
        "branch.csv": lambda path: write_csv(path, *branch),
        "campaign.toml": lambda path: write_campaign(directory, campaign),
        "events.jsonl": lambda path: rebuild_event_log(history),
        "diagram.png": lambda path: _draw(history),
    }
    if campaign.folds.parameter:
        writers["folds.csv"] = lambda path: write_csv(path, *folds)
    failures = []
    for name, write in writers.items():
        try:
            write(directory / name)
        except OSError as error:
            failures.append(f"{directory / name} could not be written: {error.strerror}")
    return failures


def _draw(history: History) -> None:
    from foldtrack.logs.figures import save_run_figures  # matplotlib is slow to load

    save_run_figures(history)


def write_run(directory: Path, records: Iterable[Record]) -> History:
    """Make a new run directory from records that no rig produced, from start to end."""
    with claim(directory, new=True):
        writer = JournalWriter(directory / JOURNAL_NAME)
        try:
            writer.append(records)
        finally:
            writer.close()
        history = History(directory)
        history.problems += write_derived(history)
    return history
