"""Commands that show, share and verify what a run found."""

import os
import re
import sys
import time
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from foldtrack.cli.options import (
    DirectoriesArgument,
    DirectoryArgument,
    OutOption,
    load,
    out_directory,
)
from foldtrack.cli.output import plain, warn
from foldtrack.protocols.errors import InputError

# How long a script waits for a run to begin. A person at a terminal has Ctrl-C.
PATIENCE_SECONDS = 30.0
_LOOK_SECONDS = 0.2


class Figures(StrEnum):
    PDF = "pdf"
    SVG = "svg"
    EPS = "eps"
    PNG = "png"
    NONE = "none"


class Format(StrEnum):
    CSV = "csv"
    MAT = "mat"
    NPZ = "npz"
    UFF = "uff"


def watch(
    directories: DirectoriesArgument,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="By default 8742, or a free one if that is taken."),
    ] = None,
) -> None:
    """Serve a read-only page of runs or batches, live or ended, to this machine."""
    from foldtrack.view.catalog import Catalog
    from foldtrack.view.server import address, build_server, listen

    for directory in directories:
        _wait_for(directory)
    server = build_server(Catalog(directories))
    if hasattr(os, "nice"):
        os.nice(5)  # a rig on this machine comes first
    with listen(port) as listener:
        print(address(listener), flush=True)
        print("Open that address in a browser. Ctrl-C ends the page, not the run.", file=sys.stderr)
        server.run([listener])


def _wait_for(directory: Path) -> None:
    """A run makes its directory only once its rig has answered."""
    from foldtrack.logs.directory import is_unused

    if is_unused(directory):
        print(f"Waiting for a run to start in {directory}. Ctrl-C gives up.", file=sys.stderr)
    deadline = time.perf_counter() + PATIENCE_SECONDS
    while is_unused(directory) and (sys.stderr.isatty() or time.perf_counter() < deadline):
        time.sleep(_LOOK_SECONDS)


def _size(text: str) -> tuple[float, float]:
    try:
        width, height = map(float, re.split("[x×*]", text.lower().replace("mm", "")))
    except ValueError:
        raise InputError(f"--size is {text}; give a width and a height in mm, as 85x70") from None
    return width, height


def _rewording(text: str) -> tuple[str, str]:
    """A folder of a batch has "=" in its name, but a space stands beside none of those."""
    old, equals, new = text.partition(" = " if " = " in text.partition("$")[0] else "=")
    if not equals:
        raise InputError(f'--label is {text}; give the old and the new, as "mean response=x (m)"')
    return old.strip(), new.strip()


def report(
    directories: DirectoriesArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html",
            help="By default DIR/report.html; for several DIRs, comparison.html in the first.",
        ),
    ] = None,
    figures: Annotated[
        Figures,
        typer.Option(case_sensitive=False, help="The format of the figures beside the page."),
    ] = Figures.PDF,
    size: Annotated[
        str | None, typer.Option(metavar="WIDTHxHEIGHT", help="Of each figure, in mm: 85x70.")
    ] = None,
    labels: Annotated[
        list[str] | None,
        typer.Option(
            "--label",
            metavar="OLD=NEW",
            help="Reword an axis or an entry of the legend, with any $mathematics$. Repeatable.",
        ),
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(metavar="FILE.toml", help="A fitted model, to lay over the runs."),
    ] = None,
) -> None:
    """Write runs as one self-contained HTML page, with figures for publication."""
    from foldtrack.results.files import output_file
    from foldtrack.view.catalog import Catalog
    from foldtrack.view.report import write_page

    millimetres, wording = size and _size(size), dict(map(_rewording, labels or ()))
    catalog = Catalog(directories, load(model, None) if model else None)
    if model and not any("model" in catalog.plots(group) for group in catalog.groups()):
        raise InputError(f"{model} predicts none of these runs, as their orbits or units differ")
    name = "report.html" if len(catalog.roots) == 1 else "comparison.html"
    path = output_file(out, directories[0] / name)
    write_page(catalog, path)
    print(path)
    if figures is not Figures.NONE:
        from foldtrack.view.paper import write_figures  # matplotlib is slow to load

        for figure in write_figures(catalog, path, figures.value, millimetres or None, wording):
            print(figure)
        warn(catalog.apart())
    warn(catalog.problems())


def export(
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
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Give a sensor or the drive a node, a direction or a unit. Repeatable.",
        ),
    ] = None,
) -> None:
    """Write a run's points, bifurcations and orbits for other programs."""
    from foldtrack.campaigns.overrides import parse_overrides
    from foldtrack.logs.history import History
    from foldtrack.results.export.formats import SUFFIXES, export
    from foldtrack.results.export.samples import parse_span
    from foldtrack.results.export.sensors import describe_anew
    from foldtrack.view.catalog import is_batch

    if is_batch(directory):
        raise InputError(f"{directory} is a batch; export one of the run directories in it")
    span = None if samples is None else parse_span(samples)
    form = form or Format(SUFFIXES.get(out.suffix.lower() if out else "", "csv"))
    history = History(directory)
    describe_anew(history, parse_overrides(assignments or []))
    path = export(history, form.value, out, span)
    warn(history.problems)
    print(path)


def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE.mat", help="A record of the toolbox.")],
    out: OutOption = None,
) -> None:
    """Turn a record of the Bristol MATLAB toolbox into a run."""
    from foldtrack.wiring.importing import import_record

    history = import_record(file, out_directory(out, str(file)))
    warn(history.warnings + history.problems)
    print(f"{len(history.points)} points imported into {history.directory}")


def replay(
    directory: DirectoryArgument,
    until: Annotated[
        int | None, typer.Option(min=0, metavar="PERIOD", help="Stop when this period is reached.")
    ] = None,
) -> None:
    """Repeat a run from its samples, and check that the results are the same."""
    from foldtrack.logs.replay import replay

    result = replay(directory, until)
    counts = f"{result.periods} periods, {result.points} points, {result.records} records"
    if result.difference:
        print(plain(f"differs: {result.difference}"))
    elif result.audited:
        print(f"intact: {counts}")
        print(
            f"{result.audited} of the records were not replayed. Their checksums hold, none is "
            "missing, and every command is within its limit"
        )
    else:
        print(f"identical: {counts}")
    for note in result.environment:
        print(plain(f"note: {note}"))
    raise typer.Exit(1 if result.difference else 0)
