"""The settle detector: one answer to each period."""

from msgspec.structs import replace

from foldtrack.actors.channels import Channel, Log
from foldtrack.methods.signals.measuring import Meter
from foldtrack.protocols.campaign import Campaign, Setting, with_choices
from foldtrack.protocols.messages import Measurement, Period, Settling


async def settle(
    campaign: Campaign,
    periods: Channel[Period],
    measurements: Channel[Measurement | Settling],
    log: Log,
) -> None:
    meter = Meter(campaign)
    choices: dict[str, Setting] = {}
    while True:
        period = await periods.receive()
        if period.setpoint and period.setpoint.choices != choices:
            choices = period.setpoint.choices
            meter = Meter(with_choices(campaign, choices))
        answer = meter.observe(period)
        # The traces hold the waveforms already.
        bare = isinstance(answer, Settling)
        log(answer if bare else replace(answer, response=b"", commands=b""))
        await measurements.send(answer)
