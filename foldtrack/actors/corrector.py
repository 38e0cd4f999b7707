"""The Newton corrector: turns each task into setpoints, and their measurements into a result."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from msgspec.structs import replace

from foldtrack.actors.channels import Channel, Log
from foldtrack.methods.experiment.dialogues import Computation
from foldtrack.methods.experiment.procedures import Procedures
from foldtrack.protocols.campaign import Settings
from foldtrack.protocols.events import SessionStart
from foldtrack.protocols.messages import Measurement, Report, Setpoint, Settling, Solution, Task


async def corrector(
    campaign: Settings,
    session: SessionStart,
    tasks: Channel[Task],
    reports: Channel[Report],
    setpoints: Channel[Setpoint | None],
    measurements: Channel[Measurement | Settling],
    log: Log,
    computing: threading.Event,
) -> None:
    procedures = Procedures(campaign, session.parameters)
    periods, rig_seconds = session.period, session.rig_seconds

    async def hold(setpoint: Setpoint) -> Measurement:
        nonlocal periods, rig_seconds
        setpoint = replace(setpoint, choices=procedures.choices)
        log(setpoint)
        await setpoints.send(setpoint)
        while isinstance(answer := await measurements.receive(), Settling):
            await setpoints.send(None)
        periods, rig_seconds = answer.period + 1, answer.rig_seconds
        return answer

    async def compute(computation: Computation[Any]) -> Measurement:
        with ThreadPoolExecutor(1) as thread:
            future = thread.submit(computation.run)
            measurement = await hold(computation.meanwhile)
            computing.set()
            try:
                # By now the result is there, unless the clock is virtual.
                future.result()
                return measurement
            finally:
                computing.clear()

    while True:
        procedure = procedures.perform(await tasks.receive())
        try:
            request = next(procedure)
            while True:
                work = hold(request) if isinstance(request, Setpoint) else compute(request)
                request = procedure.send(await work)
        except StopIteration as done:
            result = done.value
        log(
            replace(result, measurement=None, forecast=())
            if isinstance(result, Solution)
            else result
        )
        await reports.send(Report(result, periods, rig_seconds))
