"""Commands that find, check and emulate a rig."""

import math
import signal
import sys
import tempfile
from concurrent.futures import wait
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from foldtrack.cli.options import CampaignArgument, SetOption, load
from foldtrack.cli.output import plain, say
from foldtrack.protocols.errors import FoldtrackError, InputError

if TYPE_CHECKING:
    from foldtrack.hardware.serial.commissioning import Inspection
    from foldtrack.protocols.campaign import Campaign
    from foldtrack.sim.emulator.helic_server import HelicEmulator
    from foldtrack.sim.emulator.server import Emulator


class DeviceProtocol(StrEnum):
    SERIAL = "serial"
    HELIC = "helic"


# The faults that each protocol's emulator does not have.
_LACKS = {
    DeviceProtocol.SERIAL: ("trip_at",),
    DeviceProtocol.HELIC: ("latency", "batch", "split", "corrupt", "boot", "reboot_at", "stall_at"),
}


def ports() -> None:
    """List the serial ports, sound cards and NI devices, for rig.port."""
    from serial.tools.list_ports import comports

    from foldtrack.hardware.cards import CARDS

    # On Linux these names survive a replug, after which ttyUSB0 may come back as ttyUSB1.
    lasting = {str(link.resolve()): str(link) for link in Path("/dev/serial/by-id").glob("*")}
    ports = sorted(comports())
    for port in ports:
        facts = (port.device if port.device in lasting else "", port.description, port.hwid)
        text = "  ".join(fact for fact in facts if fact and fact != "n/a")
        shown = "".join(letter for letter in text if letter.isprintable())
        print(f"{lasting.get(port.device, port.device)}  {shown}".rstrip())
    if not ports:
        print("No serial ports. Plug the device in, or try `foldtrack emulate pendulum`.")
    for scheme, card in CARDS.items():
        try:
            lines = [f'"{scheme}://{name}"  {facts}' for name, facts in card.devices()]
        except FoldtrackError as error:
            lines = [f"No {scheme}:// cards: {error}"]
        print(*map(plain, lines or [f"No {scheme}:// cards."]), sep="\n")


def check(
    campaign: CampaignArgument,
    assignments: SetOption = None,
    seconds: Annotated[
        float, typer.Option("--seconds", metavar="SECONDS", help="How long to listen.")
    ] = 3.0,
    drive: Annotated[
        bool, typer.Option("--drive", help="Arm the rig, and test the bench at a small drive.")
    ] = False,
) -> None:
    """Check a rig: its link without arming it, or with --drive its inputs and its delay."""
    import anyio

    from foldtrack.hardware.clock import ON_THE_REAL_CLOCK
    from foldtrack.hardware.serial.commissioning import commission
    from foldtrack.protocols.campaign import has_fixed_rate
    from foldtrack.wiring.preflight import Briefing

    if not 0 < seconds <= 600:
        raise InputError(f"--seconds is {seconds:g}; it must be above 0 and at most 600")
    loaded = load(campaign, assignments)
    for line in Briefing.of(loaded).lines():
        typer.echo(plain(line), err=True)
    if drive:
        _test_bench(loaded, seconds)
        return
    if loaded.rig.driver or (loaded.rig.port and has_fixed_rate(loaded)):
        _print_rows(anyio.run(_reach_driver, loaded))
        print("The driver opens and closes. To test its inputs at a small drive, add --drive.")
        return
    if not loaded.rig.port:
        raise InputError(
            "the campaign names no hardware; add --set rig.port=PORT, with a port from "
            "`foldtrack ports` or `foldtrack emulate`"
        )
    inspection = anyio.run(commission, loaded, seconds, backend_options=ON_THE_REAL_CLOCK)
    _show(loaded, inspection)
    if inspection.problems:
        raise typer.Exit(1)


def _test_bench(campaign: "Campaign", seconds: float) -> None:
    from foldtrack.api import launch
    from foldtrack.batch.signals import catching_signals
    from foldtrack.campaigns.legs import leg_of
    from foldtrack.campaigns.load import load_campaign
    from foldtrack.hardware.connect import hardware_rig
    from foldtrack.protocols.campaign import is_hardware
    from foldtrack.results.bench import bench_rows, small_drive
    from foldtrack.wiring.execution import Execution

    if campaign.rig.winding or not leg_of(campaign).kind.forced:
        raise InputError("--drive needs a rig that comes to rest, not a rotation or a limit cycle")
    gentle = load_campaign(campaign, small_drive(campaign, seconds))
    with tempfile.TemporaryDirectory() as folder:
        execution = Execution.new(gentle, Path(folder, "run"), job="check")
        execution.brief = lambda _: None
        with catching_signals(execution.stop) as caught:
            future = launch(execution)
            while wait([future], 0.1).not_done:  # on Windows, Ctrl-C gets through only in between
                pass
        if caught:
            raise typer.Exit(130)
        timed = is_hardware(campaign) and not getattr(hardware_rig(campaign), "lockstep", False)
        rows = list(bench_rows(future.result(), campaign, timed=timed))
    _print_rows(rows)
    if any(label == "PROBLEM" for label, _ in rows):
        print("The bench is not ready. Mend each problem, and test it again.")
        raise typer.Exit(1)
    print("The bench is ready for a run.")


