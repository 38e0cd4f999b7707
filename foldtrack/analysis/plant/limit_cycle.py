"""What the unforced model settles on: let the model run, and nudge it if it comes to rest.

The period is the time that the whole state takes to come back through a plane across its path. So
neither a poor guess nor a response with several peaks in a period misleads it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from foldtrack.analysis.plant.free_motion import RENEWALS, SETTLED, state_scales
from foldtrack.analysis.plant.model import Model, ModelError
from foldtrack.methods.arrays import Array, length
from foldtrack.protocols.campaign import Campaign, start_parameters, with_keys

# Samples in a guessed period, and the periods between two looks at the motion.
SAMPLES, ROUND_PERIODS = 64, 20
# In response scales. The larger ones reach a cycle that surrounds a stable state of rest.
NUDGES = (0.01, 0.5, 2.0)
# A miss, as a share of the motion's size, that still counts as coming back.
NEAR = 0.01
# A motion has died out at this share of its largest size, or of the response scale.
FADED, STILL = 1e-5, 1e-11


class Cycle(NamedTuple):
    state: Array
    period: float  # s
    response: Array  # over that period, roughly


def find_cycle(campaign: Campaign) -> Cycle:
    sampling = {"rig.samples_per_period": SAMPLES, "continuation.period_multiple": 1}
    model = Model(with_keys(campaign, sampling))
    state, cycle = _run(model, model.initial_state)
    for size in NUDGES:
        if not cycle:
            state, cycle = _run(model, _nudged(model, state, size))
    if not cycle:
        name = campaign.continuation.parameter
        raise ModelError(
            f"at {name} = {campaign.plant[name]:g} the model does not oscillate by itself, even "
            "after a nudge; start where it does"
        )
    return cycle


def _nudged(model: Model, state: Array, size: float) -> Array:
    scales, push = state_scales(model, state)
    # The small displacement wakes a mode that the command does not reach.
    return model.flow(state + size * scales / 100, 0, [size * push] * (SAMPLES // 4))[0]


def _run(model: Model, state: Array) -> tuple[Array, Cycle | None]:
    """The last state, and the cycle unless the motion dies out."""
    settings = model.campaign.continuation
    amplitude, _, *constants = start_parameters(model.campaign)
    rounds = max(settings.patience // ROUND_PERIODS, 3)
    sizes: list[float] = []
    while len(sizes) < RENEWALS * rounds:
        state, record = model.coast(
            state, 0, ROUND_PERIODS * SAMPLES, lambda at, slot: [model.response(at, slot), *at]
        )
        responses, states = record[:, 0], record[:, 1:]
        sizes.append(float(np.ptp(responses)))
        if sizes[-1] <= max(FADED * max(sizes), STILL * settings.response_scale):
            return state, None
        samples, miss = next(_returns(states), (0.0, np.inf))
        changes = np.sign(np.diff(sizes[-rounds:]))
        steady = len(sizes) >= rounds and abs(changes.sum()) < len(changes)
        if samples and (miss < SETTLED or steady):
            period = samples / (SAMPLES * model.plant.frequency)
            return state, Cycle(states[0], period, responses[: round(samples)])
        if 0 < samples < SAMPLES / 2:  # the guess is so low that the integration is rough
            model.set((amplitude, model.plant.frequency * SAMPLES / samples, *constants))
        elif steady:
            raise ModelError(
                "the model oscillates, but does not repeat itself within "
                f"{ROUND_PERIODS} periods of forcing.frequency"
            )
    return state, None


def _returns(states: Array) -> Iterator[tuple[float, float]]:
    """Each time, in samples, at which the path comes back near its first state, and the miss."""
    ranges = np.ptp(states, axis=0)
    # A variable that takes no part in the cycle fades, and so never comes back on its own scale.
    swinging = np.ptp(states[len(states) // 2 :], axis=0) > ranges / 2
    if not swinging.any():
        return
    offsets = (states - states[0])[:, swinging] / ranges[swinging]
    times = np.arange(len(states))
    path = CubicSpline(times, offsets)
    ahead = CubicSpline(times, offsets @ path(0, 1))
    for time in ahead.roots(extrapolate=False):
        if time > 1 and ahead(time, 1) > 0 and (miss := length(path(time))) < NEAR:
            yield float(time), miss
