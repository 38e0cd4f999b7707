"""The end of a branch whose fundamental shrinks to nothing.

A cycle then becomes an equilibrium, and a subharmonic a shorter orbit. Beyond that point the branch
would only retrace itself, half a period out of phase. So it ends just before. Near the point, the
parameters and the mean vary with the square of the amplitude A, and so it lies at

    x(0) = x(A) − (A/2)·dx/dA
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from foldtrack.analysis.curve import Circle
from foldtrack.analysis.hopf import Hopf, locate_hopf
from foldtrack.analysis.model import ModelError
from foldtrack.analysis.shooting import PARAMETER, ModelOrbit
from foldtrack.analysis.tracer import Tracer
from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.arrays import Array, length
from foldtrack.methods.continuation.bounds import Edge
from foldtrack.methods.continuation.stepping import Stepper
from foldtrack.protocols.campaign import Campaign

# The share of its largest amplitude at which a branch ends, unless `[stop]` gives an amplitude.
LEAST = 0.02
# The share of the amplitude that one step may take away, so that none jumps over the end.
MOST_SHRINKING = 0.6
# Below this share of the largest amplitude, the extrapolation is believed by itself.
SMALL = 0.1


def can_vanish(campaign: Campaign) -> bool:
    """An odd subharmonic of a damped plant may pass close to the shorter orbit, but misses it."""
    multiple = campaign.continuation.period_multiple
    return (not leg_of(campaign).kind.forced) if multiple == 1 else multiple % 2 == 0


class Floor:
    def __init__(self, tracer: Tracer) -> None:
        self._shooting, self._campaign = tracer.shooting, tracer.campaign
        self._space = tracer.shooting.space
        self._index = self._space.split + 1  # of the fundamental in a position

    def _amplitude(self, position: Array) -> float:
        return length(position[self._index : self._index + 2])

    def edges(self, orbits: Sequence[ModelOrbit]) -> list[Edge]:
        if (given := self._campaign.stop.response_amplitude) and given[0] > 0:
            return []
        least = LEAST * max(self._amplitude(orbit.position) for orbit in orbits)
        reason = f"the response amplitude fell to {LEAST:.0%} of its largest"
        return [Circle(self._index, least, -1.0, reason, radial=True)]

    def longest_step(self, stepper: Stepper) -> float:
        fall = -float(self._shooting.growth(stepper.position) @ stepper.tangent)
        return MOST_SHRINKING * self._amplitude(stepper.position) / fall if fall > 0 else math.inf

    def reached(self, stepper: Stepper, edges: Sequence[Edge]) -> bool:
        return any(edge.radial and edge.side < 0 and edge.reached(stepper) for edge in edges)

    def beyond(self, orbits: Sequence[ModelOrbit]) -> tuple[Hopf | None, str]:
        """The Hopf point that the branch heads for, if it does; and what to add to its reason."""
        last, space = orbits[-1], self._space
        growth, amplitude = self._shooting.growth(last.position), self._amplitude(last.position)
        tangent = last.tangent(growth)
        end = last.position - tangent * amplitude / (2 * float(tangent @ growth))
        small = last.response_amplitude < SMALL * max(o.response_amplitude for o in orbits)
        # A cycle's fundamental may also vanish while its higher harmonics stay.
        alone = last.response_amplitude > np.std(last.response)
        name, slot = self._campaign.continuation.parameter, space.slots[0]
        if not ((not leg_of(self._campaign).kind.forced) and alone):
            there = f"{name} = {space.parameters(end)[slot]:.6g}"
            return None, f", as the branch joins a shorter orbit at {there}" if small else ""
        mean = float(end[space.split]) * space.response_scale
        hopf = Hopf(space.parameters(end), mean) if small else None
        with suppress(ModelError):
            guess = np.append(end[: space.split], last.position[space.split :])
            exact = locate_hopf(self._shooting, guess)
            miss = abs(exact.parameters[slot] / space.parameter_scales[0] - end[PARAMETER])
            if miss < abs(last.position[PARAMETER] - end[PARAMETER]) / 2 + 1e-4:
                hopf = exact
        return hopf, ", on the way to a Hopf point" if hopf else ""
