"""`foldtrack reference`"""

import typer

from foldtrack.cli import options


def command(
    campaign: options.CampaignArgument,
    out: options.OutOption = None,
    assignments: options.SetOption = None,
    start_from: options.FromOption = None,
    at: options.AtOption = None,
) -> None:
    """Compute the exact branch of the uncontrolled plant, with its multipliers."""
    from rich.console import Console

    from foldtrack.analysis.reference import write_reference
    from foldtrack.cli.wording import describe
    from foldtrack.wiring.offspring import started_from

    settings = started_from(options.load(campaign, assignments), start_from, at, model=True)
    directory = options.out_directory(out, campaign, "-reference")
    with Console(stderr=True).status("Finding the start") as status:
        history = write_reference(
            settings, directory, lambda points: status.update(f"{points} points")
        )
    print(*describe(history), f"Wrote {directory}", sep="\n")
    raise typer.Exit(0 if history.end and history.end.status == "finished" else 1)
