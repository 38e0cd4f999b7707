"""The end of a branch whose fundamental shrinks to nothing.

A cycle then becomes an equilibrium, and a subharmonic a shorter orbit. Beyond that point the branch
would only retrace itself, half a period out of phase. So it ends just before. Near the point, the
parameters and the mean vary with the square of the amplitude A, and so it lies at

    x(0) = x(A) − (A/2)·dx/dA
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from foldtrack.analysis.branch.hopf import locate_hopf
from foldtrack.analysis.plant.model import ModelError
from foldtrack.analysis.solver.shooting import PARAMETER, ModelOrbit
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.protocols.events import Bifurcation

# Below this share of the largest amplitude, the extrapolation is believed by itself.
SMALL = 0.1


def beyond(tracer: Tracer, orbits: Sequence[ModelOrbit]) -> tuple[Bifurcation | None, str]:
    """The Hopf point that the orbits head for, if they do; and what to add to the end's reason."""
    last, space = orbits[-1], tracer.leg.space
    growth = tracer.shooting.growth(last.position)
    tangent = last.tangent(growth)
    end = last.position - tangent * (growth @ last.position) / (2 * (growth @ tangent))
    parameters, slot = space.parameters(end), space.slots[0]
    believed = last.response_amplitude < SMALL * max(o.response_amplitude for o in orbits)
    # A cycle's fundamental may also vanish while its higher harmonics stay.
    if tracer.leg.kind.forced or last.response_amplitude <= np.std(last.response):
        there = f"{tracer.leg.continuation.parameter} = {parameters[slot]:.6g}"
        return None, f", as the branch joins a shorter orbit at {there}" if believed else ""
    mean = space.coefficients(end)[0]
    with suppress(ModelError):
        guess = np.append(end[: space.split], last.position[space.split :])
        exact = locate_hopf(tracer.shooting, guess)
        miss = abs(exact.parameters[slot] / space.parameter_scales[0] - end[PARAMETER])
        if miss < abs(last.position[PARAMETER] - end[PARAMETER]) / 2 + 1e-4:
            parameters, mean, believed = exact.parameters, exact.response, True
    if not believed:
        return None, ""
    hopf = Bifurcation(
        kind="hopf",
        after=len(orbits) - 1,
        parameters=parameters,
        coefficients=(mean, *[0.0, 0.0] * space.harmonics),
        response_amplitude=0.0,
    )
    return hopf, ", on the way to a Hopf point"
