"""What all measurements so far say of the residual F near the latest one: a Kalman filter.

Its state is F, the Jacobian J, and the trend K = dJ/ds along the branch.

- F is in the state because a Newton step is made from a noisy reading. A secant along that step
  shares the noise, and on its own would only confirm the Jacobian that made the step.
- K is in the state because a point probes only one or two directions, while J turns steadily in
  all of them. A filter without it lags, and takes the weakest direction for stiffer than it is.
"""

import math

import numpy as np

from foldtrack.methods.continuation.newton import Reading
from foldtrack.methods.continuation.space import length
from foldtrack.methods.signals.fourier import Array

# The shares by which J is expected to change over one scale of arclength: steadily, and at random.
TREND, DRIFT = 0.8, 0.25
# The arclength, in scales, over which a trend is forgotten.
TREND_LENGTH = 2.0
_UNKNOWN = 1e4


class LocalModel:
    def __init__(self, first: Reading) -> None:
        count = len(first.position)
        self._j, self._k = slice(1, 1 + count), slice(1 + count, None)
        self._position = first.position
        self._tangent = np.zeros(count)
        # A row of F, J and K for each residual. The rows share one covariance.
        self._rows = np.zeros((len(first.residual), 1 + 2 * count))
        self._rows[:, 0] = first.residual
        self._covariance = np.diag([first.error**2, *[_UNKNOWN] * count, *[0.0] * count])

    @property
    def jacobian(self) -> Array:
        return self._rows[:, self._j]

    @property
    def _variance(self) -> float:
        """That of each entry of J, if J were to change by its own size."""
        return float(np.vdot(self.jacobian, self.jacobian)) / len(self._rows) ** 2

    def learn_difference(self, reading: Reading) -> None:
        """Take one of the first readings, which lie too close for J to differ between them."""
        self._update(reading, self._shift(reading.position - self._position), 0.0)

    def begin_travel(self, free: Array) -> None:
        """After differences along the columns of `free`: along the branch F hardly changes."""
        identity = np.eye(len(free))
        across = np.eye(len(self._covariance))
        across[self._j, self._j] = free @ free.T
        self._covariance = across @ self._covariance @ across
        unprobed = identity - free @ free.T
        self._covariance[self._j, self._j] += unprobed * self._variance * len(self._rows)
        self._covariance[self._k, self._k] += identity * self._variance * TREND**2

    def learn(self, reading: Reading, tangent: Array) -> None:
        """Take a reading near the branch, which runs along `tangent` there."""
        self._tangent = -tangent if tangent @ self._tangent < 0 else tangent
        move = reading.position - self._position
        arc, distance, identity = self._tangent @ move, length(move), np.eye(len(move))
        kept = math.exp(-distance / TREND_LENGTH)
        shift = self._shift(move)
        shift[:, self._k] = np.vstack([arc / 2 * move, arc * identity, kept * identity])
        # How a change of K, and of J, at some time during the move shows in F, J and K.
        turning = np.vstack([arc / 6 * move, arc / 2 * identity, identity])
        drifting = np.vstack([move / 2, identity, 0 * identity])
        drift = drifting @ drifting.T
        drift[0, 0] = 2 * distance**2
        change = TREND**2 * (1 - kept**2) * turning @ turning.T
        change += DRIFT**2 * min(distance, 1.0) * drift
        self._update(reading, shift, self._variance * change)

    def _shift(self, move: Array) -> Array:
        shift = np.eye(len(self._covariance))
        shift[0, self._j] = move
        return shift

    def _update(self, reading: Reading, shift: Array, change: Array | float) -> None:
        rows, covariance = self._rows @ shift.T, shift @ self._covariance @ shift.T + change
        gain = covariance[0] / (covariance[0, 0] + reading.error**2 + 1e-30)
        self._rows = rows + np.outer(reading.residual - rows[:, 0], gain)
        self._covariance = covariance - np.outer(gain, covariance[0])
        self._position = reading.position

    def residual(self, position: Array) -> tuple[Array, float]:
        """The F that is expected nearby, and the standard error of each component."""
        lever = self._shift(position - self._position)[0]
        return self._rows @ lever, math.sqrt(max(lever @ self._covariance @ lever, 0.0))

    def _stiffness(self, free: Array) -> tuple[Array, Array, Array]:
        """J's axes along `free`, in rows, the weakest last; its σ; and the doubt δ over σ."""
        _, stiffness, axes = np.linalg.svd(self.jacobian @ free)
        axes, stiffness = axes @ free.T, np.maximum(stiffness, 1e-12)
        variances = np.sum(axes @ self._covariance[self._j, self._j] * axes, axis=1)
        return axes, stiffness, np.sqrt(np.maximum(variances, 0.0)) / stiffness

    def weakest(self, free: Array) -> tuple[Array, float]:
        """The direction along `free` in which J is weakest, and its relative doubt there."""
        axes, _, doubts = self._stiffness(free)
        return axes[-1], float(doubts[-1])

    def spread(self, free: Array, error: float) -> Array:
        """In rows, the independent errors of a root along `free`, if F is known to `error`.

        Each is the error over a stiffness σ of J. Where σ is itself in doubt by δ, the mean of
        1/σ² is larger by about 3δ²/σ². That series fails from δ = σ on, and is cut off there.
        """
        axes, stiffness, doubts = self._stiffness(free)
        sizes = error / stiffness * np.sqrt(1 + 3 * np.minimum(doubts, 1.0) ** 2)
        return np.asarray(axes * sizes[:, None])
