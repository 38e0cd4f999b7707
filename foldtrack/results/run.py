"""A run as the Python API shows it."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.campaign import Campaign
from foldtrack.results.channels import known_channels
from foldtrack.results.summary import summarise
from foldtrack.results.survey import mode_columns, mode_rows, spectrum_columns, spectrum_rows
from foldtrack.results.tables import (
    TEXT_COLUMNS,
    Row,
    branch_columns,
    branch_rows,
    fold_columns,
    fold_rows,
)


def as_arrays(columns: Sequence[str], rows: Iterable[Row]) -> dict[str, NDArray[Any]]:
    """An array a column. An empty cell is NaN, or "" in a column of text."""
    table = list(rows)
    return {
        column: np.array([row[column] or "" for row in table], dtype=str)
        if column in TEXT_COLUMNS
        else np.array([row[column] for row in table], dtype=float)
        for column in columns
    }


class _BranchColumns(dict[str, NDArray[Any]]):
    """Text is found by name only, as released programs take every array in here for numbers."""

    def __init__(self, columns: dict[str, NDArray[Any]]) -> None:
        super().__init__(columns)
        self._text = {name: self.pop(name) for name in columns if columns[name].dtype.kind == "U"}

    def __missing__(self, name: str) -> NDArray[Any]:
        return self._text[name]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._text

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401


class Run:
    """A run as its journal stood when it was opened."""

    def __init__(self, history: History) -> None:
        self._history = history

    @property
    def directory(self) -> Path:
        return self._history.directory

    @property
    def campaign(self) -> Campaign:
        return self._history.campaign

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        return summarise(self._history)

    @property
    def branch(self) -> dict[str, NDArray[Any]]:
        """The columns of branch.csv, with NaN for an empty cell.

        The text of `stability_source` is there by name, but a loop meets only the numbers.
        """
        columns = branch_columns(self.campaign)
        return _BranchColumns(as_arrays(columns, branch_rows(self._history)))

    @property
    def folds(self) -> dict[str, Array]:
        """The columns of folds.csv."""
        return as_arrays(fold_columns(self.campaign), fold_rows(self._history))

    @property
    def modes(self) -> dict[str, Array]:
        """The columns of a survey's modes.csv."""
        return as_arrays(mode_columns(self._history), mode_rows(self._history))

    @property
    def spectra(self) -> dict[str, Array]:
        """The columns of a survey's spectra.csv."""
        return as_arrays(spectrum_columns(self._history), spectrum_rows(self._history))

    @property
    def legs(self) -> "dict[str, Run]":
        """A survey's legs that have begun, by the names of their folders."""
        return {name: Run(leg) for name, leg in self._history.legs.items()}

    def orbit(self, point: int) -> dict[str, Array]:
        """One period of a point: the forcing `phase` in rad, the `response` and the `command`.

        Each channel is there under its own name, as the sum of its harmonics.
        """
        found = self._history.points[point]
        response = unpack(found.response)
        multiple = self.campaign.continuation.period_multiple
        phase = np.linspace(0, 2 * np.pi * multiple, len(response), endpoint=False)
        channels = known_channels(self.campaign, found)
        waves = {
            name: np.tile(synthesise(series, len(phase) // multiple), multiple)
            for name, series in channels
        }
        return {"phase": phase, "response": response, "command": unpack(found.commands), **waves}

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Run {self.directory}: {summary['status']}, {summary['points']} points>"


Source = Run | str | os.PathLike[str]


def directories_of(runs: Source | Sequence[Source]) -> list[Path]:
    several = [runs] if isinstance(runs, Run | str | os.PathLike) else runs
    return [Path(run.directory if isinstance(run, Run) else run) for run in several]


def open_run(directory: str | os.PathLike[str]) -> Run:
    """Read a run, live or ended. What is damaged is listed in `summary["warnings"]`."""
    return Run(History(Path(directory)))
