"""The damping ratio at each orbit of a backbone.

With the dynamic stiffness Z = forcing/response, it is |Z| / (ω·|∂Z/∂ω|) at a fixed amplitude,
where only the part of ∂Z/∂ω at right angles to Z counts. That part is |Z| times the slope of the
phase φ, so

    ζ = |∂ω/∂φ| / ω

For one mode this is F/(2·M·ω²·A), with the displacement's amplitude A. So it is that amplitude
which stays fixed, whatever the sensor: at a fixed velocity or acceleration A would change with ω,
and the mode's own frequency with it.
"""

from collections.abc import Sequence

import numpy as np

from foldtrack.analysis.plant.linearised import Linearised
from foldtrack.analysis.plant.model import NUDGE, differentiate
from foldtrack.analysis.plant.resonance import structure_of
from foldtrack.analysis.solver.shooting import SEGMENTS, ModelOrbit, Shooting
from foldtrack.methods.arrays import Array, unit
from foldtrack.methods.orbits.backbone import damping_ratio
from foldtrack.methods.signals.fourier import basis


def damping_ratios(shooting: Shooting, orbits: Sequence[ModelOrbit]) -> list[float]:
    linear = Linearised(shooting.model.campaign)
    structure = structure_of(linear)
    displacement = linear.displacement(complex(structure.modes.poles[structure.main]))
    if (mass := linear.campaign.continuation.modal_mass) is None:
        return [abs(_slopes(shooting, orbit, displacement)[0]) for orbit in orbits]
    # A velocity is in line with the force. An acceleration grows as ω² at a fixed displacement.
    frequency, amplitude = _slopes(shooting, orbits[0], displacement)
    in_line = abs(structure.phase.real) > abs(structure.phase.imag)
    order = 1 if in_line else 2 if amplitude / frequency > 1 else 0
    return [
        damping_ratio(o.parameters[0], o.parameters[1], o.response_amplitude, mass, order)
        for o in orbits
    ]


def _slopes(shooting: Shooting, orbit: ModelOrbit, displacement: int | None) -> tuple[float, float]:
    """Of the logarithms of the frequency and of the response's amplitude, against the phase."""
    growth = shooting.growth(orbit.position)
    held = growth if displacement is None else _growth_of_state(shooting, orbit, displacement)
    amplitude = float(growth @ orbit.position)
    # The phase misses by this for each rad. The drive's rows and the held one come after it.
    misses = np.append(amplitude, np.zeros(orbit.drive.size + 1))
    misses = np.pad(misses, (len(growth) - len(misses), 0))
    move = np.linalg.lstsq(np.vstack([orbit.jacobian, held]), misses)[0]
    place = shooting.space.slots.index(1)
    return float(move[place] / orbit.position[place]), float(growth @ move) / amplitude


def _growth_of_state(shooting: Shooting, orbit: ModelOrbit, index: int) -> Array:
    """The direction in which the amplitude of one state's fundamental grows."""
    slots = [first for first, _ in shooting.segments]
    fundamental = np.linalg.pinv(basis(shooting.model.samples, SEGMENTS // 2 - 1)[slots])[1:3]

    def coefficients(position: Array) -> Array:
        return np.asarray(fundamental @ shooting.states(position)[:, index])

    return unit(coefficients(orbit.position) @ differentiate(coefficients, orbit.position, NUDGE))
