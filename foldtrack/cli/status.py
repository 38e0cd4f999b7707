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

    from foldtrack.cli.wording import describe
    from foldtrack.logs.history import History
    from foldtrack.results.summary import summarise

    history = History(directory)
    print(json.dumps(summarise(history), indent=2) if as_json else "\n".join(describe(history)))
    if history.problems:
        raise typer.Exit(2)
