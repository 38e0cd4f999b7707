"""The settle detector: one answer to each period."""

from msgspec.structs import replace

from foldtrack.actors.channels import Channel, Log
from foldtrack.methods.control.judging import PeriodJudge
from foldtrack.protocols.messages import Measurement, Period, Regime, Settling
from foldtrack.protocols.setup import Setup


async def settle(
    setup: Setup,
    regime: Regime,
    periods: Channel[Period],
    measurements: Channel[Measurement | Settling],
    log: Log,
) -> None:
    judge = PeriodJudge(setup, regime)
    while True:
        period = await periods.receive()
        if period.order and period.order.regime and period.order.regime != regime:
            regime = period.order.regime
            judge = PeriodJudge(setup, regime)
        answer = judge.observe(period)
        # The traces hold the waveforms already.
        bare = isinstance(answer, Settling)
        log(answer if bare else replace(answer, response=b"", commands=b"", digests=b"", force=b""))
        await measurements.send(answer)
