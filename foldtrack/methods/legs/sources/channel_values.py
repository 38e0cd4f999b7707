"""The channels' harmonics on an orbit, from records near it.

The rig was held beside the orbit, with some command left and a transient still dying. A force cell
sees that command, which on a lightly damped rig can be as large as the forcing. So each coefficient
of a channel is regressed on the parameters, the response, the command and their rates, over the
last few records. The latest record's mean is then carried along those slopes to the orbit, where
the rates and the command are 0.
"""

from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.legs.holding.recording import Recording
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.signals.channels import COEFFICIENTS, mean_of_known
from foldtrack.methods.signals.delay import left_to_shift
from foldtrack.methods.signals.envelope import turned
from foldtrack.methods.signals.fourier import projector

#: Records that are kept for this. With half as many, some slopes are barely determined.
RECORDS = 10
# A record this far from the orbit, in scales, counts half. It is about where curvature shows.
_NEAR = 0.1
# A regressor that varies by less than this share of the tolerance gets no slope.
_LEAST_SPREAD = 0.003


def channels_at(
    leg: Leg,
    records: Sequence[Recording],
    orbit: Array,
    command_units: Array,
    gain: float,
) -> Array:
    """A digest for each channel. `command_units` are the command for one scale, by harmonic.

    `gain` is the measured forcing for a unit of command, or 0 if none is measured.
    """
    space = leg.space
    analysis = projector(leg.samples, leg.control.harmonics).T
    units = np.repeat(command_units, 2)[1:]

    def offsets(record: Recording) -> Array:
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

    regressors = np.vstack([offsets(record) for record in records])
    digests = np.concatenate([record.digests[1:] for record in records])
    digests[..., :COEFFICIENTS] = np.concatenate(
        [turned(record.digests[1:, :, :COEFFICIENTS], record.aim.turn) for record in records]
    )
    weights = np.concatenate(
        [[1 / (1 + (length(r.position - orbit) / _NEAR) ** 2)] * (len(r) - 1) for r in records]
    )
    late = np.arange(len(digests)) >= len(digests) - len(records[-1]) // 2
    found = mean_of_known(digests[late])
    for channel, values in enumerate(digests[..., :COEFFICIENTS].transpose(1, 0, 2)):
        known = np.isfinite(values[:, 0])
        if (known & late).any():
            share = weights[known] / weights[known].sum()
            spread = regressors[known] - share @ regressors[known]
            ridge = (_LEAST_SPREAD * leg.continuation.tolerance) ** 2 * np.eye(spread.shape[1])
            weighted = spread.T * share
            slopes = np.linalg.solve(weighted @ spread + ridge, weighted @ values[known])
            found[channel, :COEFFICIENTS] -= regressors[known & late].mean(axis=0) @ slopes
    return found
