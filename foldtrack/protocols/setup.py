"""The rig as it is armed: all that the method knows of it, whichever leg is under way.

It holds no model, no noise level and no fault, so the rig is a black box.
"""

import math

from msgspec import Struct
from msgspec.structs import replace

from foldtrack.protocols.campaign import (
    Campaign,
    ChannelSettings,
    Continuation,
    Limits,
    Range,
    armed_parameters,
    continued_names,
    count_size,
    idle_amplitude,
    is_real_time,
    parameter_names,
    parameter_rates,
    rough_response_scale,
    suggested_scale,
    takes_setpoints,
)
from foldtrack.protocols.messages import Gains
from foldtrack.protocols.origin import Vector

# Searches and trial steps may pass the end of a range by this share of its width.
_OVERSHOOT = 0.1
# How far above its start the frequency may go, if nothing bounds it: in a sweep up, and otherwise.
_UNBOUNDED_UP, _UNBOUNDED = 3.0, 1.5


class Setup(Struct, frozen=True, kw_only=True):
    samples: int  # in a period of the forcing
    latency: int  # the loop's whole delay, with any that a card has beyond its queue
    converter_delay: float = 0.0  # that part, in the card's own samples
    on_host: bool  # whether the control law runs there
    takes_setpoints: bool
    real_time: bool
    sample_rate: float | None
    block: int
    frequency: float  # of the forcing at the start, Hz
    top_frequency: float

    count_size: float
    counts_in_turn: int  # 0 for an analogue sensor
    counter_bits: int
    winding: int
    resolution_is_open: bool  # whether `count_size` follows from the response scale
    scale: float  # of the response, roughly
    suggested_scale: float
    channels: dict[str, ChannelSettings]
    force: str  # the channel that measures the forcing, if one does
    loopback: str  # and that which is wired to a card's output

    names: tuple[str, ...]  # of the parameters, in the order of every tuple of them
    rates: Vector  # the fastest change of each, a second
    armed: Vector
    idle_amplitude: float
    limits: Limits
    ranges: tuple[tuple[str, str, Range], ...]  # each limit's key, its parameter, and its range

    @property
    def is_card(self) -> bool:
        """Whether the host makes every output at a fixed rate, and so can make up for a delay."""
        return self.on_host and bool(self.sample_rate)

    @property
    def sensors(self) -> list[str]:
        """The channels that may show the structure's motion."""
        return [name for name in self.channels if name not in (self.force, self.loopback)]


def setup_of(campaign: Campaign) -> Setup:
    rig, limits, folds = campaign.rig, campaign.limits, campaign.folds
    names = parameter_names(campaign)
    ranges = [
        ("limits.amplitude", "amplitude", limits.amplitude),
        ("limits.frequency", "frequency", limits.frequency),
        ("limits.parameter", campaign.continuation.parameter, limits.parameter),
    ]
    if folds.parameter in names[2:]:  # a constant has no other limit
        ranges.append(("folds.range", folds.parameter, folds.range))
    if limits.drive:  # a device with a locked clock takes the command's limit once, at arming
        fixed = rig.loop == "device" and not takes_setpoints(campaign)
        room = limits.drive - ((limits.command or math.inf) if fixed else 0.0)
        key = "limits.drive less limits.command" if fixed else "limits.drive"
        ranges.append((key, "amplitude", (0.0, room)))
    return Setup(
        samples=rig.samples_per_period,
        latency=rig.latency,
        on_host=rig.loop == "host",
        takes_setpoints=takes_setpoints(campaign),
        real_time=is_real_time(campaign),
        sample_rate=rig.sample_rate,
        block=rig.block,
        frequency=campaign.forcing.frequency,
        top_frequency=top_frequency(campaign),
        count_size=count_size(campaign),
        counts_in_turn=campaign.noise.encoder_counts,
        counter_bits=rig.counter_bits,
        winding=rig.winding,
        resolution_is_open=not (campaign.noise.encoder_counts or rig.resolution),
        scale=rough_response_scale(campaign),
        suggested_scale=suggested_scale(campaign),
        channels={name: replace(own, noise=0.0) for name, own in campaign.channels.items()},
        force=campaign.forcing.measured_by,
        loopback=rig.loopback,
        names=names,
        rates=parameter_rates(campaign),
        armed=armed_parameters(campaign),
        idle_amplitude=idle_amplitude(campaign),
        limits=limits,
        ranges=tuple((key, name, span) for key, name, span in ranges if span),
    )


def gains_of(campaign: Campaign) -> Gains:
    return Gains.of(campaign.control, campaign.start, campaign.continuation.period_multiple)


def top_frequency(campaign: Campaign) -> float:
    """The highest forcing frequency that the run is expected to ask for."""
    start, settings = campaign.forcing.frequency, campaign.continuation
    if campaign.stage and campaign.limits.frequency:  # so that the legs of a mode share a grid
        return campaign.limits.frequency[1]
    # Any kind of orbit but the usual one may solve for the frequency.
    if "frequency" not in continued_names(campaign) and settings.orbits == Continuation().orbits:
        return start
    spans = {settings.parameter: campaign.stop.parameter}
    span = (spans | {campaign.folds.parameter: campaign.folds.range}).get("frequency")
    limit = campaign.limits.frequency[1] if campaign.limits.frequency else math.inf
    if span:
        return min(span[1] + _OVERSHOOT * (span[1] - span[0]), limit)
    rising = settings.parameter == "frequency" and settings.direction == "up"
    return limit if math.isfinite(limit) else start * (_UNBOUNDED_UP if rising else _UNBOUNDED)
