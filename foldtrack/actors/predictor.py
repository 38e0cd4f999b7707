"""The arclength predictor: takes the steps of each leg, and decides when the run is over."""

from foldtrack.actors.channels import Channel, Log
from foldtrack.actors.ordering import Orders, driven
from foldtrack.methods.legs.requests import Correction, Plan, PlanRequest
from foldtrack.protocols.events import Event, Outcome
from foldtrack.protocols.messages import Failure, Solution


async def predictor(
    plan: Plan[Outcome],
    corrections: Channel[Correction],
    results: Channel[Solution | Failure],
    orders: Orders,
    log: Log,
) -> Outcome:
    async def answer(request: PlanRequest) -> object:
        if isinstance(request, Event):
            log(request)
            return None
        if not isinstance(request, Correction):
            return await orders.hold(request)
        log(request.guess)
        await corrections.send(request)
        return await results.receive()

    return await driven(plan, answer)
