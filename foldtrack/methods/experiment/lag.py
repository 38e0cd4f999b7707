"""Measuring how slowly a parameter follows, where it has no read-back.

The rig is held about one reference while the parameter takes a step. The response then shifts as
the parameter really does. The area between that shift y(t) and its end is the mean delay,

    τ = ∫ (1 − y(t)/y(∞)) dt

which is the time constant of a first-order lag, and counts any dead time as well. It also counts
the feedback's own delay, of a period or two. The command has little of that, as it takes up a push
at once. So a parameter whose push shows in the command at once is prompt.
"""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.experiment.controlled_rig import ControlledRig
from foldtrack.methods.experiment.dialogues import Procedure
from foldtrack.methods.experiment.pacing import PATIENCES
from foldtrack.methods.signals.envelope import SPAN, basic_envelopes, coefficients_of
from foldtrack.methods.signals.fourier import projector
from foldtrack.protocols.errors import RigError

# Periods before the step, and the fewest after it: the feedback's own transient is over in a few.
_PERIODS = 16
# The shift has ended if its last half adds under this share, and it stands this many standard
# errors clear, so that the noise could not hide a steady drift.
_ENDED, _CLEAR = 0.03, 15.0
# The parameter's step, in steps along the branch; and another, if that one shows nothing clear.
_STEPS = (0.5, 3.0)
# The mean delays, in periods, up to which the response and the command show a prompt parameter.
_PROMPT = (3.0, 0.5)


def measure_lag(rig: ControlledRig, position: Array) -> Procedure[float]:
    """In s; 0 if the parameter is prompt, and NaN if not even a long step has a visible effect."""
    campaign, settings = rig.campaign, rig.campaign.continuation
    way = 1 if settings.direction == "up" else -1
    start = rig.space.parameters(position)[rig.space.slots[0]]
    spans = filter(None, (campaign.stop.parameter, campaign.limits.parameter))
    room = min((way * (span[way > 0] - start) for span in spans), default=math.inf)
    lag = math.nan
    for steps in _STEPS:
        if math.isnan(lag):
            size = min(steps * settings.step, room / 2 / rig.space.parameter_scales[0])
            lag = yield from _try_step(rig, position, way * size * rig.space.axis(0))
    return lag


def _try_step(rig: ControlledRig, position: Array, step: Array) -> Procedure[float]:
    campaign, settings = rig.campaign, rig.campaign.continuation
    analysis = projector(campaign.rig.samples_per_period, campaign.control.harmonics).T

    commands: list[Array] = []

    def watch(place: Array, periods: int) -> Procedure[Array]:
        record = yield from rig.hold(place, periods=periods)
        commands.append(rig.rows(record.commands))
        return np.asarray(rig.rows(record.response) @ analysis)

    before = (yield from watch(position, _PERIODS))[_PERIODS // 2 :]
    shifts = before[:0]
    while len(shifts) < PATIENCES * settings.patience:
        more = yield from watch(position + step, min(max(_PERIODS, len(shifts) // 3), 256))
        shifts = np.vstack([shifts, more - before.mean(axis=0)])
        _, earlier, _, later = np.array_split(shifts, 4)
        end = later.mean(axis=0)
        scatter = math.sqrt(np.mean(np.diff(shifts[len(shifts) // 2 :], 2, axis=0) ** 2) / 6)
        drift_error = scatter * math.sqrt(len(end) * 2 / len(later))
        if length(end - earlier.mean(axis=0)) > max(_ENDED * length(end), 3 * drift_error):
            continue
        if length(end) > _CLEAR * drift_error:
            # Only smooth windows keep the derivative term's noise out of the command.
            pushes = coefficients_of(basic_envelopes(np.vstack(commands), len(end) // 2)[0])
            first = _PERIODS - SPAN + 1  # window that the step reaches; it and the next add 1
            pushes -= pushes[first // 2 : first].mean(axis=0)
            delays = (_mean_delay(shifts), _mean_delay(pushes[first:]) - 1)
            if np.all(np.less_equal(delays, _PROMPT)):
                return 0.0
            return max(delays) / rig.space.parameters(position)[1]
        if len(shifts) >= 4 * _PERIODS:
            return math.nan
    raise RigError(
        f"the rig still drifts {len(shifts)} periods after a step of {settings.parameter}, so that "
        f"parameter lags, or the rig drifts by itself. Add a read-back, [channels."
        f"{settings.parameter}], or give the time constant as continuation.lag"
    )


def _mean_delay(shifts: Array) -> float:
    end = shifts[-(len(shifts) // 4) :].mean(axis=0)
    return float(np.sum(1 - shifts @ end / (end @ end))) if end.any() else 0.0
