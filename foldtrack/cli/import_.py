"""foldtrack import"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from foldtrack.cli.options import OutOption, out_directory


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE.mat", help="A record of the toolbox.")],
    out: OutOption = None,
) -> None:
    """Turn a record of the Bristol MATLAB toolbox into a run."""
    from foldtrack.cli.wording import plain
    from foldtrack.wiring.importing import import_record

    history = import_record(file, out_directory(out, str(file)))
    for warning in history.warnings + history.problems:
        print(f"foldtrack: warning: {plain(warning)}", file=sys.stderr)
    print(f"{len(history.points)} points imported into {history.directory}")
