"""Probing the held rig at a point, for the Floquet multipliers of the uncontrolled orbit."""

from functools import partial

from foldtrack.methods.arrays import Array
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.requests import Procedure
from foldtrack.methods.packing import unpack
from foldtrack.methods.stability.identification import measure_multipliers
from foldtrack.protocols.messages import Multipliers


def probe_orbit(rig: ControlledRig, position: Array, seed: int) -> Procedure[Multipliers]:
    leg, frequency = rig.leg, rig.space.frequency(position)
    size = leg.stability.probe * abs(leg.control.gain) * rig.space.response_scale
    if leg.law.predicts:  # nothing opposes the probe until the delay is over
        size /= 1 + leg.setup.latency / leg.samples
    periods = leg.stability.periods
    record = yield from rig.hold(position, periods=periods, probe=size, probe_seed=seed)
    response, commands = unpack(record.response), unpack(record.commands)
    fit = partial(measure_multipliers, leg.setup, leg.gains, frequency, response, commands, seed)
    return leg.kind.multipliers((yield from rig.compute(fit, position, periods=1))[0])
