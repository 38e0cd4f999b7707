"""A guess at the other branch of a bifurcation: a small step along the mode that turns critical.

At a branch point the Jacobian has two null vectors, the old tangent t and another, n, and one on
the left, ψ. A branch leaves along u = a·t + b·n where ψ·F''[u, u] = 0. One root is t itself, so

    u ∝ 2·ψ·F''[t, n]·n − ψ·F''[n, n]·t
"""

from dataclasses import replace

import numpy as np

from foldtrack.analysis.branch.hopf import locate_hopf
from foldtrack.analysis.solver.shooting import ModelOrbit, Seed, Shooting
from foldtrack.methods.arrays import Array, Phasors, unit
from foldtrack.methods.continuation.arms import upward
from foldtrack.methods.signals.fourier import project

# In scales: the step off the bifurcation, and that of a second difference.
OFFSET, _DIFFERENCE = 0.02, 3e-3


def _displaced(at: Seed, mode: Phasors, scales: Array) -> Seed:
    """The new orbit has another period, so its invariants are its own."""
    move = OFFSET * (mode / mode[np.argmax(np.abs(mode))]).real * scales
    return replace(at, state=at.state + move, response=None, behind=at)


def doubled(shooting: Shooting, orbit: ModelOrbit) -> Seed:
    values, vectors = np.linalg.eig(shooting.linearise(orbit.position)[1])
    mode = vectors[:, np.argmin(abs(values + 1))]
    return _displaced(shooting.seed_at(orbit.position), mode, shooting.scales)


def newborn_cycle(shooting: Shooting, equilibrium: ModelOrbit) -> Seed:
    hopf = locate_hopf(shooting, equilibrium.position)
    return _displaced(Seed(hopf.rest, hopf.parameters), hopf.mode, shooting.scales)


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
    move = _DIFFERENCE * direction
    change = shooting.record(orbit.position + move) - shooting.record(orbit.position - move)
    return upward(project(change, (len(change) - 1) // 2)) * direction


def on_the_arm(shooting: Shooting, orbit: ModelOrbit, direction: Array) -> Seed:
    beside = shooting.seed_at(orbit.position + OFFSET * direction)
    return replace(beside, behind=shooting.seed_at(orbit.position))
