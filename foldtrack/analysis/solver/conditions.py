"""What an orbit must meet besides being periodic, to make up for further unknowns.

The kind of orbit's invariants fix the parameters that it frees. Where a channel measures the
forcing, that is amplitude·cos ωt up to the drive's highest harmonic, which fixes the drive.
"""

import numpy as np
from scipy.linalg import block_diag

from foldtrack.analysis.plant.model import differentiate
from foldtrack.methods.arrays import Array
from foldtrack.methods.legs.leg import Leg

# In scales. It is far below the smallest orbit, whose phase is smooth only that close by.
_DIFFERENCE = 1e-8


class ShootingConditions:
    """They see an orbit as its position on the rig, followed by the channel's harmonics.

    The invariants keep the values that they have at the position `first`.
    """

    def __init__(self, leg: Leg, first: Array, channel_scale: float) -> None:
        self._space, self._size, self._channel_scale = leg.space, len(first), channel_scale
        self._invariants = leg.kind.invariants_from(first)
        self._wanted = self._invariants(first)

    def _gradients(self, position: Array) -> tuple[Array, Array]:
        """Of the invariants, and their lengths. Dividing by those turns any unit into scales."""
        if not self._wanted.size:
            return np.empty((0, self._size)), self._wanted
        gradients = differentiate(self._invariants, position, _DIFFERENCE)
        return gradients, np.linalg.norm(gradients, axis=1)

    def misses(self, seen: Array) -> Array:
        position, measured = seen[: self._size], seen[self._size :]
        drifts = (self._invariants(position) - self._wanted) / self._gradients(position)[1]
        pure = self._space.parameters(position)[0] * (np.arange(len(measured)) == 0)
        return np.append(drifts, (measured - pure) / self._channel_scale)

    def slopes(self, seen: Array) -> Array:
        """Of the misses, against all that is seen but the parameters."""
        gradients, lengths = self._gradients(seen[: self._size])
        purity = np.eye(len(seen) - self._size) / self._channel_scale
        return np.asarray(block_diag(gradients / lengths[:, None], purity))[:, self._space.split :]
