"""The settle detector: one answer to each period."""

from msgspec.structs import replace

from foldtrack.actors.channels import Channel, Log
from foldtrack.methods.experiment.verdicts import PeriodJudge
from foldtrack.protocols.campaign import Setting, Settings, with_choices
from foldtrack.protocols.messages import Measurement, Period, Settling


async def settle(
    campaign: Settings,
    periods: Channel[Period],
    measurements: Channel[Measurement | Settling],
    log: Log,
) -> None:
    judge = PeriodJudge(campaign)
    choices: dict[str, Setting] = {}
    while True:
        period = await periods.receive()
        if period.setpoint and period.setpoint.choices != choices:
            choices = period.setpoint.choices
            judge = PeriodJudge(with_choices(campaign, choices))
        answer = judge.observe(period)
        # The traces hold the waveforms already.
        bare = isinstance(answer, Settling)
        log(answer if bare else replace(answer, response=b"", commands=b"", digests=b"", force=b""))
        await measurements.send(answer)
