"""Finding, gently, what the drive does to a force that is measured.

The probe has shown what the command does. The forcing may go through another gain, so it starts a
hundred times below what that suggests, and grows until the force cell shows it clearly.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.evidence import MEASURABLE
from foldtrack.methods.identify.shaker import Aim, Drive
from foldtrack.methods.legs.holding.controlled_rig import LOOK, ControlledRig
from foldtrack.methods.legs.requests import Procedure, Setback
from foldtrack.methods.signals.envelope import white_noise
from foldtrack.protocols.messages import Failure

# The first and the last drive that are tried, in that which the command's gain suggests.
FIRST, LAST = 0.01, 1e3
GROWTH = 6.0
# The probe's force stood clear. One that does not at this many times its motion never will.
MOST_MOTION = 4.0


def calibrate(rig: ControlledRig, position: Array, drive: Drive) -> Procedure[None]:
    """Give `drive` its path and its noise."""
    leg = rig.leg
    name, least = leg.setup.force, leg.setup.idle_amplitude
    expected = leg.forcing.amplitude / drive.gain
    most = min(LAST * expected, (leg.limits.amplitude or (0.0, math.inf))[1])
    amplitude, base, scatter = least, 0j, 0.0
    while True:
        look = yield from rig.hold(
            position, "free", periods=LOOK, guarded=False, aim=Aim(amplitude)
        )
        force = rig.forces(look)[1:]
        found = drive.unexplained(rig.rows(look.response)[1:], force)
        if amplitude == least:
            # That of a harmonic, as a complex number.
            drive.noise = 2 * white_noise(force) / math.sqrt(force.shape[1])
            base, scatter = found.mean(), max(rms(abs(found - found.mean())), drive.noise)
            scatter = scatter if least else max(scatter, abs(base))
        elif abs(found.mean() - base) > MEASURABLE * scatter:
            drive.calibrated(complex(found.mean() - base) / (amplitude - least))
            return
        unclear = f"a drive of {amplitude:.3g} had no clear effect on the channel {name}"
        if np.std(rig.rows(look.response)[-1]) > MOST_MOTION * drive.motion:
            detail = f"{unclear}, though the rig moves; check that its sensor does not clip"
            raise Setback(Failure("diverged", detail))
        if amplitude >= most:
            detail = f"{unclear}; check the forcing, and limits.amplitude"
            raise Setback(Failure("diverged", detail))
        amplitude = min(least + max(GROWTH * (amplitude - least), FIRST * expected), most)
