"""The arclength predictor: decides what the corrector does next, and when the run is over."""

from foldtrack.actors.channels import Channel, Log
from foldtrack.methods.experiment.plan import RunPlan
from foldtrack.protocols.events import Event, Outcome
from foldtrack.protocols.messages import Report, Task


async def predictor(
    plan: RunPlan, tasks: Channel[Task], reports: Channel[Report], log: Log
) -> Outcome:
    steps = plan.run()
    report = None
    while True:
        try:
            item = steps.send(report)
        except StopIteration as done:
            outcome: Outcome = done.value
            return outcome
        log(item)
        report = None
        if not isinstance(item, Event):
            await tasks.send(item)
            report = await reports.receive()
