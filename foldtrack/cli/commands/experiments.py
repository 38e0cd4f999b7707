"""Commands that set up and run experiments."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from foldtrack.cli.options import (
    AtOption,
    CampaignArgument,
    FromOption,
    OnFinishOption,
    OutOption,
    SetOption,
    load,
    out_directory,
)
from foldtrack.cli.output import say
from foldtrack.protocols.errors import InputError

if TYPE_CHECKING:
    from foldtrack.protocols.campaign import Campaign
    from foldtrack.protocols.messages import Proposal


def run(
    campaign: CampaignArgument,
    out: OutOption = None,
    assignments: SetOption = None,
    on_finish: OnFinishOption = None,
    start_from: FromOption = None,
    at: AtOption = None,
    twin: Annotated[
        bool, typer.Option("--twin", help="Run the model beside the hardware, and compare them.")
    ] = False,
) -> None:
    """Follow a branch, or survey a structure, on a simulated or a real rig."""
    from foldtrack.cli.driving import drive
    from foldtrack.wiring.execution import Execution
    from foldtrack.wiring.offspring import started_from

    loaded, directory = load(campaign, assignments), out_directory(out, campaign)
    loaded = started_from(loaded, start_from, at)
    if twin:
        from foldtrack.cli.twin import drive_with_twin

        raise typer.Exit(drive_with_twin(loaded, directory, on_finish))
    raise typer.Exit(drive(Execution.new(loaded, directory), on_finish))


def init(
    preset: Annotated[
        str | None,
        typer.Argument(
            metavar="PRESET", help="A preset, a file to complete, or the port of a card."
        ),
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Print a commented campaign file with every key, or a short one for a card.

    For example: foldtrack init pendulum > my.toml
    """
    from foldtrack.campaigns.load import parse_overrides, preset_names
    from foldtrack.campaigns.render import render_campaign
    from foldtrack.campaigns.starter import card_campaign
    from foldtrack.hardware.cards import card_at
    from foldtrack.sim.plants import plant_class

    if preset is None:
        raise InputError(f"name a card's port, or a preset: {', '.join(preset_names())}")
    if card := card_at(preset):
        text = card_campaign(card, preset, parse_overrides(assignments or []))
    else:
        campaign = load(preset, assignments)
        text = render_campaign(campaign, plant_class(campaign.plant).units)
    # As bytes, since TOML is UTF-8 whatever the console's code page.
    typer.echo(text.encode(), nl=False)


def batch(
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
    start_from: FromOption = None,
    at: AtOption = None,
) -> None:
    """Run several campaigns, each in its own process; those on one rig take turns.

    The same command with the same --out resumes the runs that have not finished.
    """
    from foldtrack.batch.directory import TABLE_NAME
    from foldtrack.batch.plan import plan
    from foldtrack.batch.running import Batch
    from foldtrack.batch.signals import catching_signals
    from foldtrack.campaigns.load import parse_overrides
    from foldtrack.cli.batch_display import brief, showing, tally
    from foldtrack.cli.driving import INTERRUPTED

    members = plan(
        campaigns, parse_overrides(assignments or []), vary or [], seeds, (start_from, at)
    )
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


def tune(campaign: CampaignArgument, out: OutOption = None, assignments: SetOption = None) -> None:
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
        print(_control_table(history.campaign, history.proposal))
    raise typer.Exit(status)


def _control_table(campaign: "Campaign", proposal: "Proposal") -> str:
    """A whole table, to take the place of the campaign's own."""
    from foldtrack.methods.control.laws import LAWS

    control = campaign.control
    names: tuple[str, ...] = ("gain", "derivative_time", "relaxation")
    if not LAWS[control.law].proportional_derivative:
        names = LAWS[control.law].settings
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
