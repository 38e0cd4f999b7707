"""The orbit on which the rig settles with no feedback, at a given drive or a measured force.

A measured force is reached by changing the drive between dwells, and always upwards for more force.
That converges only where the force does rise with the drive, which is where the structure alone is
stable. Beyond its fold the drive runs on to another orbit, as the structure would jump there.
"""

import cmath
import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.identify.shaker import Aim, harmonics_of
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.requests import Procedure
from foldtrack.methods.legs.sources.dwelling import OF_TOLERANCE, Dwell
from foldtrack.methods.legs.sources.held_force import SIZE, HeldForce
from foldtrack.methods.packing import pack, vector
from foldtrack.methods.signals.channels import COEFFICIENTS, errors_of, mean_of_known, scatter_of
from foldtrack.methods.signals.envelope import turned
from foldtrack.methods.signals.fourier import advanced, project
from foldtrack.protocols.messages import Failure, Guess, Measurement, Solution, Vector

# Drives that are tried for a force, and the longest step between their logarithms.
MOST_DRIVES, LONGEST_CHANGE = 40, 0.25


class SteppedSine:
    def __init__(self, rig: ControlledRig) -> None:
        self._rig = rig

    def solve(self, guess: Guess) -> Procedure[Solution | Failure]:
        rig, position = self._rig, np.array(guess.position)
        if rig.drive:
            return (yield from self._at_force(position))
        dwell = Dwell(rig, position, rig.aim(position))
        yield from dwell.settle()
        return self._solution(position, dwell)

    def _at_force(self, position: Array) -> Procedure[Solution | Failure]:
        """The secant method, in the logarithms of the drive and the force."""
        rig, wanted = self._rig, self._rig.space.parameters(position)[0]
        accuracy = OF_TOLERANCE * rig.leg.continuation.tolerance
        aim, change, before, slope = rig.aim(position, anew=True), 0.0, 0.0, 1.0
        for drives in range(1, MOST_DRIVES):
            dwell = Dwell(rig, position, aim)
            yield from dwell.settle()
            force = complex(dwell.mean(harmonics_of(dwell.force))[1])
            dwell.aim = Aim(aim.amplitude, -cmath.phase(force))
            found = self._solution(position, dwell)
            last, position = position, np.array(found.position)
            rig.learn(position, dwell.response, dwell.commands, dwell.force, aim)
            miss = math.log(wanted / abs(force))
            # How far the orbit moves with the drive. In a linear rig that is its own size.
            reach = length(position[rig.space.fundamental])
            if abs(change) > SIZE / 4:
                slope = max((before - miss) / change, slope / 4)
                reach = max(reach, length(position - last) / abs(change))
            change, before = min(max(miss / slope, -LONGEST_CHANGE), LONGEST_CHANGE), miss
            held = HeldForce(dwell.aim, dwell.force)
            left = reach * abs(change)
            if drives > 1 and abs(miss) < SIZE and left < max(accuracy, dwell.error):
                dwell.error = math.hypot(dwell.error, left)
                found = replace(self._solution(position, dwell), measurements=drives)
                return replace(found, drive_amplitude=aim.amplitude, distortion=held.distortion)
            harmonics = rig.aim(position, anew=True).harmonics
            aim = Aim(aim.amplitude * math.exp(change), dwell.aim.turn, harmonics)
        return Failure("restless", f"no steady drive gave a force of {wanted:.3g}")

    def _solution(self, position: Array, dwell: Dwell) -> Solution:
        """With the forcing as the origin of time."""
        rig, turn = self._rig, dwell.aim.turn
        response, commands = (
            advanced(dwell.mean(r), turn) for r in (dwell.response, dwell.commands)
        )
        digests = mean_of_known(dwell.digests)
        if len(digests):
            smooth = dwell.mean(dwell.digests)
            digests = np.where(np.isnan(smooth), digests, smooth)
            digests[:, :COEFFICIENTS] = turned(digests[:, :COEFFICIENTS], turn)
        coefficients = vector(project(response, rig.space.harmonics))
        seen = Measurement(0, 0.0, "settled", coefficients, response=pack(response))
        seen = rig.leg.kind.normalised(
            replace(seen, commands=pack(commands), digests=pack(digests))
        )
        settled = vector(rig.as_seen(position, seen))
        axes = np.eye(len(position))[rig.space.split :]
        spread = tuple(map(vector, axes * dwell.error / math.sqrt(len(axes))))
        # What is left of the transient is the same share of a channel as of the response.
        size = length(np.array(settled)[rig.space.fundamental])
        share = dwell.error / math.sqrt(len(axes)) / (size or math.inf)
        errors = tuple(_channel_errors(dwell, share))
        return Solution(settled, settled, 0.0, spread, 1, seen, channel_errors=errors)


def _channel_errors(dwell: Dwell, share: float) -> Iterator[Vector]:
    for periods in dwell.digests[..., :3].swapaxes(0, 1):
        values, known = mean_of_known(periods), periods[np.isfinite(periods[:, 0])]
        noise = scatter_of(known) * length(dwell.window)
        yield errors_of(values, np.vstack([noise, share * length(values[1:]) * np.eye(3)[1:]]))
