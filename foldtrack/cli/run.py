from typing import Annotated

import typer

from foldtrack.cli import options


def command(
    campaign: options.CampaignArgument,
    out: options.OutOption = None,
    assignments: options.SetOption = None,
    on_finish: options.OnFinishOption = None,
    start_from: options.FromOption = None,
    at: options.AtOption = None,
    twin: Annotated[
        bool, typer.Option("--twin", help="Run the model beside the hardware, and compare them.")
    ] = False,
) -> None:
    """Follow a branch on a simulated or a real rig."""
    from foldtrack.cli.driving import drive
    from foldtrack.wiring.execution import Execution
    from foldtrack.wiring.offspring import started_from

    loaded, directory = options.load(campaign, assignments), options.out_directory(out, campaign)
    loaded = started_from(loaded, start_from, at)
    if twin:
        from foldtrack.cli.twin import drive_with_twin

        raise typer.Exit(drive_with_twin(loaded, directory, on_finish))
    raise typer.Exit(drive(Execution.new(loaded, directory), on_finish))
