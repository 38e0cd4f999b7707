"""Commands that work on a plant's equations, with no rig."""

from pathlib import Path
from typing import Annotated

import typer

from foldtrack.cli.options import (
    AtOption,
    CampaignArgument,
    FromOption,
    OutOption,
    SetOption,
    load,
    out_directory,
)
from foldtrack.cli.output import plain
from foldtrack.protocols.errors import InputError

GainsOption = Annotated[
    str | None,
    typer.Option(metavar="A,B,...", help="Gains; by default 40, up to three times control.gain."),
]
MeansOption = Annotated[
    str | None,
    typer.Option(
        metavar="A,B,...",
        help="Orbits, by their mean response; by default 40 along the branch.",
    ),
]


def fit(
    directories: Annotated[
        list[Path],
        typer.Argument(metavar="DIR...", help="A survey, or backbones and responses of one rig."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE.toml", help="The model.")] = Path("model.toml"),
    modal_mass: Annotated[
        float | None,
        typer.Option(metavar="MASS", help="For runs of one mode that do not show it."),
    ] = None,
) -> None:
    """Fit a nonlinear modal model to runs, as a campaign for `reference` and `run`."""
    from foldtrack.analysis.fit.model import fit
    from foldtrack.analysis.fit.model_file import model_path

    path = model_path(out)
    notes = fit(directories, path, modal_mass=modal_mass).campaign.notes
    print(*map(plain, notes.splitlines()), f"Wrote {path}", sep="\n")


def reference(
    campaign: CampaignArgument,
    out: OutOption = None,
    assignments: SetOption = None,
    start_from: FromOption = None,
    at: AtOption = None,
) -> None:
    """Compute the exact branch of the uncontrolled plant, with its multipliers."""
    from rich.console import Console

    from foldtrack.analysis.reference import write_reference
    from foldtrack.cli.wording import describe
    from foldtrack.wiring.offspring import started_from

    settings = started_from(load(campaign, assignments), start_from, at, model=True)
    directory = out_directory(out, campaign, "-reference")
    with Console(stderr=True).status("Finding the start") as status:
        history = write_reference(
            settings, directory, lambda points: status.update(f"{points} points")
        )
    print(*describe(history), f"Wrote {directory}", sep="\n")
    raise typer.Exit(0 if history.end and history.end.status == "finished" else 1)


def _numbers(option: str, text: str | None) -> list[float]:
    try:
        return [] if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{option} is {text!r}; give numbers between commas, as in --{option}=-1.5,2"
        ) from None


def chart(
    campaign: CampaignArgument,
    out: OutOption = None,
    gains: GainsOption = None,
    means: MeansOption = None,
    assignments: SetOption = None,
) -> None:
    """Chart the model's stability under control, and recommend a gain."""
    from rich.console import Console
    from rich.progress import Progress

    from foldtrack.analysis.chart.figure import save_chart
    from foldtrack.analysis.chart.tables import compute_chart, write_tables
    from foldtrack.campaigns.survey import ONE_BRANCH
    from foldtrack.hardware.fixed_rate.grid import on_grid
    from foldtrack.logs.directory import claim, require_unused

    axes = _numbers("gains", gains), _numbers("means", means)
    settings = on_grid(load(campaign, assignments))
    if settings.survey.band:
        raise InputError(f"`foldtrack chart` {ONE_BRANCH}")
    if "control.gain" in settings.automatic:
        print(
            "[control] has no gain, so its unset keys count as their defaults, which suit few "
            "rigs. `foldtrack tune` prints a table for this one."
        )
    directory = out_directory(out, campaign, "-chart")
    require_unused(directory)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Charting", total=None)
        chart = compute_chart(
            settings, *axes, lambda done, total: bar.update(task, completed=done, total=total)
        )
    with claim(directory, new=True):
        write_tables(chart, directory)
        save_chart(chart, directory / "chart.png")
    print(f"Wrote {directory / 'chart.csv'} and {directory / 'chart.png'}")
    print(chart.advice())
    if shortfall := chart.stations.shortfall:
        print(f"The chart covers only part of the branch: {plain(shortfall)}")
        raise typer.Exit(1)
