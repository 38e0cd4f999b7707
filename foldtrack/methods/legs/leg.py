"""A leg: one stretch of a branch, with all that decides how it is measured.

It is resolved once, from the campaign, and is frozen. A choice of the run's own, such as a new
controller, makes a new leg. The actors never see one, as each order carries what they need.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.bounds import Edge, stop_edges
from foldtrack.methods.continuation.space import Space, usual_scale
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.laws.base import Law
from foldtrack.methods.identify.structure import Structure
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.campaign import (
    Continuation,
    Control,
    Folds,
    Forcing,
    Limits,
    Range,
    Stability,
    Start,
    Stop,
    with_keys,
)
from foldtrack.protocols.events import AnyEvent, ModalTest, Orbit
from foldtrack.protocols.messages import Gains, Regime
from foldtrack.protocols.origin import Origin, Route, Setting, Vector
from foldtrack.protocols.setup import Setup

if TYPE_CHECKING:
    from foldtrack.methods.orbits.base import OrbitKind


class Pass(Struct, frozen=True):
    """Along the branch to its end: the pass that is under way, or the one `after` such an end."""

    after: str = ""


class FoldHeading(Struct, frozen=True):
    """From a fold of the branch, one way in the second parameter."""

    curve: int
    heading: int


class Recheck(Struct, frozen=True):
    """Back to the first point, to see whether the rig has changed since."""


class Tuning(Struct, frozen=True):
    """Only as far as the choice of a controller."""


class BenchTest(Struct, frozen=True):
    """Nowhere: it listens for `continuation.dwell` periods, and probes the rig."""


class Capture(Struct, frozen=True):
    """From wherever the rig is to the stable orbit at which a route begins."""

    route: Route


class Check(Struct, frozen=True):
    """Nowhere: it makes sure that the rig has the orbit at which a route begins."""

    route: Route


class Retrace(Struct, frozen=True):
    """Through the orbits of an earlier run."""

    route: Route


class MoveTo(Struct, frozen=True):
    """From the orbit with these coefficients to a value of the parameter, with no fold between."""

    coefficients: Vector
    value: float


class Broadband(Struct, frozen=True):
    """Nowhere: it finds the modes in a band, or looks again at those of the `first` test."""

    band: Range
    order: int | None  # as in a `ModalTest`, if it is known
    first: ModalTest | None


class Note(Struct, frozen=True):
    """Nowhere: it journals an event of the program's own, and answers with the journal."""

    event: AnyEvent | None = None


Course = (
    Pass | FoldHeading | Recheck | Tuning | BenchTest | Capture | Check | Retrace | MoveTo
) | (Broadband | Note)


class Leg(Struct, frozen=True, kw_only=True, dict=True):
    setup: Setup
    forcing: Forcing  # at the start of the branch
    parameters: Vector  # at the start of the leg
    control: Control
    start: Start
    continuation: Continuation
    stop: Stop
    stability: Stability
    folds: Folds
    seed: int
    origin: Origin | None
    automatic: tuple[str, ...]  # the keys that are yet to be chosen, which hold their defaults
    chosen: dict[str, Setting] = {}  # since the rig was armed
    branch: int = 0  # its number in the run. Legs of one branch go on from each other
    course: Course = Pass()
    coarseness: float = 1.0  # on the step and the tolerance that it chooses, and on a force's miss
    structure: Structure | None = None  # if a broadband test has shown it better than a probe could

    def adopting(self, values: Mapping[str, Setting]) -> "Leg":
        """With these values by dotted key. Those of [rig] only record what the setup has."""
        own = {key: value for key, value in values.items() if not key.startswith("rig.")}
        return replace(with_keys(self, own), chosen={**self.chosen, **values})

    def on(self, course: Course) -> "Leg":
        return replace(self, course=course)

    @cached_property
    def kind(self) -> "OrbitKind":
        from foldtrack.methods.orbits import ORBITS  # which are made of a leg's steps

        return ORBITS[self.continuation.orbits].of(self)

    @cached_property
    def space(self) -> Space:
        settings, frees = self.continuation, self.kind.frees
        continued = tuple(filter(None, (settings.parameter, self.folds.parameter)))
        slots = [self.setup.names.index(name) for name in (*continued, *frees)]
        keys = [
            (settings.parameter_scale, self.stop.parameter),
            (self.folds.scale, self.folds.range),
        ][: len(continued)] + [(None, None)] * len(frees)
        return Space(
            start=self.parameters,
            slots=slots,
            parameter_scales=[
                given or usual_scale(self.parameters[slot], span)
                for slot, (given, span) in zip(slots, keys, strict=True)
            ],
            response_scale=settings.response_scale,
            harmonics=self.control.harmonics,
            multiple=settings.period_multiple,
            pinned=range(1, len(continued)),
            turns_are_folds=self.kind.folds or not frees,
            free_frequency=slots.index(1) if "frequency" in frees else None,
        )

    @property
    def law(self) -> type[Law]:
        return LAWS[self.control.law]

    @property
    def limits(self) -> Limits:
        return self.setup.limits

    @property
    def gains(self) -> Gains:
        return Gains.of(self.control, self.start, self.continuation.period_multiple)

    @property
    def regime(self) -> Regime:
        own = self.continuation
        sizes = self.scale, own.step, own.tolerance, own.patience
        return Regime(self.gains, *sizes, latency=self.setup.latency)

    @property
    def scale(self) -> float:
        """The response scale, or while that is not chosen yet, what the limits suggest for it."""
        unchosen = "continuation.response_scale" in self.automatic
        return (unchosen and self.setup.suggested_scale) or self.continuation.response_scale

    @property
    def samples(self) -> int:
        """In a period of the orbit."""
        return self.setup.samples * self.continuation.period_multiple

    @property
    def frequency(self) -> float:
        """That of the orbit's own fundamental, at the start of the branch."""
        return self.forcing.frequency / self.continuation.period_multiple

    @property
    def way(self) -> float:
        """The sign of the parameter's first move."""
        return 1.0 if self.continuation.direction == "up" else -1.0

    @property
    def switches(self) -> bool:
        """Whether the branch is the other one at a bifurcation of an earlier run."""
        return self.origin is not None and self.origin.kind != "point"

    def origin_position(self) -> Array:
        """The point or bifurcation of the earlier run, at this leg's own start."""
        assert self.origin
        reference = project(np.array(self.origin.response), self.control.harmonics)
        return self.space.position(self.parameters, reference.tolist())

    def edges(self) -> list[Edge]:
        """The window that [stop] and the limits leave."""
        return stop_edges(self.space, self.continuation.parameter, self.stop, self.limits)

    def where(self, orbit: Orbit) -> str:
        value = orbit.parameters[self.space.slots[0]]
        return f"{self.continuation.parameter} {value:.5g}, {self.kind.place(orbit)}"
