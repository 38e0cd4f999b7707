"""Checks of a campaign's channels, and of how its samples are taken. Each yields complaints."""

import re
from collections.abc import Iterator

from foldtrack.campaigns.values import shown, suggestion
from foldtrack.hardware.cards import card_at
from foldtrack.hardware.fixed_rate.grid import FEWEST_SLOTS, on_grid
from foldtrack.methods.control.laws import LAWS, names_of
from foldtrack.protocols.campaign import (
    LARGEST,
    MOST_CHANNELS,
    Campaign,
    ChannelSettings,
    Drive,
    Response,
    has_fixed_rate,
    is_hardware,
    is_helic,
    takes_setpoints,
    unwired,
)
from foldtrack.protocols.setup import setup_of, top_frequency
from foldtrack.sim.plant import Plant

# The longest delay in the loop, in periods: a queue of a second, at 1 kHz.
LONGEST_DELAY = 1000
# With these, a channel would take the place of a column or of a key in a driver's readings.
_READINGS = ("response", "command", "phase", "sample", "setpoint")
_TAKEN = (*_READINGS, "forcing", "drive", "session", "period", "rig_seconds", "count")


def channel_complaints(campaign: Campaign) -> Iterator[str]:
    if len(campaign.channels) > MOST_CHANNELS:
        yield f"channels has {len(campaign.channels)} tables; the most is {MOST_CHANNELS}"
    sources = [own.source or name for name, own in campaign.channels.items()]
    for name, source in zip(campaign.channels, sources, strict=True):
        shared = source != name and (sources.count(source) > 1 or source in _READINGS)
        if shared or source == campaign.response.source:
            yield f"channels.{name}.source is {shown(source)}, which another signal has; change it"
    seen = set()
    for name in campaign.channels:
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,31}", name):
            yield (
                f"channels.{shown(name)} is no name for a channel; it heads columns and names "
                "files, so use up to 32 of the plain letters A to Z and a to z, digits and _, with "
                "a letter first. Its key `source` takes any name that the device has"
            )
        if name.lower() in _TAKEN:
            yield f"channels.{name} has the name of a column of the results; choose another"
        if name.lower() in seen:
            yield f"channels.{name} is given twice, in two letter cases; keep one"
        seen.add(name.lower())


def calibration_complaints(campaign: Campaign) -> Iterator[str]:
    main: dict[str, Response | Drive | ChannelSettings]
    main = {"response": campaign.response, "drive": campaign.drive}
    signals = main | {f"channels.{name}": own for name, own in campaign.channels.items()}
    for key, own in signals.items():
        if abs(own.sensitivity) < 1 / LARGEST:
            yield f"{key}.sensitivity is {own.sensitivity:g}; give the device's units for one unit"
        # Such a rig has one sensor and one output, and its counts go by rig.resolution.
        locked = key in main and is_hardware(campaign) and not has_fixed_rate(campaign)
        if locked and not card_at(campaign.rig.port) and (own.source or own.sensitivity != 1):
            yield (
                f"{key}.{'source' if own.source else 'sensitivity'} is for a card or a controller "
                "with a rig.sample_rate; a rig with a locked clock converts its own units"
            )


def model_complaints(campaign: Campaign, plant: Plant) -> Iterator[str]:
    """Whether a simulation has the campaign's channels."""
    if not (campaign := unwired(campaign)).channels:
        return
    try:
        known = {name: float(x) for name, x in plant.channels(plant.initial_state()).items()}
    except Exception as error:
        yield f"plant.model: channels() must give numbers by name, but raised {error!r}"
        return
    for name in campaign.channels:
        if name not in known:
            listed = f"it has {', '.join(known)}" if known else "give it a method channels(state)"
            yield f"channels.{name} is no channel of the plant; {suggestion(name, known) or listed}"


def timing_complaints(campaign: Campaign) -> Iterator[str]:
    rig, top = campaign.rig, top_frequency(campaign)
    if card := card_at(rig.port):
        yield from card.complaints(campaign)
    elif rig.port and not is_helic(campaign) and (rig.sample_rate or rig.block > 1):
        key = "sample_rate" if rig.sample_rate else "block"
        yield f"rig.{key} is set, but a serial device locks its clock to the forcing; remove it"
    if rig.sample_rate and rig.sample_rate < FEWEST_SLOTS * top:
        yield (
            f"rig.sample_rate is {rig.sample_rate:g} Hz, and the forcing may reach {top:.4g} Hz; "
            f"a period needs {FEWEST_SLOTS} samples, so raise the rate or narrow the range"
        )
    if rig.loop == "host" and rig.latency < rig.block - 1:
        yield (
            f"rig.latency is {rig.latency}, but the first sample of a block of {rig.block} waits "
            f"for the last; set it to {rig.block - 1} or more, and {3 * rig.block} for a real card"
        )
    grid = on_grid(campaign).rig
    if grid.latency > LONGEST_DELAY * grid.samples_per_period:
        yield (
            f"rig.latency is {rig.latency} samples, which is "
            f"{grid.latency / grid.samples_per_period:.3g} periods; the most is {LONGEST_DELAY}"
        )
    yield from _delay_complaints(campaign)
    for table in () if takes_setpoints(campaign) else ("control", "start"):
        if (time := getattr(campaign, table).derivative_time or 0) < 0:
            yield f"{table}.derivative_time is {time:g}; on this rig it must be 0 or more"
    if takes_setpoints(campaign):
        yield from _setpoint_complaints(campaign)
    elif has_fixed_rate(campaign) and rig.block / (rig.sample_rate or 1.0) > 5.0:
        yield f"rig.block is {rig.block}, which takes over 5 s; the run could not stop in time"


def _delay_complaints(campaign: Campaign) -> Iterator[str]:
    rig, wire = campaign.rig, campaign.rig.loopback
    keys = {"rig.converter_delay": rig.converter_delay is not None, "rig.loopback": bool(wire)}
    keys |= {f"faults[{n}].kind": f.kind == "slip" for n, f in enumerate(campaign.faults, 1)}
    for key in filter(keys.get, keys if not setup_of(campaign).is_card else ()):
        yield f'{key} is for a buffered card, which has a rig.sample_rate and rig.loop = "host"'
    if wire and wire not in campaign.channels.keys() - {campaign.forcing.measured_by}:
        yield f"rig.loopback is {shown(wire)}; give it a table of its own in [channels]"
    if wire and (campaign.start.spin_up or campaign.continuation.period_multiple > 1):
        yield "rig.loopback needs a start with no spin-up, on an orbit of one period; unset it"


def _setpoint_complaints(campaign: Campaign) -> Iterator[str]:
    device = "a controller that takes setpoints"
    if campaign.rig.winding:
        yield f"rig.winding is {campaign.rig.winding}, but the reference of {device} cannot rotate"
    if LAWS[campaign.control.law].learning(campaign.control) is None:
        able = names_of(lambda law: law.learning(campaign.control) is not None)
        yield f'control.law is "{campaign.control.law}", which {device} cannot run; use {able}'
    if campaign.stability.measure:
        yield f"stability.measure needs a probe timed to the sample, which {device} cannot make"
