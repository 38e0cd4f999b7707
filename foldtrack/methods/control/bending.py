"""How a mode's pole moves with its amplitude, learnt from the records of the held rig.

With the drive V, the command U and the response X as envelopes, each record is a sample of

    X' = (p + q(|X|) − iω)·X + b·U + c·V

The law's settings give p and b. The shift q is a Gaussian process that leans to a cubic spring's
parabola, and c is smooth in the frequency. No point rests on any of this: it only lets a law that
predicts hold the rig.
"""

import math
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.control.laws.predictive import pole_of, reach_of
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.envelope import SPAN, basic_envelopes
from foldtrack.protocols.campaign import Control
from foldtrack.protocols.origin import Vector

# Records that are remembered. Of any more, the one that is most like a later one goes.
MEMORY = 48
# The share of its terms by which the equation may miss, as it leaves out the other modes.
_FLAW = 0.02
# The share by which the probe may have missed b.
_PROBED = 0.15
# The sizes that are tried, in the mode's frequency: of q's departure from a parabola, and of a
# period's noise for each response scale.
_ROUGHNESS, _NOISE = np.array([0.002, 0.015, 0.1]), np.array([1e-4, 5e-4, 2.5e-3])
# Half the span of amplitudes, in scales, over which the slope is taken.
_SPAN = 0.02
# The largest amplitude that a branch is expected to reach, in scales.
_FURTHEST = 2.0


class _Sample(NamedTuple):
    parameters: Vector  # as the rig had them
    response: complex
    pushed: complex  # b·U, by the law's own b
    pushing: complex  # its change in a period, which the other modes pass on at once
    left: complex  # what p and that b do not explain
    flaw: float
    periods: int


