import math
import signal
import sys
from contextlib import suppress
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from foldtrack.cli.options import CampaignArgument, SetOption, load
from foldtrack.protocols.errors import InputError

if TYPE_CHECKING:
    from foldtrack.sim.emulator.helic_server import HelicEmulator
    from foldtrack.sim.emulator.server import Emulator


class Protocol(StrEnum):
    SERIAL = "serial"
    HELIC = "helic"


# The faults that each protocol's emulator does not have.
_LACKS = {
    Protocol.SERIAL: ("trip_at",),
    Protocol.HELIC: ("latency", "batch", "split", "corrupt", "boot", "reboot_at", "stall_at"),
}


def _finite(value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("it must be a finite number.")
    return value


def _number(metavar: str, text: str, most: float | None = None) -> Any:
    return typer.Option(metavar=metavar, help=text, min=0, max=most, callback=_finite)


def _say(line: str) -> None:
    with suppress(BrokenPipeError):  # a reader may want the first line only
        print(line, flush=True)


def command(
    campaign: CampaignArgument,
    assignments: SetOption = None,
    protocol: Annotated[
        Protocol, typer.Option(case_sensitive=False, help="What the emulated device speaks.")
    ] = Protocol.SERIAL,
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
    emulator = _emulator(protocol)(load(campaign, assignments), faults, lockstep, _say)
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: emulator.stop())
    _say(emulator.port)
    emulator.serve()


def _emulator(protocol: Protocol) -> "type[Emulator | HelicEmulator]":
    if protocol is Protocol.HELIC:
        from foldtrack.sim.emulator.helic_server import HelicEmulator

        return HelicEmulator
    if sys.platform == "win32":
        raise InputError("a serial emulator needs a pseudo-terminal, which Windows lacks; use WSL")
    from foldtrack.sim.emulator.server import Emulator

    return Emulator
