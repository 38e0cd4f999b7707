"""Setting the parameters and waiting, as the baseline laws do. It finds stable orbits only."""

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.requests import Procedure
from foldtrack.methods.packing import vector
from foldtrack.protocols.messages import Failure, Guess, Solution
from foldtrack.protocols.rig import Mode


class Waiting:
    def __init__(self, rig: ControlledRig) -> None:
        self._rig = rig

    def solve(self, guess: Guess) -> Procedure[Solution | Failure]:
        return wait_at(self._rig, np.array(guess.position), "track")


def wait_at(
    rig: ControlledRig, position: Array, mode: Mode, *, guarded: bool = True
) -> Procedure[Solution]:
    """The orbit that the rig finds by itself at these parameters."""
    accuracy = rig.leg.continuation.tolerance / 10
    found = yield from rig.hold(position, mode, accuracy=accuracy, guarded=guarded)
    if mode == "free":
        found = rig.leg.kind.normalised(found)
    settled = vector(rig.as_seen(position, found))
    spread = tuple(map(vector, np.eye(len(position))[rig.space.split :] * found.error))
    return Solution(settled, settled, 0.0, spread, 1, found)