class Bending:
    def __init__(self, control: Control) -> None:
        self._pole, self._reach = pole_of(control), reach_of(control)
        self._samples: list[_Sample] = []
        self._kept: list[_Sample] = []

    def learn(self, parameters: Vector, response: Array, applied: Array) -> None:
        """Take a record, in the place of any earlier one under the same parameters."""
        if len(response) < SPAN:
            return
        (size, rate, _), (pushed, pushing, _) = (
            basic_envelopes(record, 1)[..., 1] for record in (response, applied)
        )
        pushed, pushing, rate = self._reach * pushed, self._reach * pushing, rate * parameters[1]
        left = rate - (self._pole - 1j * math.tau * parameters[1]) * size - pushed
        flaws = _FLAW * (abs(left) / 10 + 3 * abs(rate))
        kept = self._samples = [old for old in self._samples if old.parameters != parameters]
        # The first window shows the move, and the later half where it ends.
        for part in (slice(1), slice(len(size) // 2, None))[: len(size)]:
            means = (values[part].mean() for values in (size, pushed, pushing, left, flaws))
            kept.append(_Sample._make((parameters, *means, len(size[part]) + SPAN - 1)))
        while len(kept) > MEMORY:
            places = np.array(
                [(*old.parameters, abs(old.response), abs(old.pushed)) for old in kept]
            )
            places /= np.ptp(places, axis=0) + 1e-300
            apart = np.linalg.norm(places[:, None] - places, axis=-1)
            del kept[int(np.where(np.tri(len(kept)), np.inf, apart).min(axis=1).argmin())]

    def forget(self) -> None:
        self._samples, self._kept = [], []

    def keep(self) -> None:
        """The records so far have led to a point."""
        self._kept = list(self._samples)

    def restore(self) -> None:
        """Forget the records since, which a fault may have spoilt."""
        self._samples = list(self._kept)

    def at(self, parameters: Vector, amplitude: float, scale: float) -> Vector:
        """q, its slope times the amplitude, and b's excess, in real and imaginary parts."""
        if not self._samples:
            return ()
        sizes = amplitude / scale + np.array([-_SPAN, 0, _SPAN])
        (below, shift, above), reach, _ = self._fitted(parameters, sizes, scale)
        slope = (above - below) / (2 * _SPAN) * sizes[1]
        return vector(np.array([shift, slope, reach]).view(float))

    def fastest_growth(
        self, parameters: Vector, scale: float, swept: str, forcing: tuple[complex, complex]
    ) -> float:
        """In 1/s, of the orbits that the mode has along the parameter `swept`, or at "resonance".

        The drive is the first of `forcing`, less the second times the response.
        """
        if not self._samples:
            return 0.0
        sizes = np.arange(_SPAN, _FURTHEST, _SPAN)
        shifts, _, path = self._fitted(parameters, sizes, scale)
        poles, halves = self._pole + shifts, np.gradient(shifts, sizes) * sizes / 2
        loaded, pushes = poles - path * forcing[1], abs(path * forcing[0]) / (sizes * scale)
        omegas, exist = np.full(len(sizes), math.tau * parameters[1]), np.ones(len(sizes), bool)
        if swept == "resonance":  # that of a structure lies beside the one with its shaker
            omegas, exist = loaded.imag, sizes <= 1
        elif swept == "frequency":
            room = pushes**2 - loaded.real**2
            omegas = loaded.imag + np.sign(halves.imag) * np.sqrt(abs(room))
            exist = np.minimum.accumulate(room > 0)
        turning = (poles + halves).imag - omegas
        growths = (poles + halves).real + np.sqrt(np.maximum(abs(halves) ** 2 - turning**2, 0))
        return float(growths.max(initial=0.0, where=exist))

    def _fitted(
        self, parameters: Vector, sizes: Array, scale: float
    ) -> tuple[Phasors, complex, complex]:
        """q at these amplitudes in scales, the share by which b differs from the law's, and c."""
        table, response, pushed, pushing, left, flaws, periods = map(
            np.array, zip(*self._samples, strict=True)
        )
        natural, decay, count = abs(self._pole), abs(self._pole.real), len(left)
        table = np.vstack([table, np.tile(parameters, (len(sizes), 1))])
        paces, drives = math.tau * table[:, 1] / natural, table[:count, 0]
        smooth = _PROBED**2 + np.outer(paces - 1, paces[:count] - 1)
        path = (abs(left[0]) / (drives[0] or math.inf) / _PROBED) ** 2 * (smooth + 1)
        known = path[:count] * np.outer(drives, drives) + smooth[:count] * _outer(pushed)
        known += _outer(pushing) / 4 + np.diag(flaws**2)
        constants = table[:, 2:] - table[0, 2:]
        constants *= natural / 30 / (abs(constants).max(axis=0) + 1e-300)
        # The samples choose whether the sensor reads a displacement or one of its rates, how rough
        # q is, and how noisy they are.
        sizes = np.append(abs(response) / scale, sizes) / paces ** np.arange(3)[:, None]
        squares = sizes[:, :, None] * sizes[:, None, :count]
        apart = (sizes[:, :, None] - sizes[:, None, :count]) ** 2
        plain = (natural / 10 * squares) ** 2 + decay**2 / 10 + constants @ constants[:count].T
        rough = squares * (squares * np.exp(-apart / 0.3) + np.exp(-apart / 0.04) / 10)
        kernels = np.concatenate(plain + np.multiply.outer((natural * _ROUGHNESS) ** 2, rough))
        noises = np.multiply.outer((natural * scale * _NOISE) ** 2, np.diag(1.0 / periods**2))
        wholes = (known + kernels[:, :count] * _outer(response))[:, None] + noises
        weights = np.linalg.solve(wholes, left)
        costs = (weights @ left.conj()).real + np.linalg.slogdet(wholes)[1]
        best = np.unravel_index(costs.argmin(), costs.shape)
        found = weights[best]
        return (
            kernels[best[0], count:] @ (response.conj() * found),
            complex(smooth[-1] @ (pushed.conj() * found)),
            complex(path[-1] @ (drives * found)),
        )


def _outer(values: Phasors) -> Phasors:
    return np.outer(values, values.conj())
