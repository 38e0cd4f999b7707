"""All that differs between kinds of orbit. The defaults are those of a forced oscillation.

The control vanishes on a family of orbits with one dimension for each parameter that may vary. A
branch varies one. A kind of orbit may free more of the forcing's, and then names as many quantities
that keep the value which they have at the start. So the orbits still form a curve.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import ClassVar, Literal

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import Array, Phasors, unit
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.conditions import Conditions
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.methods.control.laws import names_of
from foldtrack.methods.control.laws.base import Purpose
from foldtrack.methods.control.scenarios import Prospect
from foldtrack.methods.identify.cycle_mode import modes_of_cycle
from foldtrack.methods.identify.findings import Findings
from foldtrack.methods.identify.modes import Modes, identify_modes
from foldtrack.methods.identify.structure import Structure, wrong_sign
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Procedure
from foldtrack.methods.legs.steps.scaling import linear_peak, own_peak
from foldtrack.methods.legs.steps.settling_freely import settle_freely
from foldtrack.methods.orbits.presentation import Presentation
from foldtrack.methods.signals.envelope import phasors
from foldtrack.protocols.campaign import Range
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Bifurcation, Orbit, Point
from foldtrack.protocols.messages import Failure, Measurement, Multipliers, Solution
from foldtrack.protocols.origin import Vector

#: The size, in scales, at which an orbit that is born from another ends. It is below a first step.
VANISHED = 0.05
# The factor by which a frequency that is solved for may lie from the guess at it.
_GUESSED = 2.0


class OrbitKind:
    """An instance belongs to one leg."""

    #: The parameters of the forcing that the run solves for, beside the one that it continues.
    frees: ClassVar[tuple[Literal["amplitude", "frequency"], ...]] = ()
    #: Whether the stability changes where the continued parameter turns, though some are freed.
    folds: ClassVar[bool] = False
    #: Whether a forcing acts. If not, its frequency only times the samples.
    forced: ClassVar[bool] = True
    #: Whether the orbits are at phase resonance, so that each has a damping ratio.
    resonant: ClassVar[bool] = False
    #: Whether the response swings about a level. If not, its mean tells the orbits apart.
    oscillates: ClassVar[bool] = True
    #: What the law is chosen for, where no mode resonates.
    purpose: ClassVar[Purpose] = "orbit"
    #: Whether the first point is the free rig's own, rather than one found under control.
    starts_free: ClassVar[bool] = False
    #: The step and the tolerance that the run chooses, as a share of the usual.
    fineness: ClassVar[float] = 1.0
    #: The fewest periods in a record of a point, if the corrector's own are too few.
    fewest_periods: ClassVar[int] = 0
    #: Why a branch cannot start from an earlier run; empty if it can.
    origin_objection: ClassVar[str] = ""
    presentation: ClassVar[Presentation] = Presentation()

    def __init__(self, leg: Leg) -> None:
        self.leg = leg

    @classmethod
    def of(cls, leg: Leg) -> "OrbitKind":
        return cls(leg)

    # What the orbits are

    def invariants(
        self, parameters: Mapping[str, float], harmonics: Phasors, first: Phasors
    ) -> Sequence[float]:
        """One smooth function of the orbit for each parameter in `frees`, in any units.

        `parameters` holds the amplitude, the frequency in Hz, and any continued constant.
        `harmonics[k]` is the response's complex amplitude of exp(i·k·ωt), where the forcing is
        cos ωt. The first is the mean. `first` has those of the branch's first orbit. All are in
        the rig's own units.
        """
        return ()

    def conditions(self, start: Array) -> Conditions:
        """Those of the branch through this position."""
        return Conditions(self.invariants_from(start), start)

    def invariants_from(self, start: Array) -> Callable[[Array], Array]:
        """The `invariants` as a function of the position, on the branch that has this start."""
        leg, space = self.leg, self.leg.space
        first = phasors(np.array(space.coefficients(start)))

        def at(position: Array) -> Array:
            parameters = dict(zip(leg.setup.names, space.parameters(position), strict=True))
            harmonics = phasors(np.array(space.coefficients(position)))
            return np.array(self.invariants(parameters, harmonics, first), float, ndmin=1)

        if (count := len(at(start))) != len(self.frees):
            raise InputError(
                f'continuation.orbits = "{leg.continuation.orbits}" frees {len(self.frees)} '
                f"parameters and has {count} invariants; it needs one for each"
            )
        return at

    @property
    def sustains_itself(self) -> bool:
        """Whether the orbits are no linear answer to the forcing, and so have several phases."""
        return self.leg.continuation.period_multiple > 1 or not self.forced

    @property
    def has_zero(self) -> bool:
        """Whether the mean is only the level about which the steered harmonics swing."""
        return self.oscillates and self.leg.control.harmonics > 0

    @property
    def needs_structure(self) -> bool:
        """Whether the results rest on a structure's modes, for which the run must probe the rig."""
        return bool(self.leg.setup.force)

    def complaints(self) -> Iterator[str]:
        """Why the leg cannot be followed. Each begins with a dotted key."""
        leg, settings = self.leg, self.leg.continuation
        for name in self.frees:
            solves = f'continuation.orbits is "{settings.orbits}", which solves for the {name}'
            if name == settings.parameter:
                yield f"{solves}; choose another continuation.parameter"
            if not self.folds and (leg.folds.parameter or leg.stop.folds):
                yield f"{solves}, so its turns are no folds; unset folds.parameter and stop.folds"
            if leg.folds.parameter:
                yield f"{solves}, and such folds cannot be followed; unset folds.parameter"
            if not leg.law.steerable:
                able = names_of(lambda law: law.steerable)
                yield f"{solves}, and so needs the control.law {able}"
        if settings.period_multiple > 1 and (objection := self.longer_period_objection()):
            yield f"continuation.period_multiple is {settings.period_multiple}, but {objection}"

    def oscillation_needs(self) -> Iterator[str]:
        """What the leg lacks, for the adaptive corrector to find an oscillation from rest."""
        leg = self.leg
        if leg.setup.winding or leg.start.spin_up or not leg.control.harmonics:
            yield (
                "an oscillation: no rig.winding or start.spin_up, and control.harmonics of 1 or "
                "more"
            )
        if leg.continuation.strategy != "adaptive":
            yield 'continuation.strategy = "adaptive"'

    def longer_period_objection(self) -> str:
        """Why the leg cannot follow an orbit of several forcing periods; empty if it can."""
        if not self.leg.setup.on_host:
            return 'a device holds orbits of one period only; use rig.loop = "host"'
        if self.needs_structure:
            return "a backbone or a measured forcing has orbits of one period only"
        return "" if self.leg.control.harmonics else "that needs control.harmonics of 1 or more"

    # Probing the rig

    def watch(self, rig: ControlledRig, position: Array) -> Procedure[tuple[float, Array]]:
        """The frequency of the free rig's stable orbit, and some periods of it."""
        return self.leg.forcing.frequency, (yield from settle_freely(rig, position))

    def as_found(self, position: Array) -> Leg:
        """The leg, given that the free rig was found at this position."""
        return self.leg

    @property
    def must_move(self) -> bool:
        """Whether a sensor that shows no motion of the free rig may be dead."""
        return self.oscillates and bool(self.leg.forcing.amplitude) and not self.leg.setup.force

    def probe_room(self, orbit: Array) -> tuple[float, float]:
        """The size of the motion that a probe is to be gentle against, and the room about it."""
        leg = self.leg
        if bounds := leg.limits.response:
            return leg.scale / 3, float(min(orbit.min() - bounds[0], bounds[1] - orbit.max()))
        if "continuation.response_scale" in leg.automatic:
            return float(np.ptp(orbit)), math.inf
        return self._room_in_scales()

    def _room_in_scales(self) -> tuple[float, float]:
        size = self.leg.scale / 3
        return size, self.leg.limits.deviation * 3 * size

    def modes_of(self, response: Array, applied: Array) -> Modes | None:
        """From a probed record, with a period in each row."""
        if self.sustains_itself:
            locked = self.leg.continuation.period_multiple > 1
            return modes_of_cycle(response, applied, self.leg.frequency, locked=locked)
        known = self.leg.structure.modes.poles.tolist() if self.leg.structure else ()
        return identify_modes(response, applied, self.leg.frequency, known)

    def objection_to(self, structure: Structure) -> Failure | None:
        return wrong_sign(structure, self.leg.continuation.modal_mass)

    # Choosing the scales and the controller

    def band(self) -> Range:
        """The lowest and the highest frequency of the orbits that the branch may reach, rad/s."""
        leg, start = self.leg, self.leg.forcing.frequency
        low = high = start
        if leg.continuation.parameter == "frequency":
            up = leg.continuation.direction == "up"
            low, high = leg.stop.parameter or ((start, 3 * start) if up else (start / 3, start))
        elif "frequency" in self.frees:
            least, most = leg.limits.frequency or (0.0, math.inf)
            low, high = max(least, start / _GUESSED), min(most, start * _GUESSED)
        turn = math.tau / leg.continuation.period_multiple
        return turn * max(low, start / 10), turn * min(high, start * 10)

    def mode_band(self) -> Range:
        """Where a structure's main mode is sought, rad/s."""
        low, high = self.band()
        fixed = low == high and self.leg.continuation.parameter != "frequency"
        return (low / _GUESSED, _GUESSED * high) if fixed else (low, high)

    def prospect(self) -> Prospect:
        leg, band, start = self.leg, self.band(), math.tau * self.leg.frequency
        aims = (start, start) if "frequency" in self.frees else band
        subharmonic = leg.continuation.period_multiple > 1
        return Prospect(start, band, aims, leg.samples, self.has_zero, subharmonic, not self.forced)

    def response_scale(self, findings: Findings) -> float:
        """The largest amplitude to be expected. Too small a guess only costs more points."""
        if not self.oscillates:
            return self.leg.scale
        return (own_peak if self.sustains_itself else linear_peak)(self.leg, findings)

    def parameter_scale(self, response_scale: float, structure: Structure | None) -> float | None:
        """The width of the diagram, if that is not the parameter's range."""
        return None

    def step(self) -> float:
        return self.fineness * self.leg.continuation.step

    def described(self, pole: complex) -> str:
        """The rig, given its main mode."""
        if self.sustains_itself:
            return f"its main mode is near {abs(pole) / math.tau:.3g} Hz"
        if not pole.imag:
            return (
                f"its main mode does not oscillate, and has a time constant of "
                f"{1 / abs(pole):.3g} s"
            )
        return (
            f"its main mode is at {abs(pole) / math.tau:.4g} Hz, "
            f"with a damping ratio of {-pole.real / abs(pole):.2%}"
        )

    # The first point

    def first_guess(
        self, rig: ControlledRig, start: Array, structure: Structure | None
    ) -> Procedure[Array]:
        """Where to engage the controller, given where the free rig was last seen."""
        yield from rig.let_learn(start)
        if not structure:
            return start
        space = self.leg.space
        _, _, *constants = space.parameters(start)
        amplitude, frequency, response = self.linear_orbit(structure, start)
        coefficients = np.zeros(space.size - space.split)
        coefficients[:3] = space.coefficients(start)[0], response.real, -response.imag
        return space.position((amplitude, frequency, *constants), coefficients.tolist())

    def linear_orbit(self, structure: Structure, start: Array) -> tuple[float, float, complex]:
        """The forcing's amplitude and frequency, and the response that the modes predict."""
        amplitude, frequency, *_ = self.leg.space.parameters(start)
        gain = structure.path * complex(structure.modes.response(math.tau * frequency))
        return amplitude, frequency, gain * amplitude

    def normalised(self, free: Measurement) -> Measurement:
        """The one of several readings of the same free orbit that a branch starts from."""
        return free

    def held(self, position: Array) -> list[Array]:
        """The directions that are held in a search at given parameters."""
        return [self.leg.space.axis(index) for index in range(self.leg.space.split)]

    def held_at_start(self, position: Array) -> list[Array]:
        """Those for the first orbit. The first of them is the branch's way on."""
        leg, held = self.leg, self.held(position)
        if leg.switches:
            return [unit(position - leg.origin_position()), *held[1:]]
        return [held[0] * leg.way, *held[1:]]

    def first_forecast(self, first: Solution) -> tuple[Vector, ...]:
        """A search that `held` a freed parameter has foreseen another curve."""
        return () if self.frees else first.forecast

    def first_tangent(self, first: Solution) -> Array:
        if self.leg.switches or self.resonant:
            return unit(np.subtract(first.forecast[1], first.forecast[0]))
        return self.held_at_start(np.array(first.position))[0]

    def warnings(self) -> list[str]:
        """What the user should know of the results."""
        return []

    # Each point

    def wanted_force(self, position: Array) -> float | None:
        """What a measured forcing should read; None if that is a result."""
        return self.leg.space.parameters(position)[0]

    def further_error(self, position: Array, spread: Array, periods: int) -> float:
        """A point's error on any diagram of this kind's own, after a record of so many periods."""
        return 0.0

    def completed(self, solution: Solution, structure: Structure | None) -> Solution:
        """With the modal mass, and the values of this kind's `columns`."""
        if not structure or structure.main is None:
            return solution
        given = self.leg.continuation.modal_mass
        error = 0.0 if given else abs(structure.mass) * structure.mass_error
        return replace(solution, modal_mass=given or structure.mass, modal_mass_error=error)

    def multipliers(self, found: Multipliers) -> Multipliers:
        """Those that decide the stability."""
        return found

    def columns(self) -> list[str]:
        """The fields of a point that only some kinds of branch have."""
        return [
            *(("drive_amplitude", "distortion") if self.leg.setup.force else ()),
            *(("frequency_error",) if "frequency" in self.frees else ()),
        ]

    def place(self, orbit: Orbit) -> str:
        """What tells the orbit from others at the same parameters, in a message."""
        if self.leg.control.harmonics:
            return f"response amplitude {orbit.response_amplitude:.3g}"
        return f"mean {orbit.coefficients[0]:.3g}"

    # Going back to the first point

    @property
    def returns_gently(self) -> bool:
        """Whether the way back to the first point is short, and has no jump or spin-up in it."""
        leg = self.leg
        plain = self.has_zero and not (self.sustains_itself or leg.start.spin_up or leg.origin)
        return plain and (leg.law.steerable or not leg.law.acts)

    @property
    def can_be_examined(self) -> bool:
        """Whether the free rig repeats the first point, as a plain answer to a given forcing."""
        return self.returns_gently and not self.frees

    # The end of a branch

    def shrinks_to(self, harmonics: int) -> str:
        """What is left once the fundamental has gone, where so many harmonics are solved for.

        It is empty if the branch does not end there. An orbit of an odd number of periods only
        passes near the shorter one.
        """
        doubled = self.leg.continuation.period_multiple % 2 == 0 and harmonics == 1
        return "an orbit of a shorter period" if doubled else ""

    def vanishing_edges(self) -> list[Edge]:
        onto, index = self.shrinks_to(self.leg.control.harmonics), self.leg.space.split + 1
        return [Edge(index, VANISHED, -1.0, f"the orbit shrank on to {onto}", True)] if onto else []

    def longest_step(self, stepper: Stepper) -> float:
        return math.inf

    def end_of(self, last: Sequence[Point], largest: float) -> Bifurcation | None:
        """The bifurcation into which these points shrink, from a `largest` amplitude."""
        return None


class PhaseHeld(OrbitKind):
    """Solves for the frequency at which the fundamental keeps the phase that it starts with."""

    frees = ("frequency",)

    def invariants(
        self, parameters: Mapping[str, float], harmonics: Phasors, first: Phasors
    ) -> Sequence[float]:
        # Against the first orbit, so that the angle never comes near ±π.
        return [cmath.phase(harmonics[1] / complex(first[1]))]

    def size_and_phase(self, position: Array) -> list[Array]:
        """The directions in which the fundamental grows, and turns."""
        axes = np.eye(len(position))[self.leg.space.fundamental]
        cosine, sine = unit(axes @ position)
        return list(np.array([[cosine, sine], [-sine, cosine]]) @ axes)

    def held(self, position: Array) -> list[Array]:
        return [self.leg.space.axis(0), self.size_and_phase(position)[1]]

    def first_forecast(self, first: Solution) -> tuple[Vector, ...]:
        return first.forecast
