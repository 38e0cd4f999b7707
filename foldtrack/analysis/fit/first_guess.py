"""Which modes some runs show, and roughly what they are.

Near one mode, the force is a linear function of the complex mass and of a polynomial P,

    F = mass·x·(P(|x|) − ω²),   P = ω₀² + 2i·ζ·ω₀·ω

so least squares give both. The mass shows only where an amplitude was met at two frequencies.
A backbone has one frequency for each, and brings its mass along.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.signal import find_peaks

from foldtrack.analysis.fit.runs import FEWEST_IN_A_MODE
from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.identify.nonlinear_modes import (
    FORCE,
    FREQUENCY,
    PHASE,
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
_SAME = 0.01
# The share of the force that the frequency must account for, if the mass is to show.
_TELLING = 0.05
# The degrees of P: to follow any backbone, and to keep a neighbour out of the guess.
_SUPPLE, _STIFF = 8, 2


class Guess(NamedTuple):
    table: FittedMode
    held: tuple[bool, bool, bool]  # the frequency, damping and mass, if the points do not show them


class _Stretch(NamedTuple):
    """Orbits of one mode."""

    orbits: Array
    mass: complex | None = None  # of a backbone, as its damping ratios have it


def _stretches(run: Measured, order: int) -> Iterator[_Stretch]:
    """A backbone whole, and any other run cut at the valleys between its resonances."""
    if run.resonant and (damping := run.points[-1].damping_ratio):
        force, frequency, *_ = run.orbits[-1]
        motion = displacements(run.orbits, order)[-1]
        loss = 2j * abs(damping) * (math.tau * frequency) ** 2
        yield _Stretch(run.orbits, force / (loss * motion))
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
    natural = np.sqrt(np.maximum(squares, omega.min() ** 2 / 100))
    return _table(knots[-1], natural / math.tau, max(float(damping), 1e-6), mass)


def _table(top: float, frequencies: Array, damping: float, mass: complex) -> FittedMode:
    sign = math.copysign(1, mass.real)
    return FittedMode(
        lag=cmath.phase(sign * mass),
        amplitude=tuple(np.linspace(0, top, KNOTS).tolist()),
        frequency=tuple(frequencies.tolist()),
        damping_ratio=(damping,) * KNOTS,
        mass=(sign * abs(mass),) * KNOTS,
    )


def _resonance(stretch: _Stretch, order: int) -> NonlinearMode | None:
    """The mode that a stretch shows by itself, which it does if its phase turns near its top."""
    orbits, mass = stretch
    gains = orbits[:, SIZE] / orbits[:, FORCE]
    turn = np.ptp(np.unwrap(orbits[gains > gains.max() / 2, PHASE]))
    if not mass and len(orbits) >= FEWEST_IN_A_MODE and turn > math.pi / 4:
        mass = _shown_mass(orbits, order)
    return NonlinearMode(_mode(orbits, mass, order, _SUPPLE)) if mass else None


def _same(one: NonlinearMode, other: NonlinearMode) -> bool:
    size = np.array(min(one.table.amplitude[-1], other.table.amplitude[-1]))
    (first, damping, _), (second, *_) = one.at(size), other.at(size)
    return bool(abs(first / second - 1) < max(_SAME, float(damping)))


def _surveyed(runs: Sequence[Measured], order: int) -> Iterator[NonlinearMode]:
    """The modes of any broadband test that no leg shows. They still move their neighbours."""
    followed = {
        stage.mode
        for run in runs
        if (stage := run.history.stage)
        and any(_resonance(stretch, order) for stretch in _stretches(run, order))
    }
    tests = (survey.modal for run in runs if (survey := run.history.survey))
    for number, mode in enumerate(next((test.modes for test in tests if test), ()), 1):
        if number in followed:
            continue
        omega = math.tau * mode.frequency
        mass = (1j * omega) ** (order - 1) / (2 * mode.weights[0])
        frequencies = np.full(KNOTS, mode.frequency)
        yield NonlinearMode(
            _table(mode.amplitude / omega**order, frequencies, mode.damping_ratio, mass)
        )


def first_guess(runs: Sequence[Measured], order: int, mass: float | None = None) -> list[Guess]:
    """By rising frequency. `mass` is the user's, for runs of one mode that do not show it."""
    stretches = [stretch for run in runs for stretch in _stretches(run, order)]
    shown = (_resonance(s, order) for s in sorted(stretches, key=lambda s: not s.mass))
    found: list[NonlinearMode] = []
    for mode in (*filter(None, shown), *_surveyed(runs, order)):
        if not any(_same(mode, old) for old in found):
            found.append(mode)
    if mass and len(found) > 1:
        raise InputError(f"a modal mass is given, but the runs show {len(found)} modes")
    if not found:
        return [_guess(stretches, order, mass, None)]
    found.sort(key=lambda mode: mode.table.frequency[0])
    peaks = np.array([stretch.orbits[stretch.orbits[:, SIZE].argmax()] for stretch in stretches])
    owners = NonlinearModes(found, order).leading(peaks)
    return [
        _guess(list(compress(stretches, owners == index)), order, mass, mode.table)
        for index, mode in enumerate(found)
    ]


def _guess(
    group: Sequence[_Stretch], order: int, given: float | None, known: FittedMode | None
) -> Guess:
    if known and sum(len(stretch.orbits) for stretch in group) < FEWEST_IN_A_MODE:
        return Guess(known, held=(True, True, True))
    orbits = np.vstack([stretch.orbits for stretch in group])
    shown = None if given else _shown_mass(orbits, order)
    if not (mass := given or (known.mass[0] * cmath.rect(1, known.lag) if known else shown)):
        raise InputError(
            "the runs do not show the modal mass, as they meet each amplitude at only one "
            "frequency; add a response at another frequency, or give --modal-mass"
        )
    return Guess(_mode(orbits, mass, order, _STIFF), held=(False, False, not shown))
