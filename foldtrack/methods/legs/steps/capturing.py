"""Taking hold of the rig, from whatever it is doing."""

import cmath
import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.control.limits import clipped_share
from foldtrack.methods.evidence import RESTLESS
from foldtrack.methods.legs.holding.controlled_rig import GLANCE, LOOK, ControlledRig
from foldtrack.methods.legs.requests import Procedure, Setback
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.envelope import beyond_noise, phasors, turned
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Failure
from foldtrack.protocols.rig import Mode

# Looks in a row at which a capture may strain, or make things worse, without progress.
MOST_STRIKES = 2
# Looks in a row without progress, after which a capture has got nowhere.
MOST_IDLE = 3
# The share of a response scale by which a cycle is drawn towards its phase in one period.
DRAWN = 0.1
#: The advice if a capture fails: under a controller that is untried, and one that has held orbits.
UNTRIED = "check the sign and size of control.gain, start.gain and limits.command"
AFTER_HOLDING = (
    "the amplifier may clip, or it, the sensor or the specimen may have failed or changed. If you "
    "changed control.gain, check the sign"
)
STRAINED = "the controller drives the rig away, or strains in vain"


class Strained(RigError):
    """This controller must not be tried again."""


def capture(rig: ControlledRig, position: Array, advice: str = UNTRIED) -> Procedure[None]:
    """Pull the rig into step with the forcing."""
    leg = rig.leg
    if leg.kind.sustains_itself:
        yield from _draw_in(rig, position)
    best = nearest = math.inf
    strikes, idle, periods = 0, 0, round(LOOK * rig.slowness)
    # A controller for one resonance may keep up a large ringing at another frequency. So a
    # capture that gets nowhere lets go until the ringing has died down this far.
    calm = math.inf
    for _ in range(leg.continuation.patience // LOOK):
        mode: Mode = "capture" if math.isinf(calm) else "free"
        look = yield from rig.hold(position, mode, periods=periods, guarded=False)
        response = rig.rows(look.response)
        change = beyond_noise(response[-1] - response[-2]) / rig.space.response_scale
        if mode == "free":
            calm, best, idle = calm if change > calm else math.inf, math.inf, 0
            continue
        straining = clipped_share(leg.limits, unpack(look.commands)) > 0.5
        if change < RESTLESS and not straining:
            return
        worse = change > max(10 * best, leg.limits.deviation)
        # A very sharp resonance rings almost in step with the forcing, and takes long to brake.
        gains = change < 0.95 * best or (rig.slowness > 1 and look.residual < 0.95 * nearest)
        strikes = strikes + 1 if worse or (straining and not gains) else 0
        if strikes == MOST_STRIKES:  # trying again would only strain the rig again
            raise Strained(f"{STRAINED}; {advice}")
        idle = 0 if gains else idle + 1
        best, nearest = min(best, change), min(nearest, look.residual)
        if idle == MOST_IDLE and leg.law.selective:
            calm = change / 4
    raise Setback(Failure("lost", f"the controller could not capture the rig; {advice}"))


def _draw_in(rig: ControlledRig, position: Array) -> Procedure[None]:
    """Such an orbit may have any of several phases. A pull straight across would stop the rig."""
    look = yield from rig.hold(position, "free", periods=GLANCE, guarded=False)
    wanted, split = position[rig.space.split :], rig.space.split
    ratio = complex(phasors(np.array(look.coefficients) / rig.space.response_scale)[1])
    ratio /= complex(phasors(wanted)[1]) or 1.0
    stages = math.ceil(
        length(wanted[1:]) * abs(complex(abs(ratio) - 1, cmath.phase(ratio))) / DRAWN
    )
    for left in np.linspace(1, 0, min(stages, rig.leg.continuation.patience), endpoint=False):
        reference = turned(wanted, left * cmath.phase(ratio))
        reference = np.append(reference[0], reference[1:] * (1 + left * (abs(ratio) - 1)))
        yield from rig.hold(
            np.append(position[:split], reference), "capture", periods=1, guarded=False
        )
