"""The settle detector: one answer to each period."""

from msgspec.structs import replace

from foldtrack.actors.channels import Channel, Log
from foldtrack.methods.signals.measuring import Meter
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.messages import Measurement, Period, Settling


async def settle(
    campaign: Campaign,
    periods: Channel[Period],
    measurements: Channel[Measurement | Settling],
    log: Log,
) -> None:
    meter = Meter(campaign)
    while True:
        answer = meter.observe(await periods.receive())
        # The traces hold the waveforms already.
        bare = isinstance(answer, Settling)
        log(answer if bare else replace(answer, response=b"", commands=b""))
        await measurements.send(answer)
