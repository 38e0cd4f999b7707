"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from foldtrack.protocols.campaign import Campaign

CampaignArgument = Annotated[
    str, typer.Argument(metavar="CAMPAIGN", help="A TOML file, or the name of a preset.")
]
DirectoryArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A run directory.")]
DirectoriesArgument = Annotated[
    list[Path], typer.Argument(metavar="DIR...", help="Runs or batches, to overlay.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a campaign key. May be repeated."),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="A new directory; by default one under runs/."),
]
FromOption = Annotated[
    Path | None,
    typer.Option("--from", metavar="DIR", help="Start from an earlier run of the same rig."),
]
AtOption = Annotated[
    str | None,
    typer.Option(
        "--at",
        metavar="WHERE",
        help="Where in that run: a point's number, or fold, branch-point, period-doubling or "
        "hopf. The second of a kind is such as fold:2.",
    ),
]
OnFinishOption = Annotated[
    str | None,
    typer.Option(
        "--on-finish",
        metavar="COMMAND",
        help="A shell command to run at the end, with the facts in FOLDTRACK_* variables.",
    ),
]


def load(source: str, assignments: list[str] | None) -> "Campaign":
    from foldtrack.campaigns.load import load_campaign, parse_overrides

    return load_campaign(source, parse_overrides(assignments or []))


def out_directory(out: Path | None, source: str, suffix: str = "") -> Path:
    """`--out`, or else a fresh directory named after the campaign."""
    from foldtrack.logs.directory import fresh_directory

    return out or fresh_directory(Path(source).stem + suffix)
