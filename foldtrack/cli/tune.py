"""`foldtrack tune`"""

import sys
from typing import TYPE_CHECKING

import typer

from foldtrack.cli.options import CampaignArgument, OutOption, SetOption, load, out_directory
from foldtrack.protocols.errors import InputError

if TYPE_CHECKING:
    from foldtrack.protocols.campaign import Campaign
    from foldtrack.protocols.messages import Proposal


def command(
    campaign: CampaignArgument, out: OutOption = None, assignments: SetOption = None
) -> None:
    """Probe the free rig gently at its stable start, and print a [control] table for it."""
    from foldtrack.campaigns.legs import cannot_design
    from foldtrack.cli.driving import drive
    from foldtrack.logs.history import History
    from foldtrack.wiring.execution import Execution

    settings = load(campaign, assignments)
    if reason := cannot_design(settings):
        raise InputError(reason)
    directory = out_directory(out, campaign, "-tune")
    status = drive(Execution.new(settings, directory, job="tune"), stream=sys.stderr)
    if status == 0 and (history := History(directory)).proposal:
        print(control_table(history.campaign, history.proposal))
    raise typer.Exit(status)


def control_table(campaign: "Campaign", proposal: "Proposal") -> str:
    """A whole table, to take the place of the campaign's own."""
    from foldtrack.methods.control.laws import LAWS

    control = campaign.control
    names = ("gain", "derivative_time", "relaxation")
    if not LAWS[control.law].proportional_derivative:
        names = ("gain", "cutoff", "phase")
    floor = proposal.noise_floor
    scales = floor / campaign.continuation.response_scale
    lines = [
        "[control]",
        f'law = "{control.law}"',
        f"harmonics = {control.harmonics}",
        *(f"{name} = {getattr(control, name)!r}" for name in names),
        f"# noise floor: {floor:.2g} in one period, which is {scales:.2g} response scales",
        *(f"# {remark}" for remark in proposal.detail.split("; ")),
    ]
    return "\n".join(lines)
