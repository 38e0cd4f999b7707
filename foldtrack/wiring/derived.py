"""The files of a run directory that derive from its journal."""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from foldtrack.logs.directory import STALE_NAME, claim
from foldtrack.logs.event_log import rebuild_event_log
from foldtrack.logs.history import History
from foldtrack.logs.journal import JOURNAL_NAME, JournalWriter
from foldtrack.protocols.events import Record
from foldtrack.results.files import write_campaign, write_csv, write_text
from foldtrack.results.summary import summarise
from foldtrack.results.survey import mode_columns, mode_rows, spectrum_columns, spectrum_rows
from foldtrack.results.tables import branch_columns, branch_rows, fold_columns, fold_rows


def mark_stale(directory: Path) -> None:
    """Call this before the journal changes."""
    (directory / STALE_NAME).touch()
    (directory / "summary.json").unlink(missing_ok=True)  # it tells of an old end


def refresh_derived(history: History) -> None:
    """Write the files again. What fails is added to the history's problems."""
    stale = history.directory / STALE_NAME
    with suppress(OSError):  # then the files will fail too, and say so
        stale.touch()
    if failures := write_derived(history):
        history.problems += [f"{failure}. {_remedy(history)}" for failure in failures]
    else:
        stale.unlink(missing_ok=True)


def _remedy(history: History) -> str:
    if history.end and history.end.status == "finished":
        return "Then `foldtrack resume` writes it, without the rig"
    # Resuming would drive the rig again.
    return "`foldtrack export` gives the results meanwhile"


def write_derived(history: History) -> list[str]:
    """Write every derived file that can be written, and say which could not."""
    directory, campaign = history.directory, history.campaign
    summary = json.dumps(summarise(history), indent=2, ensure_ascii=False) + "\n"
    branch = branch_columns(campaign), branch_rows(history)
    folds = fold_columns(campaign), fold_rows(history)
    writers: dict[str, Callable[[Path], None]] = {
        "summary.json": lambda path: write_text(path, summary),
        "branch.csv": lambda path: write_csv(path, *branch),
        "campaign.toml": lambda path: write_campaign(directory, campaign),
        "events.jsonl": lambda path: rebuild_event_log(history),
        "diagram.png": lambda path: _draw(history),
    }
    if campaign.folds.parameter:
        writers["folds.csv"] = lambda path: write_csv(path, *folds)
    if history.survey:  # whose log has the leg's events
        del writers["events.jsonl"]
    if campaign.survey.band:
        del writers["branch.csv"]
        modes = mode_columns(history), mode_rows(history)
        spectra = spectrum_columns(history), spectrum_rows(history)
        writers["modes.csv"] = lambda path: write_csv(path, *modes)
        writers["spectra.csv"] = lambda path: write_csv(path, *spectra)
    failures = [failure for leg in history.legs.values() for failure in write_derived(leg)]
    for name, write in writers.items():
        try:
            directory.mkdir(exist_ok=True)
            write(directory / name)
        except OSError as error:
            failures.append(f"{directory / name} could not be written: {error.strerror}")
    return failures


def _draw(history: History) -> None:
    from foldtrack.view.figures import save_run_figures  # matplotlib is slow to load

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
