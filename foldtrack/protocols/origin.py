"""The way to a point of an earlier run, from which a campaign starts.

It is kept with the campaign in the journal, so the new run never needs the old one again.
"""

from typing import Literal

from msgspec import Struct

Setting = int | float | str
Vector = tuple[float, ...]
#: A branch goes on from a point, or is the other one at a bifurcation.
Kind = Literal["point", "branch-point", "period-doubling", "hopf"]


class Route(Struct, frozen=True, kw_only=True):
    """The orbits of one earlier run, from its first to where the next run sets out."""

    settings: dict[str, Setting]  # under which that run held them, by dotted key
    parameters: tuple[Vector, ...]  # of each, in the order of the new run's `parameter_names`
    coefficients: tuple[Vector, ...]
    kind: Kind = "point"  # how it sets out from the end of the route before


class Timing(Struct, frozen=True, kw_only=True):
    """A card's delay beyond its queue, in its own samples, and what shows a change of it."""

    samples: float = 0.0
    source: Literal["none", "declared", "loopback", "probe"] = "none"
    error: float = 0.0  # the most by which the probe's is off
    declared: float = 0.0  # the part that was
    latency: int = 0  # the loop's whole delay, in slots of the grid
    sign: int = 0  # of the loopback channel's gain, once that is known
    # The free rig as it was first probed, with the delay made up for.
    probe: float = 0.0  # the size; 0 if it never was
    seed: int = 1
    parameters: Vector = ()
    orbit: Vector = ()  # the fundamental's real and imaginary part, and their standard error
    answer: bytes = b""  # the response to the probe, as a waveform
    start: int = 0  # the slot of that at which the probe began


class Origin(Struct, frozen=True, kw_only=True):
    """The first route begins at a stable orbit. The last ends at the point or the bifurcation."""

    place: str  # for people, such as "point 12 of s-curve"
    kind: Kind
    routes: tuple[Route, ...]
    constants: tuple[str, ...]  # of [plant]: all that the routes or the new run vary
    response: Vector  # the orbit at the end, over one period of the new run's orbits
    # The new branch is stable where its parameter rises (1) or falls (−1); 0 if that is not known.
    stable_way: int = 0
    rates: dict[str, float] = {}  # `continuation.rate` of the earlier runs, by parameter
    modes: Vector = ()  # of the rig, if an earlier run probed it; as in `Choices`
    noise: float = 0.0
    timing: Timing | None = None  # under which the earlier run measured its phases
