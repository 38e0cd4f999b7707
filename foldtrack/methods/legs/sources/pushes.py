"""Records off the branch, which keep the model from learning the controller in the rig's place.

Along a branch the reference is a function of the parameter, so the feedback's own law fits the
records too, and with no noise. Every reference is a root of that. Only two references at one
parameter tell the two apart.
"""

import numpy as np

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.continuation.local_model.rig_model import LOCAL
from foldtrack.methods.continuation.space import Space


class Pushes:
    """`resonating` are the response's entries of the lowest harmonic that the law steers."""

    def __init__(self, space: Space, resonating: slice) -> None:
        self._space, self._resonating, self._turn = space, resonating, 0
        # How much stiffer the rig is in amplitude than in phase, in the feedback's own stiffness.
        self._shear = 0.0
        #: Where the rig was last pushed off its branch.
        self.last: Array = np.zeros(0)

    def heed(self, jacobian: Array) -> None:
        own = jacobian[:, self._space.split :][self._resonating, self._resonating]
        self._shear = float(np.ptp(np.linalg.svd(own)[1]))

    def is_due(self, position: Array) -> bool:
        """A forced rig needs them if it is stiffer than its feedback."""
        return self._shear > 1 and length(position - self.last) > LOCAL

    def inward(self, position: Array, step: float) -> Array:
        """A little below this orbit in size, which is the safe side."""
        self.last = position
        return position - step * self._outward(position)

    def beside(self, position: Array, step: float) -> Array:
        """Off a limit cycle in size or in frequency, by turns.

        Along its branch that takes no effort at all, and no forcing shows how stiff it is.
        """
        size, faster = self._outward(position), self._space.axis(self._space.free_frequency or 0)
        way = (size, faster, -size, -faster)[self._turn % 4]
        self._turn += 1
        return np.asarray(position + step * way)

    def _outward(self, position: Array) -> Array:
        size, split = np.zeros(len(position)), self._space.split
        size[split:][self._resonating] = unit(position[split:][self._resonating])
        return size
