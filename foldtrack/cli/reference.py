"""`foldtrack reference`"""

import typer

from foldtrack.cli.options import CampaignArgument, OutOption, SetOption, load, out_directory


def command(
    campaign: CampaignArgument, out: OutOption = None, assignments: SetOption = None
) -> None:
    """Compute the true branch of the uncontrolled model, with its multipliers."""
    from rich.console import Console

    from foldtrack.analysis.reference import write_reference
    from foldtrack.cli.wording import describe

    settings = load(campaign, assignments)
    directory = out_directory(out, campaign, "-reference")
    with Console(stderr=True).status("Finding the start") as status:
        history = write_reference(
            settings, directory, lambda points: status.update(f"{points} points")
        )
    print(*describe(history), f"Wrote {directory}", sep="\n")
    raise typer.Exit(0 if history.end and history.end.status == "finished" else 1)
