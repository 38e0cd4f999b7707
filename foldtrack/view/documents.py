"""The JSON documents that the page reads, by name.

    runs            every run's state
    run/N           the details of one
    plots/N         its figures
    overlay/N       those of all the runs that share a diagram, of which it is the first
    points/N/PAGE   its points' rows and orbits, `PAGE_SIZE` at a time

A server makes them on request, and a report holds them all. They are no public interface.
"""

import time
from collections.abc import Collection, Iterator
from pathlib import Path

import msgspec
import numpy as np

from foldtrack.campaigns.render import render_campaign
from foldtrack.logs.history import History, journal_directory
from foldtrack.logs.liveness import is_alive
from foldtrack.logs.reader import JournalReader
from foldtrack.methods.packing import pack, unpack
from foldtrack.protocols.campaign import is_hardware
from foldtrack.protocols.messages import Order
from foldtrack.results.labels import Label, stability
from foldtrack.results.progress import doing, nearest_end, time_left
from foldtrack.results.summary import summarise, warnings
from foldtrack.results.tables import (
    TEXT_COLUMNS,
    Row,
    branch_columns,
    column_units,
    coordinate_columns,
    point_rows,
    presentation,
)
from foldtrack.view import activity
from foldtrack.view.axes import axis_label
from foldtrack.view.branches import upright_errors
from foldtrack.view.catalog import Catalog, Entry, is_batch, printable
from foldtrack.view.families import is_surveyed
from foldtrack.view.marks import MARKS

PAGE_SIZE = 250
_BIFURCATIONS_SHOWN = 200
_SUMMARY_KEYS = ("job", "parameter", "periods", "fold_points", "link", "limits", "origin")
_SURVEY_KEYS = ("modes", "legs")
# A live run is called silent after this many seconds and this many periods without a write.
_SILENT_SECONDS, _SILENT_PERIODS = 10.0, 3

# NaN becomes null, and bytes become base64.
_encode = msgspec.json.Encoder(enc_hook=np.ndarray.tolist).encode


def _revision(history: History) -> str:
    """Changes whenever the figures or the points may have."""
    found = history.points, history.bifurcations, history.fold_points, history.jumps, history.losses
    latest = history.points[-1].period if history.points else bool(history.modal)
    ending = history.end.status if history.end else ""
    return f"{history.sessions[-1].time} {[len(each) for each in found]} {latest} {ending}"


def _unbegun(entry: Entry, live_batches: Collection[Path]) -> tuple[str, str]:
    if entry.survey and (survey := entry.survey.history):
        if end := survey.ended.get(entry.directory.name):
            return end.status, end.reason
        return "waiting", "" if survey.alive else "its survey is not running"
    if failure := entry.failure():
        return "failed", failure
    # A journal is unreadable for a moment while its run creates it.
    if entry.error and not is_alive(entry.directory):
        return "unreadable", entry.error
    return "waiting", "" if entry.directory.parent in live_batches else "its batch is not running"


def _live(history: History) -> Row:
    with JournalReader(journal_directory(history.directory)) as reader:
        order = next((m for m in reader.latest_messages(1, Order) if isinstance(m, Order)), None)
    stage = history.stage.name if history.stage and not history.survey else ""
    return {"doing": doing(history, order), "stage": stage, "seconds_left": time_left(history)}


def _state(entry: Entry, live_batches: Collection[Path]) -> Row:
    history = entry.history
    names = {"label": entry.label, "leg": bool(entry.survey)}
    if not history:
        status, reason = _unbegun(entry, live_batches)
        return {**names, "status": status, "reason": reason}
    summary = summarise(history)
    if summary["status"] in ("stopped", "failed") and (failure := entry.failure()):
        summary |= {"status": "failed", "reason": failure}
    searched = history.job != "import" and not history.campaign.survey.band
    quiet = time.time() - entry.written
    frequency = history.points[-1].parameters[1] if history.points else None
    patience = _SILENT_SECONDS + _SILENT_PERIODS / (frequency or history.campaign.forcing.frequency)
    return {
        **names,
        "surveyed": is_surveyed(history),
        **{key: summary[key] for key in ("status", "reason", "name", "points", "rig_seconds")},
        "bifurcations": len(history.bifurcations) if searched else None,
        "silent_seconds": quiet if history.alive and quiet > patience else None,
        "revision": _revision(history),
        **(_live(history) if history.alive else {}),
    }


def _numeric_columns(history: History) -> list[str]:
    columns = branch_columns(history.campaign)
    return [column for column in columns if column not in TEXT_COLUMNS]


