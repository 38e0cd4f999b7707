"""A batch directory: batch.json, a run directory for each run, and the table of folds."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from foldtrack.batch.plan import Member
from foldtrack.batch.progress import Progress, folds_in, progress_of
from foldtrack.batch.worker import LINK_KEYS
from foldtrack.campaigns.schema import dotted_values
from foldtrack.logs.directory import BATCH_NAME, claim
from foldtrack.logs.history import History, whole_campaign
from foldtrack.logs.scales import keeping, scales_of
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError, JournalError
from foldtrack.results.files import write_csv, write_text
from foldtrack.results.summary import summarise
from foldtrack.results.tables import Row, coordinate_columns

TABLE_NAME = "folds.csv"


class _ManifestRun(msgspec.Struct):
    name: Annotated[str, msgspec.Meta(pattern=r"^\w[\w.+=-]*$")]
    settings: dict[str, str]


class _Manifest(msgspec.Struct):
    format: Literal[1]
    runs: list[_ManifestRun]


@contextmanager
def open_batch(directory: Path, members: Sequence[Member]) -> Iterator[dict[str, Progress]]:
    """Be the batch's only writer, and yield how far each run had come. Ends by tabling the folds.

    Runs that only an earlier command named stay in the batch.
    """
    path = directory / BATCH_NAME
    with claim(directory, new=not path.is_file()):
        entries = {entry.name: entry for entry in _read(path)}
        before = {member.name: _progress(directory, member) for member in members}
        entries |= {member.name: _ManifestRun(member.name, member.settings) for member in members}
        manifest = msgspec.json.encode(_Manifest(1, list(entries.values())))
        write_text(path, msgspec.json.format(manifest).decode() + "\n")
        try:
            yield before
        finally:
            _write_folds(directory, list(entries.values()))


def _read(path: Path) -> list[_ManifestRun]:
    try:
        return msgspec.json.decode(path.read_bytes(), type=_Manifest).runs
    except FileNotFoundError:
        return []
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(
            f"{path} is damaged, or from a newer foldtrack: {error}; choose another --out"
        ) from None


def _progress(directory: Path, member: Member) -> Progress:
    try:
        history = History(directory / member.name)
    except JournalError:
        return Progress()  # if it is damaged, its own process will say so
    original = whole_campaign(history.sessions[0])
    forms = (member.campaign, keeping(scales_of(original), member.campaign))
    # The latest one differs from the first after `foldtrack resume --set`.
    if all(_changes(then, now) for then in (original, history.campaign) for now in forms):
        changed = _changes(original, member.campaign)
        raise InputError(
            f"{history.directory} was run with another {', '.join(changed)}; "
            "repeat the first command to resume the batch, or choose another --out"
        )
    return progress_of(history)


def _changes(then: Campaign, now: Campaign) -> list[str]:
    """The keys that differ, other than constants that the plant has gained."""
    wanted = _essence(now)
    return [key for key, value in _essence(then).items() if wanted.get(key) != value]


def _essence(campaign: Campaign) -> dict[str, Any]:
    """By dotted key, all that decides the result."""
    ignored = dict.fromkeys(f"rig.{key}" for key in LINK_KEYS)
    # Another port is the same rig plugged in again, but no port is a simulation.
    own = {"rig.port": bool(campaign.rig.port), "--from": campaign.origin and campaign.origin.place}
    return dotted_values(campaign) | ignored | own


def _cell(text: str) -> object:
    """A number as a number, so that a negative one is not taken for a formula."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _write_folds(directory: Path, entries: Sequence[_ManifestRun]) -> None:
    columns = ["run", *(key for entry in entries for key in entry.settings), "status"]
    rows: list[Row] = []
    for entry in entries:
        with suppress(JournalError):
            history = History(directory / entry.name)
            columns += coordinate_columns(history.campaign)
            run = {key: _cell(text) for key, text in entry.settings.items()}
            for name, branch in {"": history, **history.legs}.items():
                summary, path = summarise(branch), f"{entry.name}/{name}".rstrip("/")
                run |= {"run": path, "status": summary["status"]}
                rows += [row | run for row in folds_in(summary)]
    columns += ["parameter_error", "pass"]
    write_csv(directory / TABLE_NAME, list(dict.fromkeys(columns)), rows)
