"""The channels' harmonics on an orbit, from records near it.

The rig was held beside the orbit, with some command left and a transient still dying. A force cell
sees that command, which on a lightly damped rig can be as large as the forcing. So each coefficient
of a channel is regressed on the parameters, the response, the command and their rates, over the
last few records. The latest record's mean is then carried along those slopes to the orbit, where
the rates and the command are 0.

A value's error has three parts: the noise of that mean, the orbit's own error carried along the
slopes, and the slopes' error. The periods of a record share their flaws, so the last is found by
leaving out each record in turn.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.legs.holding.recording import Recording
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.signals.channels import COEFFICIENTS, errors_of, mean_of_known, scatter_of
from foldtrack.methods.signals.delay import left_to_shift
from foldtrack.methods.signals.envelope import turned
from foldtrack.methods.signals.fourier import projector
from foldtrack.protocols.messages import Solution, Vector

#: Records that are kept for this. With half as many, some slopes are barely determined.
RECORDS = 10
# A record this far from the orbit, in scales, counts half. It is about where curvature shows.
_NEAR = 0.1
# A regressor that varies by less than this share of the tolerance gets no slope.
_LEAST_SPREAD = 0.003


def _fit(regressors: Array, values: Array, weights: Array, least: float) -> tuple[Array, Array]:
    """The slopes, and the noise of a period as independent displacements of one sigma."""
    share = weights / weights.sum()
    spread = regressors - share @ regressors
    ridge = least**2 * np.eye(spread.shape[1])
    fitting = np.linalg.solve((spread.T * share) @ spread + ridge, spread.T * share)
    slopes = fitting @ values
    freedom = share @ (1 - share - np.einsum("pr,rp->p", spread, fitting))
    left = values - share @ values - spread @ slopes
    return slopes, left * np.sqrt(share / max(freedom, 1e-9))[:, None]


def channels_at(
    leg: Leg,
    records: Sequence[Recording],
    solution: Solution,
    command_units: Array,
    gain: float,
) -> tuple[Array, tuple[Vector, ...]]:
    """A digest for each channel, and its errors.

    `command_units` are the command for one scale, by harmonic. `gain` is the measured forcing for a
    unit of command, or 0 if none is measured.
    """
    space, orbit = leg.space, np.array(solution.position)
    analysis = projector(leg.samples, leg.control.harmonics).T
    units = np.repeat(command_units, 2)[1:]

    def offsets(record: Recording, orbit: Array) -> Array:
        """From the orbit, with a period in each row. The first, with its glide, is left out."""
        turn = record.aim.turn
        motion = (
            turned(record.response @ analysis, turn) / space.response_scale - orbit[space.split :]
        )
        effort = np.roll(record.commands, left_to_shift(leg.setup)) @ analysis
        if gain:  # what the structure feels is the force, less that which it has on the orbit
            effort[:, 1:] = turned(record.force @ analysis, turn)[:, 1:] / gain
            effort[:, 1] -= space.parameters(orbit)[0] / gain
        effort = effort / units
        parameters = np.tile((record.position - orbit)[: space.split], (len(motion), 1))
        signals = np.hstack([motion, effort])
        return np.hstack([parameters, signals, np.gradient(signals, axis=0)])[1:]

    regressors = np.vstack([offsets(record, orbit) for record in records])
    doubts = np.array([offsets(records[-1], orbit + move)[-1] for move in solution.spread])
    doubts -= regressors[-1]
    digests = np.concatenate([record.digests[1:] for record in records])
    digests[..., :COEFFICIENTS] = np.concatenate(
        [turned(record.digests[1:, :, :COEFFICIENTS], record.aim.turn) for record in records]
    )
    owners = np.repeat(np.arange(len(records)), [len(record) - 1 for record in records])
    distances = np.array([length(record.position - orbit) for record in records])
    weights = 1 / (1 + (distances[owners] / _NEAR) ** 2)
    late = np.arange(len(digests)) >= len(digests) - len(records[-1]) // 2
    found = mean_of_known(digests[late])
    # A backbone's records all have one phase, and so do not show that the channels turn with it.
    response = orbit[space.split :], np.array(solution.spread)[:, space.split :]
    errors, least_turn = [], errors_of(*response)[2] if leg.kind.resonant else 0.0
    for channel, name in enumerate(leg.setup.channels):
        values, moves = digests[:, channel, :COEFFICIENTS], np.full((1, COEFFICIENTS), np.nan)
        known = np.isfinite(values[:, 0])
        values, latest = values[known], late[known]
        if name == leg.setup.force and leg.kind.wanted_force(orbit) is not None:
            moves = scatter_of(values[latest]) / math.sqrt(latest.sum() or 1)  # as it was held
        elif latest.any():
            least = _LEAST_SPREAD * leg.continuation.tolerance
            fit = partial(_fit, regressors[known], values, least=least)
            own, whose = weights[known], owners[known]
            slopes, scatter = fit(own)
            way = regressors[known & late].mean(axis=0)
            found[channel, :COEFFICIENTS] -= way @ slopes
            without = [own * (whose != one) for one in np.unique(whose)]
            shifts = [way @ (fit(others)[0] - slopes) for others in without if others.any()]
            moves = np.vstack([scatter / math.sqrt(latest.sum()), *shifts, doubts @ slopes])
        mean, size, phase = errors_of(found[channel], moves)
        errors.append((mean, size, max(phase, least_turn)))
    return found, tuple(errors)
