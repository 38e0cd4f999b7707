"""A guess at the other branch of a bifurcation: a small step along the mode that turns critical.

At a branch point the Jacobian has two null vectors, the old tangent t and another, n, and one on
the left, ψ. A branch leaves along u = a·t + b·n where ψ·F''[u, u] = 0. One root is t itself, so

    u ∝ 2·ψ·F''[t, n]·n − ψ·F''[n, n]·t
"""

from dataclasses import replace

import numpy as np

from foldtrack.analysis.hopf import locate_hopf
from foldtrack.analysis.shooting import ModelOrbit, Shooting, Start
from foldtrack.methods.arrays import Array, Phasors, unit
from foldtrack.methods.signals.fourier import project

# In scales: the step off the bifurcation, and that of a second difference.
OFFSET, _DIFFERENCE = 0.02, 3e-3
# The share of a direction from which one of its components is clear.
_CLEAR = 0.1


def _displaced(at: Start, mode: Phasors) -> Start:
    move = OFFSET * (mode / mode[np.argmax(np.abs(mode))]).real * at.motion.scales
    return replace(at, motion=replace(at.motion, state=at.motion.state + move), behind=at)


def doubled(shooting: Shooting, orbit: ModelOrbit) -> Start:
    values, vectors = np.linalg.eig(shooting.linearise(orbit.position)[1])
    return _displaced(shooting.start_at(orbit.position), vectors[:, np.argmin(abs(values + 1))])


def newborn_cycle(shooting: Shooting, equilibrium: ModelOrbit) -> Start:
    hopf = locate_hopf(shooting, equilibrium.position)
    motion = replace(shooting.start_at(equilibrium.position).motion, state=hopf.rest)
    return _displaced(Start(motion, hopf.parameters), hopf.mode)


def crossing_direction(shooting: Shooting, orbit: ModelOrbit, heading: Array) -> Array:
    """The other branch's tangent on its arm "up", where the old one runs along `heading`."""
    left, _, right = np.linalg.svd(orbit.jacobian)
    null = right[-2:]
    along = unit(null @ heading)
    old, other = along @ null, np.array([-along[1], along[0]]) @ null

    def bend(direction: Array) -> float:
        """ψ·F''[direction, direction], but for a constant factor."""
        ahead, here, behind = (
            shooting.residual(orbit.position + way * _DIFFERENCE * direction) for way in (1, 0, -1)
        )
        return float(left[:, -1] @ (ahead - 2 * here + behind))

    direction = unit((bend(old + other) - bend(old - other)) / 2 * other - bend(other) * old)
    return direction if _rise(shooting, orbit, direction) > 0 else -direction


def _rise(shooting: Shooting, orbit: ModelOrbit, direction: Array) -> float:
    """That of the mean if it is clear, and else of the largest coefficient."""
    move = _DIFFERENCE * direction
    change = shooting.response(orbit.position + move) - shooting.response(orbit.position - move)
    coefficients = project(change, (len(change) - 1) // 2)
    largest = coefficients[np.argmax(np.abs(coefficients))]
    return float(coefficients[0] if abs(coefficients[0]) > _CLEAR * abs(largest) else largest)


def on_the_arm(shooting: Shooting, orbit: ModelOrbit, direction: Array) -> Start:
    beside = shooting.start_at(orbit.position + OFFSET * direction)
    return replace(beside, behind=shooting.start_at(orbit.position))
