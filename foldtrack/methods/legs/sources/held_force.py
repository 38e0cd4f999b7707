"""Whether a measured forcing is as it was asked for: of the right size, and a pure sine.

A point is the root of the structure's model, and is true whatever force the rig was held at. Still,
a lab wants to see that force. So a little more rig time is spent on it, and the results then say
what it was.
"""

import math
from typing import Literal

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.identify.shaker import Aim
from foldtrack.methods.signals.channels import digest
from foldtrack.methods.signals.fourier import advanced

# The share by which the fundamental may miss, and the distortion that may remain.
SIZE, PURITY = 0.008, 0.012
# The most moves in search of a point that are spent on those.
MOST_MOVES = 5
#: The longest record, in periods, for the sake of anything but the point's own place. After that,
#: the results say what was reached.
LONGEST_FOR_SHOW = 48
# The later half of a record of this many periods is past the transient of its move.
SETTLED = 12


class HeldForce:
    """The force in the later half of a record."""

    def __init__(self, aim: Aim, force: Array) -> None:
        self._aim, self._periods = aim, len(force)
        force = force[len(force) // 2 :]
        self._waveform, samples = force.mean(axis=0), force.shape[1]
        lines = np.fft.rfft(force)[:, 1 : samples // 4 + 1] * 2 / samples
        self._sizes = abs(lines.mean(axis=0))
        # Of each harmonic in a period. It is mostly the feedback's answer to the sensor's noise.
        self._variances = np.mean(abs(np.diff(lines, axis=0)) ** 2, axis=0) / 2
        self._higher_noise = float(self._variances[1:].sum()) / len(force)

    @property
    def distortion(self) -> float:
        """The rms of the higher harmonics, less their noise, over that of the fundamental."""
        power = np.sum(self._sizes[1:] ** 2) - self._higher_noise
        return math.sqrt(max(power, 0.0)) / float(self._sizes[0] or math.nan)

    def digest(self) -> Array:
        turns = np.arange(len(self._waveform)) / len(self._waveform)
        return np.asarray(digest(turns, advanced(self._waveform, self._aim.turn)[None])[0])

    def lacks(self, wanted: float | None, moves: int, slack: float) -> Literal["move", "time", ""]:
        """A move aims the drive anew. What may be noise or a transient is waited out.

        The force may miss by `slack` times the usual.
        """
        size, may_move = self._sizes[0], moves < MOST_MOVES
        impure = self.distortion > slack * PURITY and bool(self._aim.harmonics)
        if may_move and impure and (self.distortion * size) ** 2 > 4 * self._higher_noise:
            return "move"
        missed = False
        if wanted is not None:  # on a backbone the force is a result
            # No record would get closer than its noise.
            reachable = min(math.sqrt(self._variances[0]) / LONGEST_FOR_SHOW, wanted / 10)
            missed = abs(size - wanted) > max(slack * SIZE * wanted, reachable)
            if missed and may_move and self._periods >= SETTLED:
                return "move"
        waiting = missed or (impure and wanted is not None)
        return "time" if waiting and self._periods < LONGEST_FOR_SHOW else ""
