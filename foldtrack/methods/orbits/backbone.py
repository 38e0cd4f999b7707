"""Phase resonance: the orbits on which the forcing only makes up for the damping.

The force is then in phase with the mode's velocity, and the structure moves as its undamped mode
would at that amplitude. The run starts on such an orbit. From there it keeps the response's phase,
and solves for the frequency.

For the forcing F, the amplitude A of a displacement, and the modal mass M at the sensor,

    ζ = F/(2·M·ω²·A)

The probe gives M at small amplitudes. So the ratio is that of a mode which keeps its shape.
"""

import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, length, unit
from foldtrack.methods.identify.findings import Findings
from foldtrack.methods.identify.structure import Structure
from foldtrack.methods.legs.sources.held_force import LONGEST_FOR_SHOW
from foldtrack.methods.legs.steps.scaling import HEADROOM, extent
from foldtrack.methods.orbits.base import PhaseHeld
from foldtrack.methods.orbits.presentation import Presentation
from foldtrack.methods.packing import vector
from foldtrack.protocols.messages import Failure, Solution

# The largest start, in response scales. The probe's linear mode holds up to there.
_SMALL = 0.1
# A backbone is nearly straight, so only its step gives it the two dozen points that show its shape.
_STEP = 0.04
# The scale of the forcing is what the largest amplitude would take, with this many times the
# damping that the probe showed, and no less than this ratio. So the amplitude sets the steps.
_MORE_DAMPING, _AMPLE_DAMPING = 3.0, 0.03
# A relative error of the damping counts this much against a share of the other diagram. At the
# usual tolerance, that asks for about 0.7% from a record of 30 periods.
_WEIGHT = 0.45


def damping_ratio(force: float, frequency: float, size: float, mass: float, order: int) -> float:
    """ζ, for a sensor that reads `size` in the displacement's derivative of this `order`."""
    omega = math.tau * frequency
    return force / (2 * abs(mass) * omega * (size * omega ** (1 - order)))


class Backbone(PhaseHeld):
    resonant = True
    origin_objection = "a backbone starts from small amplitudes"
    presentation = Presentation(
        abscissa="frequency",  # as for the frequency responses, through whose peaks it runs
        against_amplitude={
            "forcing_frequency": "frequency_error",
            "damping_ratio": "damping_error",
            "forcing_amplitude": "parameter_error",
        },
        channels="shape",
        mark="backbone",
    )

    @property
    def needs_structure(self) -> bool:
        return True

    def complaints(self) -> Iterator[str]:
        yield from super().complaints()
        if (name := self.leg.continuation.parameter) != "amplitude":
            yield f'continuation.parameter is "{name}"; a backbone needs "amplitude"'

    def objection_to(self, structure: Structure) -> Failure | None:
        if structure.main is not None:
            return super().objection_to(structure)
        low, high = np.divide(self.band(), math.tau)
        poles = structure.modes.poles[structure.modes.ringing]
        seen = ", ".join(f"{abs(pole) / math.tau:.4g} Hz" for pole in poles)
        return Failure(
            "diverged",
            f"there is no resonance between {low:.4g} and {high:.4g} Hz; the probe showed "
            f"{f'one at {seen}' if seen else 'none at all'}. Set forcing.frequency near a "
            "resonance, and limits.frequency round it",
        )

    def response_scale(self, findings: Findings) -> float:
        _, room, top = extent(self.leg, findings)
        if math.isfinite(top):
            return min(top, room)
        return room / HEADROOM if self.leg.limits.response else self.leg.scale

    def parameter_scale(self, response_scale: float, structure: Structure | None) -> float | None:
        if not structure:
            return None
        more = max(_MORE_DAMPING, _AMPLE_DAMPING / structure.damping)
        return more * response_scale / float(structure.response(structure.natural))

    def step(self) -> float:
        return _STEP

    def first_size(self, asked: float) -> float:
        """The first orbit's amplitude, given that which forcing.amplitude has at resonance."""
        least = (self.leg.stop.response_amplitude or (0.0,))[0]
        return max(min(asked, _SMALL * self.leg.space.response_scale), least)

    def linear_orbit(self, structure: Structure, start: Array) -> tuple[float, float, complex]:
        gain = float(structure.response(structure.natural))
        size = self.first_size(gain * self.leg.space.parameters(start)[0])
        return size / gain, structure.natural / math.tau, size * structure.phase

    def held(self, position: Array) -> list[Array]:
        """The forcing gives way to the response's amplitude too."""
        return self.size_and_phase(position)

    def warnings(self) -> list[str]:
        with_shaker = (
            "no force is measured, so the damping includes the shaker's, and the frequency is that "
            "of the structure with the shaker on it; for the structure alone, set "
            "forcing.measured_by"
        )
        return [] if self.leg.setup.force else [with_shaker]

    def wanted_force(self, position: Array) -> None:
        return None

    def _noise(self, position: Array, spread: Array) -> tuple[float, float]:
        """The relative error of F/A, and the amplitude in scales."""
        fundamental = self.leg.space.fundamental
        size = length(position[fundamental])
        growth = spread[:, fundamental] @ unit(position[fundamental]) / size
        return length(spread[:, 0] / position[0] - growth), size

    def further_error(self, position: Array, spread: Array, periods: int) -> float:
        """The damping ratio's, on a diagram which is as high as the ratio is large.

        That of small amplitudes counts for less, as no time would make up for their noise.
        """
        noise, size = self._noise(position, spread)
        return _WEIGHT * noise * min(1.0, size / _SMALL) * (periods < LONGEST_FOR_SHOW)

    def completed(self, solution: Solution, structure: Structure | None) -> Solution:
        solution = super().completed(solution, structure)
        if not (structure and (mass := solution.modal_mass)):  # on the way to another branch
            return solution
        space, position = self.leg.space, np.array(solution.position)
        noise, size = self._noise(position, np.array(solution.spread))
        force, frequency, *_ = space.parameters(position)
        ratio = damping_ratio(force, frequency, size * space.response_scale, mass, structure.order)
        error = abs(ratio) * math.hypot(noise, (solution.modal_mass_error or 0.0) / mass)
        spread = solution.spread
        # Where no force is measured, the phase of resonance is the probe's too.
        if not structure.channel and (index := space.free_frequency):
            faster, lagging = space.axis(index), self.size_and_phase(position)[1]
            shift = ratio * position[index] * faster + size * lagging
            spread = (*spread, vector(structure.error * shift))
        return replace(
            solution, spread=spread, damping_ratio=float(ratio), damping_error=float(error)
        )

    def columns(self) -> list[str]:
        return [*super().columns(), "damping_ratio", "damping_error"]
