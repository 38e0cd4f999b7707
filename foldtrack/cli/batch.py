"""foldtrack batch"""

from typing import Annotated

import typer

from foldtrack.cli.options import OutOption, SetOption, out_directory


def command(
    campaigns: Annotated[
        list[str], typer.Argument(metavar="CAMPAIGN...", help="TOML files, or names of presets.")
    ],
    out: OutOption = None,
    assignments: SetOption = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Run with each value of a key. May be repeated."),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Run with N seeds, from the campaign's own on."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Simulations at a time; by default one a core."),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Simulate on this Dask cluster.")
    ] = None,
) -> None:
    """Run several campaigns at once, each in its own process.

    The same command with the same --out resumes the runs that have not finished.
    """
    from foldtrack.batch.directory import TABLE_NAME
    from foldtrack.batch.plan import plan
    from foldtrack.batch.running import Batch
    from foldtrack.batch.signals import catching_signals
    from foldtrack.campaigns.load import parse_overrides
    from foldtrack.cli.batch_table import brief, say, showing, tally
    from foldtrack.cli.driving import INTERRUPTED

    members = plan(campaigns, parse_overrides(assignments or []), vary or [], seeds)
    directory = out_directory(out, campaigns[0], "-batch")
    batch = Batch(members, directory, scheduler, jobs)
    with catching_signals(batch.stop) as caught, showing(lambda: batch.progress) as show:
        batch.execute(show, brief)
    unfinished = {name: run for name, run in batch.progress.items() if run.status != "finished"}
    for name, run in unfinished.items():
        if run.reason:
            say(f"{name} {run.status}: {run.reason}")
    results = f"Their folds are in {directory / TABLE_NAME}"
    if all(run.backbone for run in batch.progress.values()):
        results = f"`foldtrack report {directory}` overlays their backbones"
    say(f"Runs: {tally(batch.progress)}. {results}")
    if unfinished:
        say(f"To resume, repeat the command{'' if out else f' with --out {directory}'}.")
        raise typer.Exit(INTERRUPTED if caught else 1)
