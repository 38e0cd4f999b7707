from typing import Annotated

import typer

from foldtrack.cli import options


def command(
    directory: options.DirectoryArgument,
    until: Annotated[
        int | None, typer.Option(min=0, metavar="PERIOD", help="Stop when this period is reached.")
    ] = None,
) -> None:
    """Repeat a run from its samples, and check that the results are the same."""
    from foldtrack.cli.wording import plain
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
