"""What a forced rig that rings freely is heading for, long before it gets there.

Near one mode, the fundamental X of each period follows from that of the period before,

    X[k+1] = c + a·X[k] + b·|X[k]|²·X[k] + d·conj(X[k])

The multiplier a belongs to the specimen, and no gain changes it. The push c is the forcing's effect
as the sensor shows it. The last two terms matter only where the ringing is large. They take up a
spring's bending, and the oval that X traces if the mode lies far from the forcing. Whatever else
the rig does is in the misfit, and so widens the errors.
"""

import math
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import Phasors, length

# What a record does not determine, such as the multiplier of a rig that does not ring, gets an
# error of the misfit over this.
_RIDGE = 1e-6


class Estimate(NamedTuple):
    value: complex
    error: float

    def over(self, unit: complex) -> "Estimate":
        return Estimate(self.value / unit, self.error / abs(unit))


class Ringing:
    """`values` has each period's fundamental in scales. None is known better than the `floor`."""

    def __init__(self, values: Phasors, floor: float, *, large: bool) -> None:
        before, after = values[:-1], values[1:]
        terms = [np.ones(len(before)), before]
        terms += [abs(before) ** 2 * before, before.conj()] if large else []
        columns = np.column_stack(terms)
        solver = np.linalg.pinv(np.vstack([columns, _RIDGE * np.eye(len(terms))]))
        fitted = solver[:, : len(after)] @ after
        left = length(abs(after - columns @ fitted)) / math.sqrt(len(after) - len(terms))
        #: What the model leaves of a period, rms.
        self.misfit = max(left, floor)
        self._spread = self.misfit * solver
        self.push, self.multiplier = (
            Estimate(complex(fitted[term]), length(abs(self._spread[term]))) for term in (0, 1)
        )

    @property
    def orbit(self) -> Estimate:
        """Where the ringing ends, if the fit is not that of a `large` motion."""
        decay = (1 - self.multiplier.value) or _RIDGE
        end = self.push.value / decay
        return Estimate(end, length(abs(self._spread[0] + end * self._spread[1])) / abs(decay))
