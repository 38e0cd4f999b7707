"""`foldtrack reference`"""

import typer

from foldtrack.cli.options import CampaignArgument, OutOption, SetOption, load, out_directory


def command(
    campaign: CampaignArgument, out: OutOption = None, assignments: SetOption = None
) -> None:
    """Compute the true branch of the uncontrolled model, with its multipliers."""
    from rich.console import Console

    from foldtrack.analysis.reference import write_reference
    from foldtrack.logs import results

    settings = load(campaign, assignments)
    directory = out_directory(out, campaign, "-reference")
    with Console(stderr=True).status("Finding the start") as status:
        history = write_reference(
            settings, directory, lambda points: status.update(f"{points} points")
        )
    summary = results.summary(history)
    print(f"{summary['status']}: {summary['reason']}")
    column = summary["parameter"]
    for found in summary["bifurcations"]:
        print(f"{found['kind']} at {column} = {found[column]:.8g}")
    for warning in summary["warnings"]:
        print(f"warning: {warning}")
    print(f"{summary['points']} points in {directory}")
    raise typer.Exit(0 if summary["status"] == "finished" else 1)
