"""What the method sees of the further sensors: a digest of each, for each period.

A digest has the mean, the cosine and sine coefficient of each harmonic, and then the least and the
greatest sample. It is fitted to the samples at their own phases, so a period need not hold a whole
number of them, and some may be missing. Nothing else of a channel decides anything, so a run
replays however few of its raw samples the journal keeps.

A channel that measures the forcing enters the rig's model, transients and all. So its values at the
response's samples follow the digests of a period.
"""

import cmath
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from foldtrack.methods.arrays import Array, length
from foldtrack.methods.evidence import LIKELY
from foldtrack.methods.packing import pack, unpack
from foldtrack.protocols.setup import Setup

HARMONICS = 7
COEFFICIENTS = 2 * HARMONICS + 1
LEAST, GREATEST = COEFFICIENTS, COEFFICIENTS + 1
# Across a longer gap, as a share of the period, the highest harmonics are no longer determined.
_LONGEST_GAP = 1.5 / (2 * HARMONICS)


def digest(turns: Array, values: Array) -> Array:
    """A row for each row of `values`, whose samples were taken at these phases, in periods.

    With too long a gap, the coefficients are NaN. With no sample at all, the extremes are too.
    """
    harmonics = min(HARMONICS, (len(turns) - 2) // 2)
    # The real and imaginary parts of a phasor's powers, where the 0 of the first makes way for a 1.
    waves = np.vander(np.exp(1j * math.tau * (turns % 1)), harmonics + 1, increasing=True)
    basis = waves.view(float)[:, 1:]
    basis[:, 0] = 1.0
    found = np.full((len(values), COEFFICIENTS + 2), np.nan)
    # An overload that reads as infinite is beyond any range.
    found[:, LEAST], found[:, GREATEST] = np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)
    valid = np.isfinite(values)
    # The rows that lack the same samples are fitted together.
    parts: list[tuple[Any, Array, Array, Array]] = [(slice(None), turns, basis, values)]
    if np.count_nonzero(valid) < valid.size:
        groups: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(valid.any(axis=1)).tolist():
            groups.setdefault(valid[row].tobytes(), []).append(row)
        masks = ((rows, valid[rows[0]]) for rows in groups.values())
        parts = [(rows, turns[at], basis[at], values[rows][:, at]) for rows, at in masks]
    for rows, phases, seen, known in parts:
        gap = (phases[1:] - phases[:-1]).max(initial=phases[0] + 1 - phases[-1])
        if len(seen) >= seen.shape[1] and gap <= max(_LONGEST_GAP, 2.5 / len(turns)):
            found[rows, :COEFFICIENTS] = 0.0
            found[rows, : seen.shape[1]] = np.linalg.solve(seen.T @ seen, seen.T @ known.T).T
    return found


def apart(packed: bytes, setup: Setup) -> tuple[bytes, bytes]:
    """The digests of a period, and what follows them."""
    size = 4 * len(setup.channels) * (COEFFICIENTS + 2)
    return packed[:size], packed[size:]


def digests_in(packed: bytes, setup: Setup) -> Array:
    """[period, channel, entry]"""
    count = len(setup.channels)
    return unpack(packed).reshape(-1 if count else 0, count, COEFFICIENTS + 2)


def joined(digests: Sequence[bytes], setup: Setup) -> bytes:
    """Of several periods in a row. Their harmonics remain those of the forcing."""
    if len(digests) < 2:
        return b"".join(digests)
    each = digests_in(b"".join(digests), setup)
    whole = each.mean(axis=0)
    whole[:, LEAST] = np.fmin.reduce(each[..., LEAST])
    whole[:, GREATEST] = np.fmax.reduce(each[..., GREATEST])
    return pack(whole)


def mean_of_known(values: Array) -> Array:
    """Along the first axis, and NaN where nothing is known."""
    known = np.isfinite(values)
    total, count = np.where(known, values, 0.0).sum(axis=0), known.sum(axis=0)
    return np.asarray(np.divide(total, count, out=np.full(total.shape, np.nan), where=count > 0))


def scatter_of(periods: Array) -> Array:
    """The noise of a period along the first axis, as independent displacements of one sigma."""
    if len(periods) < 2:
        return np.full((1, *periods.shape[1:]), np.nan)
    return np.diff(periods, axis=0) / math.sqrt(2 * (len(periods) - 1))


def errors_of(values: Array, moves: Array) -> tuple[float, float, float]:
    """Of the mean, the amplitude and the phase, from such displacements of the coefficients."""
    size = complex(*values[1:3])
    along = moves[:, 1:3] @ [1, 1j] * cmath.exp(-1j * cmath.phase(size))
    radial, turning = map(float, np.linalg.norm([along.real, along.imag], axis=1))
    # Where noise hides the amplitude, as at a node, the phase may be anything.
    hidden = abs(size) < LIKELY * turning
    turn = math.pi / math.sqrt(3) if hidden else math.atan2(turning, abs(size))
    return length(moves[:, 0]), radial, turn
