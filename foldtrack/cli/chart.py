"""`foldtrack chart`"""

from typing import Annotated

import typer

from foldtrack.cli.options import CampaignArgument, OutOption, SetOption, load, out_directory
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


def _numbers(option: str, text: str | None) -> list[float]:
    try:
        return [] if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"--{option} is {text!r}; give numbers between commas, as in --{option}=-1.5,2"
        ) from None


def command(
    campaign: CampaignArgument,
    out: OutOption = None,
    gains: GainsOption = None,
    means: MeansOption = None,
    assignments: SetOption = None,
) -> None:
    """Chart the model's stability under control, and recommend a gain."""
    from rich.console import Console
    from rich.progress import Progress

    from foldtrack.analysis.chart import compute_chart, write_tables
    from foldtrack.analysis.chart_figure import save_chart
    from foldtrack.cli.wording import plain
    from foldtrack.hardware.fixed_rate.grid import on_grid
    from foldtrack.logs.directory import claim, require_unused

    axes = _numbers("gains", gains), _numbers("means", means)
    settings = on_grid(load(campaign, assignments))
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