def _details(history: History, written: float) -> Row:
    summary, shown, columns = summarise(history), presentation(history), _numeric_columns(history)
    found = summary["bifurcations"][-_BIFURCATIONS_SHOWN:]
    return {
        **{key: summary.get(key) for key in _SUMMARY_KEYS + _SURVEY_KEYS},
        "stop": history.campaign.stop,
        "heading": nearest_end(history),
        "pass": (history.points[-1].lap if history.points else 0) + 1,
        "passes": history.campaign.continuation.passes,
        "ordinate": shown.ordinate,
        "channels": [*history.campaign.channels],
        "hardware": is_hardware(history.campaign),
        "backbone": shown.mark == "backbone",
        "self_excited": not history.leg.kind.forced,
        "period_multiple": history.campaign.continuation.period_multiple,
        "measured_by": history.campaign.forcing.measured_by,
        "notes": history.campaign.notes,
        "campaign": render_campaign(history.campaign),
        "losses": sum(len(each.losses) for each in (history, *history.legs.values())),
        "bifurcations": [row | {"kind": shown.called(row["kind"])} for row in found],
        "jumps": summary["jumps"][-_BIFURCATIONS_SHOWN:],
        "problems": [printable(problem) for problem in history.problems],
        "warnings": list(dict.fromkeys(warnings(history))),
        "columns": [*columns, "upright_error"],
        "axes": {column: axis_label(history, column) for column in columns},
        "coordinates": coordinate_columns(history.campaign),
        "units": {**history.units, **column_units(history)},
        "events": activity.events(history, written),
        "settling": activity.settling(history),
    }


def _from_the_drives_peak(waveform: bytes, drive: float) -> bytes:
    """An imported one begins where its rig's clock does, and the drive has this phase there."""
    if not drive:
        return waveform
    spectrum = np.fft.rfft(values := unpack(waveform))
    delays = np.exp(-1j * drive * np.arange(len(spectrum)))
    return pack(np.fft.irfft(spectrum * delays, len(values)))


class Documents:
    """Not for several threads at once."""

    def __init__(self, catalog: Catalog, *, live: bool) -> None:
        self._catalog = catalog
        self._live, self._began = live, time.time()
        self._stability: tuple[object, list[Label]] = (None, [])

    def get(self, name: str) -> bytes:
        """Raises LookupError for a name that stands for nothing."""
        kind, *rest = name.split("/")
        if not all(part.isdecimal() and len(part) < 10 for part in rest):
            raise LookupError(name)
        match kind, *map(int, rest):
            case ("runs",):
                return _encode(self._runs())
            case "run", int(run):
                return _encode(_details(self._history(run), self._catalog.entries[run].written))
            case "plots", int(run):
                return _encode(self._catalog.plots({run: self._history(run)}))
            case "overlay", int(run):
                groups = {min(group): group for group in self._catalog.groups()}
                return _encode(self._catalog.plots(groups[run]))
            case "points", int(run), int(page):
                return _encode(self._points(run, page))
        raise LookupError(name)

    def names(self) -> Iterator[str]:
        """Of all that the page can ask for."""
        yield "runs"
        for group in self._catalog.groups():
            if len(group) > 1:
                yield f"overlay/{min(group)}"
            for run, history in group.items():
                yield from (f"run/{run}", f"plots/{run}")
                pages = -(-len(history.points) // PAGE_SIZE)
                yield from (f"points/{run}/{page}" for page in range(pages))

    def _history(self, run: int) -> History:
        if history := self._catalog.entries[run].history:
            return history
        raise LookupError(run)

    def _runs(self) -> Row:
        if self._live:
            self._catalog.refresh()
        # Asked once, as a lock that is held takes a while to tell.
        batches = [root for root in self._catalog.roots if is_batch(root) and is_alive(root)]
        return {
            "title": self._catalog.title,
            "live": self._live,
            "began": self._began,
            "now": time.time(),
            "marks": MARKS,
            "page_size": PAGE_SIZE,
            "groups": [list(group) for group in self._catalog.groups()],
            "runs": [_state(entry, batches) for entry in self._catalog.entries],
        }

    def _points(self, run: int, page: int) -> list[tuple[bytes, bytes, bytes, str | None]]:
        """For each point, numbers, response and commands as float32, and its label's source."""
        history = self._history(run)
        if self._stability[0] != (key := (run, _revision(history))):
            self._stability = key, stability(history)
        columns = _numeric_columns(history)
        part = slice(page * PAGE_SIZE, (page + 1) * PAGE_SIZE)
        points = history.points[part]
        rows = [*point_rows(history, points, self._stability[1][part])]
        along = np.array([row["parameter_error"] for row in rows], dtype=float)
        upright = upright_errors(history, points, along)
        return [
            (
                pack([*(row[column] for column in columns), error]),
                _from_the_drives_peak(point.response, point.forcing_phase),
                _from_the_drives_peak(point.commands, point.forcing_phase),
                row["stability_source"],
            )
            for row, point, error in zip(rows, points, upright, strict=True)
        ]
