"""Which modes some runs show, and roughly what they are.

Near one mode, the force is a linear function of the complex mass and of a polynomial P,

    F = mass·x·(P(|x|) − ω²),   P = ω₀² + 2i·ζ·ω₀·ω

so least squares give both. The mass shows only where an amplitude was met at two frequencies.
A backbone has one frequency for each, and brings its mass along.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.signal import find_peaks

from foldtrack.analysis.fit.runs import FEWEST_IN_A_MODE
from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.identify.nonlinear_modes import (
    FORCE,
    FREQUENCY,
    SIZE,
    NonlinearMode,
    NonlinearModes,
    displacements,
)
from foldtrack.protocols.campaign import FittedMode
from foldtrack.protocols.errors import InputError
from foldtrack.results.predictions import Measured

#: The amplitudes at which a mode is tabulated.
KNOTS = 25
# Backbones that differ by less than this share of their frequency are those of one mode.
_SAME = 0.02
# The share of the force that the frequency must account for, if the mass is to show.
_TELLING = 0.05
# The degrees of P: to follow any backbone, and to keep a neighbour out of the guess.
_SUPPLE, _STIFF = 8, 2


class Guess(NamedTuple):
    table: FittedMode
    held: bool  # whether the mass is given, as the points do not show it


class _Stretch(NamedTuple):
    """Orbits of one mode."""

    orbits: Array
    mass: complex | None = None  # of a backbone, as its damping ratios have it


def _stretches(run: Measured, order: int) -> Iterator[_Stretch]:
    """A backbone whole, and any other run cut at the valleys between its resonances."""
    if run.resonant and (damping := run.points[-1].damping_ratio):
        force, frequency, *_ = run.orbits[-1]
        motion = displacements(run.orbits, order)[-1]
        yield _Stretch(
            run.orbits, force / (2j * abs(damping) * (math.tau * frequency) ** 2 * motion)
        )
    else:
        valleys = find_peaks(-np.log(run.orbits[:, SIZE]), prominence=math.log(2))[0]
        yield from map(_Stretch, np.split(run.orbits, valleys))


def _shown_mass(orbits: Array, order: int) -> complex | None:
    motion, omega = displacements(orbits, order), math.tau * orbits[:, FREQUENCY]
    terms = motion[:, None] * _powers(abs(motion), abs(motion))
    sides = np.column_stack([orbits[:, FORCE], -motion * omega**2])
    force, inertia = (sides - terms @ np.linalg.lstsq(terms, sides)[0]).T
    mass = np.vdot(inertia, force) / (np.vdot(inertia, inertia) or 1.0)
    telling = np.linalg.norm(mass * inertia) > _TELLING * np.linalg.norm(orbits[:, FORCE])
    return complex(mass) if telling else None


def _powers(at: Array, sizes: Array, degree: int = _SUPPLE) -> Array:
    """The terms of a polynomial that suits the `sizes`, and is level beyond them."""
    within = np.interp(at, [sizes.min(), sizes.max()], [-1, 1])
    return np.asarray(chebvander(within, min(len(sizes) // 4, degree)))


def _mode(orbits: Array, mass: complex, order: int, degree: int) -> FittedMode:
    """With one damping ratio, as only the points near resonance tell of it."""
    motion, omega = displacements(orbits, order), math.tau * orbits[:, FREQUENCY]
    sizes = np.abs(motion)
    knots = np.linspace(0, sizes.max(), KNOTS)
    values: Phasors = orbits[:, FORCE] / (mass * motion) + omega**2
    weights = sizes**2 / orbits[:, FORCE]
    terms = _powers(sizes, sizes, degree) * weights[:, None]
    squares = _powers(knots, sizes, degree) @ np.linalg.lstsq(terms, values.real * weights)[0]
    damping = np.average(abs(values.imag) / (2 * omega**2), weights=weights**2)
    sign = math.copysign(1, mass.real)
    return FittedMode(
        lag=float(np.angle(sign * mass)),
        amplitude=tuple(knots.tolist()),
        frequency=tuple(np.sqrt(np.maximum(squares, omega.min() ** 2 / 100)) / math.tau),
        damping_ratio=(max(float(damping), 1e-6),) * KNOTS,
        mass=(sign * abs(mass),) * KNOTS,
    )


def _resonance(stretch: _Stretch, order: int) -> NonlinearMode | None:
    """The mode that a stretch shows by itself, which it does if it reaches the resonance."""
    orbits = stretch.orbits
    if len(orbits) < FEWEST_IN_A_MODE and not stretch.mass:
        return None
    if (mass := stretch.mass or _shown_mass(orbits, order)) is None:
        return None
    mode = NonlinearMode(_mode(orbits, mass, order, _SUPPLE))
    gains = orbits[:, SIZE] / orbits[:, FORCE]
    peak = orbits[[gains.argmax()]]
    natural, damping, _ = mode.at(abs(displacements(peak, order)))
    near = abs(math.tau * peak[:, FREQUENCY] / natural - 1) < damping
    return mode if stretch.mass or near.all() else None


def _same(one: NonlinearMode, other: NonlinearMode) -> bool:
    size = np.array(min(one.table.amplitude[-1], other.table.amplitude[-1]))
    (first, damping, _), (second, *_) = one.at(size), other.at(size)
    return bool(abs(first / second - 1) < max(_SAME, float(damping)))


def first_guess(runs: Sequence[Measured], order: int, mass: float | None = None) -> list[Guess]:
    """By rising frequency. `mass` is the user's, for runs of one mode that do not show it."""
    stretches = [stretch for run in runs for stretch in _stretches(run, order)]
    found: list[NonlinearMode] = []
    for stretch in sorted(stretches, key=lambda stretch: not stretch.mass):
        if (mode := _resonance(stretch, order)) and not any(_same(mode, old) for old in found):
            found.append(mode)
    found.sort(key=lambda mode: mode.table.frequency[0])
    groups: list[list[_Stretch]] = [[] for _ in found] or [[]]
    for stretch in stretches:
        largest = stretch.orbits[[stretch.orbits[:, SIZE].argmax()]]
        groups[NonlinearModes(found, order).leading(largest)[0] if found else 0].append(stretch)
    if mass and len(groups) > 1:
        raise InputError(f"a modal mass is given, but the runs show {len(groups)} modes")
    return [_guess(group, order, mass) for group in groups if group]


def _guess(group: Sequence[_Stretch], order: int, given: float | None) -> Guess:
    orbits = np.vstack([stretch.orbits for stretch in group])
    near = f"the mode near {orbits[orbits[:, SIZE].argmax(), FREQUENCY]:.4g} Hz"
    if len(orbits) < FEWEST_IN_A_MODE:
        raise InputError(
            f"there are too few points to fit: {near} has {len(orbits)}, and needs "
            f"{FEWEST_IN_A_MODE}; measure more of it, or leave its runs out"
        )
    shown = None if given else _shown_mass(orbits, order)
    probed = next((stretch.mass for stretch in group if stretch.mass), None)
    if (mass := given or probed or shown) is None:
        raise InputError(
            f"the runs do not show the modal mass of {near}, as they meet each amplitude at only "
            "one frequency; add a response at another frequency, or give --modal-mass"
        )
    return Guess(_mode(orbits, mass, order, _STIFF), held=not shown)
