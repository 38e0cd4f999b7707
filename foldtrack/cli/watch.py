"""foldtrack watch"""

import os
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

# How long a script waits for a run to begin. A person at a terminal has Ctrl-C.
PATIENCE_SECONDS = 30.0
_LOOK_SECONDS = 0.2


def command(
    directories: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="Runs or batches, to overlay.")
    ],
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
