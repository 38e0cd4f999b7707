"""What the method sees of the further sensors: a digest of each, for each period.

A digest has the mean, the cosine and sine coefficient of each harmonic, and then the least and the
greatest sample. It is fitted to the samples at their own phases, so a period need not hold a whole
number of them, and some may be missing. Nothing else of a channel decides anything, so a run
replays however few of its raw samples the journal keeps.

A channel that measures the forcing enters the rig's model, transients and all. So its values at the
response's samples follow the digests of a period.
"""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array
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
    angles = math.tau * np.outer(turns % 1, np.arange(1, harmonics + 1))
    basis = np.ones((len(turns), 2 * harmonics + 1))
    basis[:, 1::2], basis[:, 2::2] = np.cos(angles), np.sin(angles)
    found = np.full((len(values), COEFFICIENTS + 2), np.nan)
    # An overload that reads as infinite is beyond any range.
    found[:, LEAST], found[:, GREATEST] = np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)
    valid = np.isfinite(values)
    groups: dict[bytes, list[int]] = {}
    for row, mask in enumerate(valid):
        groups.setdefault(mask.tobytes(), []).append(row)
    for rows in groups.values():
        if not (mask := valid[rows[0]]).any():
            continue
        known, seen = values[rows][:, mask], basis[mask]
        gap = np.diff(turns[mask], append=turns[mask][0] + 1).max()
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