async def _reach_driver(campaign: "Campaign") -> list[tuple[str, str]]:
    """What a built-in driver says of its device."""
    from foldtrack.hardware.connect import hardware_rig
    from foldtrack.hardware.opening import as_rig_error, open_rig, opening_seconds

    rig = hardware_rig(campaign)
    await open_rig(rig, opening_seconds(campaign))
    with as_rig_error("closing"):
        await rig.close()
    return getattr(rig, "description", [])


def _print_rows(rows: list[tuple[str, str]]) -> None:
    for label, text in rows:
        print(plain(f"{label:<13} {text}"))


def _show(campaign: "Campaign", inspection: "Inspection") -> None:
    from foldtrack.protocols.campaign import count_size

    device, health = inspection.device, inspection.health
    pace = "in lockstep" if device.lockstep else f"wanted {inspection.wanted_rate:.5g}"
    noise = "unknown" if inspection.noise is None else f"{inspection.noise:.3g} rms"
    rows = [
        ("handshake", f"{device.name} on {campaign.rig.port}, protocol version {device.version}"),
        ("sample rate", f"{inspection.rate:.5g} a second ({pace})"),
        (
            "round trip",
            f"{1000 * health.latency_median:.2f} ms median, "
            f"{1000 * health.latency_p99:.2f} ms at the 99th percentile",
        ),
        ("sensor noise", f"{noise} (a count is {count_size(campaign):.3g})"),
        (
            "link",
            f"{health.samples} samples, {health.lost_frames} lost, {health.corrupt_frames} "
            f"corrupt frames; a run needs {inspection.line_load:.0%} of {campaign.rig.baud} baud",
        ),
        *(("note", remark) for remark in inspection.remarks),
        *(("PROBLEM", problem) for problem in inspection.problems),
    ]
    _print_rows(rows)
    print(f"The rig was not armed. It is {'not ' if inspection.problems else ''}fit for a run.")


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("it must be a finite number.")
    return value


def _number(metavar: str, text: str, most: float | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, min=0, max=most, callback=_finite)


def emulate(
    campaign: CampaignArgument,
    assignments: SetOption = None,
    protocol: Annotated[
        DeviceProtocol, typer.Option(case_sensitive=False, help="What the emulated device speaks.")
    ] = DeviceProtocol.SERIAL,
    lockstep: Annotated[
        bool, typer.Option("--lockstep", help="Wait for each command instead of the clock.")
    ] = False,
    latency: Annotated[float, _number("SECONDS", "Delay in each direction.", 10)] = 0.0,
    batch: Annotated[float, _number("SECONDS", "Send only this often, like USB.", 10)] = 0.0,
    split: Annotated[bool, typer.Option("--split", help="Cut frames into pieces.")] = False,
    corrupt: Annotated[float, _number("SHARE", "Flip a bit in this share of frames.", 1)] = 0.0,
    drop: Annotated[float, _number("SHARE", "Lose this share of frames.", 1)] = 0.0,
    boot: Annotated[float, _number("SECONDS", "Reset on contact, and boot this long.", 60)] = 0.0,
    unplug_at: Annotated[float | None, _number("SECONDS", "Unplug at this rig time.")] = None,
    reboot_at: Annotated[float | None, _number("SECONDS", "Reboot at this rig time.")] = None,
    stall_at: Annotated[float | None, _number("SECONDS", "Stop reading at this rig time.")] = None,
    trip_at: Annotated[float | None, _number("SECONDS", "Trip a HELIC-DAQ at this time.")] = None,
    outage: Annotated[float, _number("SECONDS", "Length of an unplug or a stall.")] = 1.0,
) -> None:
    """Serve the campaign's plant as a serial device or a HELIC-DAQ, until Ctrl-C.

    The first line of output is the port. Use it with `foldtrack run CAMPAIGN --set rig.port=PORT`.
    """
    from foldtrack.sim.emulator.line import LinkFaults

    faults = LinkFaults(
        latency=latency,
        batch=batch,
        split=split,
        corrupt=corrupt,
        drop=drop,
        boot=boot,
        unplug_at=unplug_at,
        reboot_at=reboot_at,
        stall_at=stall_at,
        trip_at=trip_at,
        outage=outage,
    )
    for name in _LACKS[protocol]:
        if getattr(faults, name) != getattr(LinkFaults(), name):
            raise InputError(f"--{name.replace('_', '-')} does not go with --protocol {protocol}")
    emulator = _emulator(protocol)(load(campaign, assignments), faults, lockstep, say)
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: emulator.stop())
    say(emulator.port)  # a reader may want this line only
    emulator.serve()


def _emulator(protocol: DeviceProtocol) -> "type[Emulator | HelicEmulator]":
    if protocol is DeviceProtocol.HELIC:
        from foldtrack.sim.emulator.helic_server import HelicEmulator

        return HelicEmulator
    if sys.platform == "win32":
        raise InputError("a serial emulator needs a pseudo-terminal, which Windows lacks; use WSL")
    from foldtrack.sim.emulator.server import Emulator

    return Emulator
