"""Staying at one setting of the free rig until its transient has gone.

Each period gives the response's coefficients. Their mean through a smooth window, a quarter as long
as the dwell so far, is blind to quick beats. The window slides over the later half of the dwell,
and the drift is how far the mean moves meanwhile.

A slow transient drifts little too, as does a rig that creeps towards a jump. But then the drift is
a fair share of the whole move since the last setting, which it is not once that move is over.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.evidence import LIKELY, RINGING
from foldtrack.methods.identify.shaker import Aim
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.holding.pacing import PATIENCES
from foldtrack.methods.legs.requests import Procedure, Setback
from foldtrack.methods.legs.steps.settling_freely import DYING
from foldtrack.methods.signals.channels import digests_in
from foldtrack.methods.signals.envelope import beyond_noise, white_noise
from foldtrack.methods.signals.fourier import projector
from foldtrack.methods.signals.settling import LONG_WINDOW, below_the_noise
from foldtrack.protocols.messages import Failure

# The drift that may remain: as a share of the tolerance, of the move, and of the response. Beyond
# `continuation.patience` they grow with the dwell, as a disturbance may keep the rig wandering.
OF_TOLERANCE, OF_MOVE, OF_SIZE = 0.2, 0.1, 0.005
_RECORD = 8


class Dwell:
    """The periods under one order, each in a row. `error` is an rms distance in scales."""

    def __init__(self, rig: ControlledRig, position: Array, aim: Aim) -> None:
        self._rig, self._position, self.aim = rig, position, aim
        self.response = self.commands = self.force = rig.rows(b"")
        self.digests = digests_in(b"", rig.leg.setup)
        self.error, self.periods = math.inf, 0

    @property
    def window(self) -> Array:
        weights = np.hanning(self.periods // 4 + 2)[1:-1]
        return np.asarray(weights / weights.sum())

    def mean(self, rows: Array) -> Array:
        """Through the last window."""
        return np.asarray(np.tensordot(self.window, rows[-len(self.window) :], 1))

    def settle(self) -> Procedure[None]:
        leg, scale = self._rig.leg, self._rig.space.response_scale
        settings, analysis = leg.continuation, projector(leg.samples, leg.control.harmonics).T
        yield from self._extend(LONG_WINDOW)
        start = self.response[0] @ analysis / scale
        while True:
            yield from self._extend(
                max(LONG_WINDOW, self.periods // 5, settings.dwell - self.periods)
            )
            series, width = self.response @ analysis / scale, self.periods // 4
            ends = np.linspace(len(series) - width, len(series), 5).astype(int)
            means = np.array([self.mean(series[:end]) for end in ends])
            drift = float(np.linalg.norm(means - means[-1], axis=1).max())
            noise = self._noise(analysis, width) / scale
            self.error = math.hypot(noise, drift / math.sqrt(2))  # it is that between two means
            patiences = max(self.periods / settings.patience, 1.0)
            accuracy = settings.tolerance * min(OF_TOLERANCE * patiences, 1.0)
            move, size = length(means[-1] - start), length(means[-1][leg.kind.has_zero :])
            allowed = min(accuracy, patiences * min(OF_MOVE * move, OF_SIZE * size))
            earlier, ringing = (self._ringing(self.response[:end]) / scale for end in ends[[0, -1]])
            calm = ringing < min(RINGING, max(earlier, accuracy))  # what grows is waited for
            steady = calm and drift <= max(allowed, LIKELY * noise)
            if steady and noise <= accuracy:
                return
            lasting = ringing > max(RINGING, DYING * earlier, 4 * drift)
            if patiences >= PATIENCES and steady:
                raise Setback(Failure("noisy", below_the_noise(leg.regime, 2 * noise)))
            if patiences >= PATIENCES or (patiences > 1 and lasting):
                raise Setback(
                    Failure("restless", f"the rig did not settle in {self.periods} periods")
                )

    def _noise(self, analysis: Array, width: int) -> float:
        """Of a mean. Averaging sees between the sensor's steps only as the motion spans them."""
        recent, step = self.response[-LONG_WINDOW:], self._rig.leg.setup.count_size
        white = white_noise(recent) * length(analysis.ravel()) * math.sqrt(1.5 / width)
        return math.hypot(white, step / math.sqrt(12 + 12 * np.ptp(recent) / step))

    def _ringing(self, response: Array) -> float:
        """The rms of all that is not periodic, in the last window."""
        unrest = response[-(self.periods // 4) :] - self.mean(response)
        return beyond_noise(unrest.ravel())

    def _extend(self, periods: int) -> Procedure[None]:
        """In short records, as a glitch spoils a whole one. Only the later half is kept."""
        rig, options = (
            self._rig,
            {"aim": self.aim, "accuracy": self._rig.leg.continuation.tolerance},
        )
        parts = [(self.response, self.commands, self.force, self.digests)]
        for _ in range(math.ceil(periods / _RECORD)):
            found = yield from rig.hold(self._position, "free", periods=_RECORD, **options)
            digests = digests_in(found.digests, rig.leg.setup)
            parts.append(
                (rig.rows(found.response), rig.rows(found.commands), rig.forces(found), digests)
            )
            self.periods += _RECORD
        kept = max(self.periods // 2, LONG_WINDOW)
        self.response, self.commands, self.force, self.digests = (
            np.concatenate(rows)[-kept:] for rows in zip(*parts, strict=True)
        )
