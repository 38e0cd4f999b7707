"""Invented runs of self-excited cycles, of equilibria, and of orbits that start from others."""

import math

import numpy as np
from msgspec.structs import replace

from foldtrack.logs.history import session_start
from foldtrack.methods.packing import pack
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.events import Bifurcation, Point
from foldtrack.protocols.origin import Origin, Route
from tests.invented import END, SI, branch, campaign, orbit, write

SIZES = np.linspace(1.0, 0.2, 9).tolist()
UNFORCED = {"plant": {"model": "none", "wind": 11.0}, "forcing": {"amplitude": 0, "frequency": 2}}
WIND = SI | {"frequency": "Hz", "wind": "m/s"}


def _point(number, parameters, coefficients, multiple=1):
    return Point(
        number=number,
        parameters=parameters,
        coefficients=coefficients,
        response_amplitude=math.hypot(*coefficients[1:3]),
        response=pack(synthesise(coefficients, 64 * multiple)),
        commands=pack(np.zeros(64 * multiple)),
    )


def _bifurcation(kind, after, parameters):
    place = {"parameters": parameters, "coefficients": (0.0, 0.0, 0.0), "response_amplitude": 0.0}
    return Bifurcation(kind=kind, after=after, **place)


def cycle(directory, hopf=10.0, mean=0.0):
    """It shrinks into a Hopf point, where its frequency is 2 Hz."""
    own = campaign(**UNFORCED, continuation={"parameter": "wind", "orbits": "self-excited"})
    points = [
        _point(number, (0.0, 2 + size**2, hopf + size**2), (mean * size**2, size, 0.0))
        for number, size in enumerate(SIZES)
    ]
    end = _bifurcation("hopf", len(points) - 1, (0.0, 2.0, hopf))
    return write(directory, session_start(own, "branch", WIND), *points, end, END)


def equilibria(directory):
    own = campaign(**UNFORCED, continuation={"parameter": "wind"})
    points = [_point(n, (0.0, 2.0, 8.5 + n), (0.0, 0.0, 0.0)) for n in range(4)]
    crossing = _bifurcation("torus", 1, (0.0, 2.0, 10.0))
    return write(directory, session_start(own, "branch", WIND), *points, crossing, END)


def offspring(directory, parameter="frequency", multiple=1, shift=0.0, phase=0.3):
    """From the middle of the S of `branch(shift=shift)`; by a period doubling if it is longer."""
    way = next(branch(shift=shift)), Point(number=1, **orbit(0.0))
    origin = Origin(
        place="point 15 of parent",
        kind="period-doubling" if multiple > 1 else "point",
        routes=(
            Route(
                settings={},
                parameters=tuple(point.parameters for point in way),
                coefficients=tuple(point.coefficients for point in way),
            ),
        ),
        constants=(),
        response=tuple(np.tile(synthesise(way[1].coefficients, 64), multiple).tolist()),
    )
    own = campaign(continuation={"parameter": parameter, "period_multiple": multiple})
    points = [
        _point(
            number,
            (1.0, 2 + size**2) if parameter == "frequency" else (1 + size**2, 2.0),
            (0.0, size * math.cos(phase), -size * math.sin(phase)),
            multiple,
        )
        for number, size in enumerate(SIZES[::-1])
    ]
    units = {"amplitude": "N", "response": "mm"}
    return write(
        directory, session_start(replace(own, origin=origin), "branch", units), *points, END
    )
