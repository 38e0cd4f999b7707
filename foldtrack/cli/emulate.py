import math
import signal
import sys
from contextlib import suppress
from typing import Annotated, Any

import typer

from foldtrack.cli.options import CampaignArgument, SetOption, load
from foldtrack.protocols.errors import InputError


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
    outage: Annotated[float, _number("SECONDS", "Length of an unplug or a stall.")] = 1.0,
) -> None:
    """Serve the campaign's plant on a serial port, until Ctrl-C.

    The first line of output is the port. Use it with `foldtrack run CAMPAIGN --set rig.port=PORT`.
    """
    if sys.platform == "win32":
        raise InputError("the emulator needs a pseudo-terminal, which Windows lacks; use WSL")
    from foldtrack.sim.emulator.line import LinkFaults
    from foldtrack.sim.emulator.server import Emulator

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
        outage=outage,
    )
    emulator = Emulator(load(campaign, assignments), faults, lockstep, _say)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: emulator.stop())
    _say(emulator.port)
    emulator.serve()
