from typing import TYPE_CHECKING, Annotated

import typer

from foldtrack.cli.options import CampaignArgument, SetOption, load
from foldtrack.protocols.errors import InputError

if TYPE_CHECKING:
    from foldtrack.hardware.serial.commissioning import Findings
    from foldtrack.protocols.campaign import Campaign


def command(
    campaign: CampaignArgument,
    assignments: SetOption = None,
    seconds: Annotated[
        float, typer.Option("--seconds", metavar="SECONDS", help="How long to listen.")
    ] = 3.0,
) -> None:
    """Check a rig without arming it: handshake, sample rate, round trip, sensor noise."""
    import anyio

    from foldtrack.cli.wording import plain
    from foldtrack.hardware.clock import ON_THE_REAL_CLOCK
    from foldtrack.hardware.serial.commissioning import commission
    from foldtrack.protocols.campaign import is_helic
    from foldtrack.wiring.preflight import Briefing

    if not 0 < seconds <= 600:
        raise InputError(f"--seconds is {seconds:g}; it must be above 0 and at most 600")
    loaded = load(campaign, assignments)
    for line in Briefing.of(loaded).lines():
        typer.echo(plain(line), err=True)
    if loaded.rig.driver or is_helic(loaded):
        for label, text in anyio.run(_reach_driver, loaded):
            print(f"{label:<13} {text}")
        print("The driver opens and closes. Its samples need arming: see foldtrack.rig.")
        return
    if not loaded.rig.port:
        raise InputError(
            "the campaign names no hardware; add --set rig.port=PORT, with a port from "
            "`foldtrack ports` or `foldtrack emulate`"
        )
    findings = anyio.run(commission, loaded, seconds, backend_options=ON_THE_REAL_CLOCK)
    _show(loaded, findings)
    if findings.problems:
        raise typer.Exit(1)


async def _reach_driver(campaign: "Campaign") -> list[tuple[str, str]]:
    """What a built-in driver says of its device."""
    from foldtrack.hardware.connect import hardware_rig
    from foldtrack.hardware.opening import as_rig_error, open_rig, opening_seconds

    rig = hardware_rig(campaign)
    await open_rig(rig, opening_seconds(campaign))
    with as_rig_error("closing"):
        await rig.close()
    return getattr(rig, "description", [])


def _show(campaign: "Campaign", findings: "Findings") -> None:
    from foldtrack.protocols.campaign import count_size

    device, health = findings.device, findings.health
    pace = "in lockstep" if device.lockstep else f"wanted {findings.wanted_rate:.5g}"
    noise = "unknown" if findings.noise is None else f"{findings.noise:.3g} rms"
    rows = [
        ("handshake", f"{device.name} on {campaign.rig.port}, protocol version {device.version}"),
        ("sample rate", f"{findings.rate:.5g} a second ({pace})"),
        (
            "round trip",
            f"{1000 * health.latency_median:.2f} ms median, "
            f"{1000 * health.latency_p99:.2f} ms at the 99th percentile",
        ),
        ("sensor noise", f"{noise} (a count is {count_size(campaign):.3g})"),
        (
            "link",
            f"{health.samples} samples, {health.lost_frames} lost, {health.corrupt_frames} "
            f"corrupt frames; a run needs {findings.line_load:.0%} of {campaign.rig.baud} baud",
        ),
        *(("note", remark) for remark in findings.remarks),
        *(("PROBLEM", problem) for problem in findings.problems),
    ]
    for label, text in rows:
        print(f"{label:<13} {text}")
    print(f"The rig was not armed. It is {'not ' if findings.problems else ''}fit for a run.")
