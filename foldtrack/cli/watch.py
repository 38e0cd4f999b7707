"""foldtrack watch"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    directory: Annotated[Path, typer.Argument(metavar="DIR", help="A run or a batch.")],
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="By default 8742, or a free one if that is taken."),
    ] = None,
) -> None:
    """Serve a read-only page of a run or a batch, live or ended, to this machine."""
    from foldtrack.view.catalog import Catalog
    from foldtrack.view.server import address, build_server, listen

    server = build_server(Catalog([directory]))
    if hasattr(os, "nice"):
        os.nice(5)  # a rig on this machine comes first
    with listen(port) as listener:
        print(address(listener), flush=True)
        print("Open that address in a browser. Ctrl-C ends the page, not the run.", file=sys.stderr)
        server.run([listener])
