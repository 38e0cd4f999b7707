"""A structure as modes whose frequency and damping depend on their own amplitude.

Under a force F·exp(iωt), mode j moves the sensor's place by

    xⱼ = F·exp(−i·lagⱼ) / (Mⱼ·(ωⱼ² − ω² + 2i·ζⱼ·ωⱼ·ω))

where ωⱼ and ζⱼ depend on |xⱼ|. So does Mⱼ, if the mode changes its shape. A sensor of the
displacement's n-th derivative reads

    X = (iω)ⁿ·(Σ xⱼ + F·(flexibility − inertance/ω²))

The last term is the residual of the modes above and below. Near a resonance, one force and one
frequency may have several X. So an orbit is tested the other way round: the nearest mode takes
whatever the others leave of X, and that gives the one force which it needs.

An array of orbits has a row for each: the force, the frequency in Hz, |X|, and X's phase in rad.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.protocols.campaign import FittedMode

if TYPE_CHECKING:
    from scipy.interpolate import CubicSpline

Indices = NDArray[np.intp]
FORCE, FREQUENCY, SIZE, PHASE = range(4)
# The share of a mode's largest measured amplitude by which an orbit may pass the largest. Below
# the least it may go twice as far.
_ALLOWANCE = 0.05
_NEAR = 1e-4  # the last move of a search, in its scales


def curves(amplitudes: Sequence[float] | Array, values: Array) -> "CubicSpline":
    """A spline through the rows. Beyond the last it levels off, by twice that amplitude."""
    from scipy.interpolate import CubicSpline  # slow to load, and most runs have no use for it

    spline, top = CubicSpline(amplitudes, values), amplitudes[-1]
    slope = spline(top, 1)
    spline.extend(np.array([0 * slope, -slope / (2 * top), slope, values[-1]])[:, None], [2 * top])
    return spline


def along(spline: "CubicSpline", amplitudes: Array) -> Array:
    return np.asarray(spline(np.minimum(amplitudes, spline.x[-1])))


def phasors(orbits: Array) -> Phasors:
    return np.asarray(orbits[:, SIZE] * np.exp(1j * orbits[:, PHASE]))


def displacements(orbits: Array, order: int) -> Phasors:
    return np.asarray(phasors(orbits) / (1j * math.tau * orbits[:, FREQUENCY]) ** order)


@dataclass(frozen=True)
class NonlinearMode:
    table: FittedMode

    @cached_property
    def logarithms(self) -> "CubicSpline":
        """Of ωⱼ, ζⱼ and |Mⱼ|, which thus keep their signs."""
        table = self.table
        values = np.column_stack([table.frequency, table.damping_ratio, table.mass])
        return curves(table.amplitude, np.log(abs(values) * [math.tau, 1, 1]))

    def at(self, amplitudes: Array) -> Array:
        """ωⱼ in rad/s, ζⱼ and |Mⱼ|, along a first axis."""
        return np.moveaxis(np.exp(along(self.logarithms, amplitudes)), -1, 0)

    def stiffness(self, amplitudes: Array, omega: Array | float) -> Phasors:
        """F/xⱼ"""
        natural, damping, size = self.at(amplitudes)
        mass = np.copysign(size, self.table.mass[0]) * np.exp(1j * self.table.lag)
        return np.asarray(mass * (natural**2 - omega**2 + 2j * damping * natural * omega))

    def least_motion(self, force: Array, omega: Array) -> Phasors:
        """xⱼ, on the lowest of its branches."""
        sizes = self.logarithms.x
        needed = abs(self.stiffness(sizes[:, None], omega)) * sizes[:, None]
        enough = needed >= force
        enough[0], enough[-1] = False, True
        above, each = enough.argmax(axis=0), np.arange(len(force))
        low, high = needed[above - 1, each], needed[above, each]
        share = np.clip((force - low) / (high - low), 0, 1)
        size = sizes[above - 1] + share * np.diff(sizes)[above - 1]
        return np.asarray(force / self.stiffness(size, omega))


@dataclass(frozen=True)
class NonlinearModes:
    modes: Sequence[NonlinearMode]
    order: int  # n
    flexibility: float = 0.0
    inertance: float = 0.0

    def leading(self, orbits: Array) -> Indices:
        """For each orbit, the mode that would be nearest to resonance at its amplitude."""
        sizes, omega = np.abs(displacements(orbits, self.order)), math.tau * orbits[:, FREQUENCY]
        detuning = [abs(np.log(mode.at(sizes)[0] / omega)) for mode in self.modes]
        return np.asarray(np.argmin(detuning, axis=0))

    def motions(self, orbits: Array, leading: Indices) -> Phasors:
        """[mode, orbit]: xⱼ"""
        force, omega = orbits[:, FORCE], math.tau * orbits[:, FREQUENCY]
        motions = np.zeros((len(self.modes), len(orbits)), complex)
        for index, mode in enumerate(self.modes):
            if (lesser := leading != index).any():
                motions[index, lesser] = mode.least_motion(force[lesser], omega[lesser])
        others = motions.sum(axis=0) + force * (self.flexibility - self.inertance / omega**2)
        motions[leading, np.arange(len(orbits))] = displacements(orbits, self.order) - others
        return motions

    def imbalance(self, orbits: Array, leading: Indices) -> Array:
        """[orbit, 2]: the real and imaginary part of the force that it needs, less its own."""
        omega, needed = math.tau * orbits[:, FREQUENCY], -orbits[:, FORCE] + 0j
        for index, motion in enumerate(self.motions(orbits, leading)):
            own = leading == index
            needed[own] += motion[own] * self.modes[index].stiffness(abs(motion[own]), omega[own])
        return np.column_stack([needed.real, needed.imag])

    def slopes(self, orbits: Array, leading: Indices) -> Array:
        """[orbit, 2, column]: of the imbalance."""
        steps = 1e-7 * np.column_stack([abs(orbits[:, :PHASE]), np.ones(len(orbits))])
        here = self.imbalance(orbits, leading)
        moved = [self.imbalance(orbits + steps * axis, leading) - here for axis in np.eye(4)]
        return np.asarray(np.stack(moved, axis=2) / steps[:, None])

    def nearest(self, orbits: Array, scales: Array) -> Array:
        """The model's own orbits next to these. A column whose scale is 0 keeps its value."""
        leading, found = self.leading(orbits), orbits
        for _ in range(8):
            inverse = np.linalg.pinv(self.slopes(found, leading) * scales[..., None, :])
            move = scales * (inverse @ self.imbalance(found, leading)[..., None])[..., 0]
            floor = np.column_stack([found[:, :PHASE] / 10, np.full(len(found), -np.inf)])
            found = np.maximum(found - move, floor)
            if np.all(abs(move) <= _NEAR * scales):
                break
        return found

    def doubts(self, orbits: Array) -> list[str]:
        """For each orbit, why the model does not hold there; or nothing."""
        leading = self.leading(orbits)
        sizes, doubts = abs(self.motions(orbits, leading)), np.full(len(orbits), "", object)
        for index, mode in enumerate(self.modes):
            name, size, own, table = f"mode {index + 1}", sizes[index], leading == index, mode.table
            natural, damping, _ = mode.at(size)
            # No term couples the modes, so only one at a time may leave its linear range.
            shifted = abs(natural / (math.tau * table.frequency[0]) - 1) > damping
            low, high = table.measured or (0.0, table.amplitude[-1])
            reasons = {
                f"{name} interacts with another": ~own & shifted,
                f"{name} is beyond its measured amplitudes": own
                & ((size < low - 2 * _ALLOWANCE * high) | (size > high + _ALLOWANCE * high)),
            }
            if band := table.band:
                outside = np.clip(orbits[:, FREQUENCY], *band) != orbits[:, FREQUENCY]
                reasons[f"the frequency is outside the band of {name}"] = own & outside
            if span := table.unexplained:
                inside = np.clip(size, *span) == size
                reasons[f"{name} alone did not explain what was measured there"] = own & inside
            for reason, applies in reasons.items():
                doubts[applies] = reason
        return list(doubts)
