"""The Newton corrector: turns each guess into orders, and their measurements into an orbit."""

from msgspec.structs import replace

from foldtrack.actors.channels import Channel, Log
from foldtrack.actors.ordering import Orders, driven
from foldtrack.methods.legs.requests import Correction
from foldtrack.protocols.messages import Failure, Solution


async def corrector(
    corrections: Channel[Correction],
    results: Channel[Solution | Failure],
    orders: Orders,
    log: Log,
) -> None:
    while True:
        correction = await corrections.receive()
        found = await driven(correction.solve(), orders.hold)
        log(replace(found, measurement=None, forecast=()) if isinstance(found, Solution) else found)
        await results.send(found)
