"""foldtrack export"""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from foldtrack.cli.options import DirectoryArgument


class Format(StrEnum):
    CSV = "csv"
    MAT = "mat"
    NPZ = "npz"
    UFF = "uff"


def command(
    directory: DirectoryArgument,
    form: Annotated[
        Format | None,
        typer.Option(
            "--format", case_sensitive=False, help="By default as --out ends, or else csv."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="By default DIR/export/ for csv, or else DIR/export.FORMAT."
        ),
    ] = None,
    samples: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO", help="Add the raw samples between these seconds of rig time, or all."
        ),
    ] = None,
) -> None:
    """Write a run's points, bifurcations and orbits for other programs."""
    from foldtrack.cli.wording import plain
    from foldtrack.logs.history import History
    from foldtrack.protocols.errors import InputError
    from foldtrack.results.export.formats import SUFFIXES, export
    from foldtrack.results.export.samples import parse_span
    from foldtrack.view.catalog import is_batch

    if is_batch(directory):
        raise InputError(f"{directory} is a batch; export one of the run directories in it")
    span = None if samples is None else parse_span(samples)
    form = form or Format(SUFFIXES.get(out.suffix.lower() if out else "", "csv"))
    history = History(directory)
    path = export(history, form.value, out, span)
    for problem in history.problems:
        print(f"foldtrack: warning: {plain(problem)}", file=sys.stderr)
    print(path)
