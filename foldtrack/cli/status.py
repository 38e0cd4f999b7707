from typing import Annotated

import typer

from foldtrack.cli import options


def command(
    directory: options.DirectoryArgument,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the keys of summary.json.")
    ] = False,
) -> None:
    """Show the state of a run, live or not."""
    import json
    import sys

    from foldtrack.cli.wording import describe
    from foldtrack.logs.directory import STALE_NAME
    from foldtrack.logs.history import History
    from foldtrack.logs.liveness import is_alive
    from foldtrack.results.summary import summarise

    history = History(directory)
    print(json.dumps(summarise(history), indent=2) if as_json else "\n".join(describe(history)))
    if (directory / STALE_NAME).exists() and history.end and not is_alive(directory):
        print(f"foldtrack: warning: some files in {directory} are out of date", file=sys.stderr)
    if history.problems:
        raise typer.Exit(2)
