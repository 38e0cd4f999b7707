"""The settle detector: passes each order on, and answers it from the periods that follow.

It takes the periods at its own pace. Those that pass while the other slow actors are busy wait
their turn: they prolong the last order's record, or are skipped if a new order comes.
"""

from collections.abc import Callable
from operator import attrgetter

from msgspec.structs import replace

from foldtrack.actors.channels import Channel, Log
from foldtrack.methods.control.judging import PeriodJudge
from foldtrack.methods.signals.measuring import verdict_on
from foldtrack.protocols.fast_loop import Ready, Request
from foldtrack.protocols.messages import Measurement, Order, Period, Settling
from foldtrack.protocols.setup import Setup


def _prolongs(held: Order | None, new: Order) -> bool:
    """Whether the rig need not hear of the new order. A probe starts anew, so it must."""
    acting = attrgetter("parameters", "steering", "guarded", "regime", "delay")
    return held is not None and acting(held) == acting(new) and not new.steering.probe


async def settle(
    setup: Setup,
    orders: Channel[Order],
    periods: Channel[Period],
    measurements: Channel[Measurement],
    send: Callable[[Request], None],
    log: Log,
) -> None:
    held: Order | None = None  # as far as the periods so far show
    judges: dict[int, PeriodJudge] = {}  # the one in use, by its regime's number
    number = alarms = taken = 0
    while True:
        order = await orders.receive()
        new = not _prolongs(held, order)
        held = order = replace(order, number=(number := number + new), alarms=alarms)
        log(order)
        if new:
            send(order)
        assert order.regime
        if order.regime.number not in judges:
            judges = {order.regime.number: PeriodJudge(setup, order.regime)}
        judge = judges[order.regime.number]
        answer: Settling | Measurement = Settling(0, 0.0)
        judge.begin(order)
        while not isinstance(answer, Measurement):
            send(Ready(taken))
            period, taken = await periods.receive(), taken + 1
            if period.finding and (period.alarms > alarms or period.order == number):
                answer = verdict_on(period, period.finding[0], detail=period.finding[1])
                held, alarms = None, period.alarms
            elif 0 < order.until <= period.rig_seconds:
                answer = verdict_on(period, "elapsed")
            elif period.order == number:
                answer = judge.observe(period)
            else:
                continue
            # The traces hold the waveforms already.
            bare = isinstance(answer, Settling)
            log(
                answer
                if bare
                else replace(answer, response=b"", commands=b"", digests=b"", force=b"")
            )
        await measurements.send(answer)
