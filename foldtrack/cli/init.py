"""foldtrack init"""

from typing import Annotated

import typer

from foldtrack.cli.options import SetOption, load
from foldtrack.protocols.errors import InputError


def command(
    preset: Annotated[
        str | None, typer.Argument(metavar="PRESET", help="A preset, or a file to complete.")
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Print a commented campaign file with every key.

    For example: foldtrack init pendulum > my.toml
    """
    from foldtrack.campaigns.load import preset_names
    from foldtrack.campaigns.render import render_campaign
    from foldtrack.sim.plants import plant_class

    if preset is None:
        raise InputError(f"name a preset to start from: {', '.join(preset_names())}")
    campaign = load(preset, assignments)
    # As bytes, since TOML is UTF-8 whatever the console's code page.
    typer.echo(render_campaign(campaign, plant_class(campaign.plant).units).encode(), nl=False)
