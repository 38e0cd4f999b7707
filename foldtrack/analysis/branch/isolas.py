"""The parts of a fitted model's frequency response that no path from the start leads to.

A mode can have an amplitude at some frequency only if the force makes up for its damping there.
Where damping falls as the motion grows, those amplitudes come in several stretches. The one from 0
is the main branch, and each other is an isola.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from foldtrack.analysis.branch.tracing import ModelBranch, trace
from foldtrack.analysis.solver.shooting import Seed
from foldtrack.analysis.solver.tracer import Tracer
from foldtrack.protocols.campaign import Campaign
from foldtrack.sim.plants.modal import modes_of, state_on

_AMPLITUDES = 500


def _seeds(campaign: Campaign) -> Iterator[Seed]:
    """One on the flank of each isola that enters the range of frequencies."""
    model, force = modes_of(campaign), campaign.forcing.amplitude
    low, high = np.multiply(math.tau, campaign.stop.parameter or (0.0, math.inf))
    for mode in model.modes:
        sizes = np.linspace(0, mode.table.amplitude[-1], _AMPLITUDES + 1)[1:]
        natural, damping, mass = mode.at(sizes)
        # The upper root of |ω₀² − ω² + 2i·ζ·ω₀·ω| = F/(M·A)
        centre = natural**2 * (1 - 2 * damping**2)
        spare = (force / (mass * sizes)) ** 2 - natural**4 + centre**2
        omega = np.sqrt(np.maximum(centre + np.sqrt(np.maximum(spare, 0)), 0))
        usable, gaps = (spare > 0) & (low < omega) & (omega < high), np.cumsum(spare <= 0)
        for count in np.unique(gaps[usable & (gaps > 0)]):
            places = np.flatnonzero(usable & (gaps == count))
            size, speed = (values[[places[len(places) // 2]]] for values in (sizes, omega))
            motions = [
                force / mode.stiffness(size, speed)
                if other is mode
                else other.least_motion(np.array([force]), speed)
                for other in model.modes
            ]
            state = state_on(campaign, speed.item(), np.ravel(motions).tolist())
            yield Seed(np.array(state), (force, speed.item() / math.tau))


def isolas(main: Tracer, progress: Callable[[int], None]) -> Iterator[ModelBranch]:
    """One that leaves the range of frequencies comes in two parts, each from its seed."""
    campaign = main.campaign
    plain = not (campaign.origin or campaign.forcing.measured_by or main.leg.kind.frees)
    swept = plain and campaign.modes and campaign.continuation.parameter == "frequency"
    for seed in _seeds(campaign) if swept else ():
        tracer = Tracer(campaign, seed)
        yield (branch := trace(tracer, progress))
        if not branch.stepper.closed:
            tracer.heading = -tracer.heading
            yield trace(tracer, progress)
