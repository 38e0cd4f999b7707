"""What the forced model settles on: spin up if the campaign says so, let go, and wait."""

import math
from collections import deque
from fractions import Fraction

import numpy as np

from foldtrack.analysis.plant.model import Model, ModelError
from foldtrack.methods.arrays import Array, rms
from foldtrack.methods.control.feedback import Feedback
from foldtrack.methods.control.limits import clamp, command_limit
from foldtrack.methods.control.servo import STAIRS
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.fourier import project
from foldtrack.protocols.campaign import MOST_PERIODS
from foldtrack.protocols.rig import Steering

CAPTURE_ROUNDS = 8
ROUND_PERIODS = 10
# A change from one period to the next, in response scales, from which Newton's method takes over.
SETTLED = 1e-4
# The wait is renewed, at most so often, while the change falls to this share in half of it.
RENEWALS, RINGING_DOWN = 30, 0.97
# A subharmonic repeats better, by this factor, than after any fewer periods. A transient that turns
# by a simple share of a circle in each period does that only if it has next to no damping.
DISTINCT = 1e-4


def settle(model: Model) -> tuple[Array, Array, int]:
    """The state at forcing phase 0, what a period adds to it, and the periods until it repeats.

    Those are 0 if it was not seen to. The model's `period_multiple` is 1.
    """
    state = model.initial_state
    if model.campaign.start.spin_up:
        state = _spin_up(model, state)
    elif model.campaign.start.ramp and not state.any():
        state = _ramp_up(model, state)
    state, periods = _wait(model, state)
    shift = _shift(model, state, 16 * (periods or 1))
    if winding := model.campaign.rig.winding:
        # The mean phase of a rotation starts in (−2π, 0].
        mean = float(np.mean(model.coast(state, 0, (periods or 1) * model.samples)[1]))
        state = state - math.ceil(mean / math.tau) * shift / winding
    return state, shift, periods


def _ramp_up(model: Model, state: Array) -> Array:
    """Where several orbits are stable, the way in which the forcing comes on picks one."""
    amplitude = model.plant.amplitude
    for share in STAIRS if amplitude else ():
        model.plant.amplitude = max(share * amplitude, model.leg.setup.idle_amplitude)
        state = model.coast(state, 0, model.samples)[0]
    model.plant.amplitude = amplitude
    return state


def _spin_up(model: Model, state: Array) -> Array:
    """Capture the plant at `start.mean`, then move the reference to wherever the plant goes."""
    campaign = model.campaign
    feedback, limit = Feedback(model.leg.setup, model.leg.gains), command_limit(campaign.limits)
    commands = deque([0.0] * campaign.rig.latency)
    reference: tuple[float, ...] = (campaign.start.mean,)
    responses = np.zeros(model.samples)
    turned = 0.0
    for _ in range(CAPTURE_ROUNDS):
        feedback.steer(Steering("capture", reference), campaign.forcing.frequency)
        for _ in range(ROUND_PERIODS):
            for slot in range(model.samples):
                responses[slot] = response = model.response(state.tolist(), slot) - turned
                commands.append(clamp(feedback.command(response), limit))
                state = model.flow(state, slot, [commands.popleft()])[0]
            turned += math.tau * campaign.rig.winding
        reference = vector(project(responses, 2))
    return state


def _wait(model: Model, state: Array) -> tuple[Array, int]:
    """Coast until the response repeats, or for `patience` periods unless it still rings down.

    Returns the state, and the periods after which the response repeats; 0 if it does not.
    """
    continuation = model.campaign.continuation
    turns = math.tau * model.campaign.rig.winding
    state, responses = model.coast(state, 0, model.samples)
    earlier = deque([responses], maxlen=MOST_PERIODS)
    half = continuation.patience // 2
    for _ in range(RENEWALS):
        least = []
        for _ in range(continuation.patience):
            state, responses = model.coast(state, 0, model.samples)
            changes = [rms(responses - lag * turns - old) for lag, old in enumerate(earlier, 1)]
            if changes[0] < SETTLED * continuation.response_scale:
                return state, 1
            for lag in range(1, len(changes)):
                if changes[lag] < DISTINCT * min(changes[:lag]):
                    return state, lag + 1
            least.append(min(changes))
            earlier.appendleft(responses)
        if max(least[half:]) > RINGING_DOWN * max(least[:half]):
            break
    return state, 0


def _shift(model: Model, state: Array, periods: int) -> Array:
    """Angles are the variables that keep growing, in simple ratios, whatever their units."""
    winding = model.campaign.rig.winding
    if not winding:
        return np.zeros_like(state)
    drift = (model.coast(state, 0, periods * model.samples)[0] - state) / periods

    def turned(by: Array) -> float:
        return model.response((state + by).tolist(), 0) - model.response(state.tolist(), 0)

    if abs(turned(drift) / math.tau - winding) > 0.1:
        raise ModelError(
            f"left alone at the start, the model makes {abs(turned(drift)) / math.tau:.2f} turns "
            f"a period, and rig.winding is {winding}; start where the rotation is stable"
        )
    largest = np.max(np.abs(drift))
    ratios = np.array([float(Fraction(x).limit_denominator(12)) for x in drift / largest])
    return np.asarray(ratios * (math.tau * winding / turned(ratios)))


def state_scales(model: Model, state: Array) -> tuple[Array, float]:
    """How far each variable moves with one scale of the response, and a pulse that does that."""
    push = 1e-4 * model.command_scale
    free, pushed = state, state
    moved, seen = np.zeros_like(state), 0.0
    largest = np.abs(state)
    for slot in range(2 * model.samples):
        free, (response,) = model.coast(free, slot, 1)
        pushed, (answer,) = model.flow(pushed, slot, [push if 4 * slot < model.samples else 0.0])
        moved = np.maximum(moved, np.abs(pushed - free))
        seen = max(seen, abs(answer - response))
        largest = np.maximum(largest, np.abs(free))
    factor = model.campaign.continuation.response_scale / seen if seen else 0.0
    # A variable that the command hardly reaches is measured by its own size.
    scales = np.maximum(moved * factor, largest / 100)
    return np.where(scales > 0, scales, 1.0), push * factor or model.command_scale
