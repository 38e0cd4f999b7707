"""What the rig's equation leaves out: the kinds of noise in a record, and their covariances.

The sensor's noise enters through the equation's own slopes. On a lightly damped rig those differ a
hundredfold between amplitude and phase, and so do the errors of a point.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.continuation.local_model.observations import MAINS, Observation
from foldtrack.methods.continuation.local_model.terms import KNOWN, OPEN, Term

#: Noise that is alike in the real and the imaginary part, in the order of `noise_of`.
CIRCULAR = (
    Term("random forces", 1e-4),
    Term("an inertia that differs from its neighbours'", 0.01),
    Term("other modes that the transient stirs", 0.01),
    Term("other modes that ring on, and pass for a quick transient", 0.1),
    Term("the jolt of a new parameter, in the first window", 1e-4),
    Term("the curvature of the effort within a window", 1.0),
    Term("a push W that is not quite as learnt", 0.02, weight=KNOWN),
)
#: Noise in the sensor's reading.
DIRECTED = (
    Term("white noise, over what the record's own samples show", 1.0, weight=8.0),
    Term("a zero that wanders, in a period", 1e-6, weight=OPEN / 5),
    *(Term(f"hum at {frequency:g} Hz", 1e-5, weight=OPEN / 5) for frequency in MAINS),
)
# Seconds for which the mains keep their phase, as their frequency strays by less than 0.1 Hz.
COHERENCE = 2.0


class RecordNoise(NamedTuple):
    """In one harmonic of one record. A part is the real or the imaginary one."""

    circular: Phasors  # [kind, window, window]
    white: Array  # [part, window, part, window]
    hum: Array  # [frequency, part, window, cosine or sine]: the effect on the effort
    time: float


def noise_of(observation: Observation, harmonic: int, slopes: Phasors, rows: slice) -> RecordNoise:
    """`slopes` is [order of the derivative, part]: how the effort follows this harmonic."""
    envelopes, left = observation.motions.envelopes[rows], observation.motions.remainder[rows]
    overlaps = observation.overlaps[..., rows, rows]
    rate = envelopes[:, 1, harmonic]
    moving = np.sum(abs(envelopes[:, 1:]) ** 2, axis=(1, 2))
    circular = [
        overlaps[0, 0],
        np.outer(rate, rate.conj()),
        np.diag(moving),
        np.diag(abs(envelopes[:, 2, harmonic]) ** 2),
        np.diag(np.arange(len(observation.efforts))[rows] == 0),
        np.outer(moving, moving),
        np.outer(left, left.conj()),
    ]
    width = slopes.shape[1]

    def parts(values: Phasors) -> Array:
        return np.stack([values.real, values.imag][:width])

    real = parts(slopes)
    white = width * observation.noise**2 * np.einsum("pax,qbx,abij->piqj", real, real, overlaps)
    # Motion that the windows do not see still shifts the effort, as far as that is curved.
    size, unrest = observation.settled[harmonic], observation.unrest
    shift = slopes[0, 0] * unrest**2
    if harmonic:
        shear = (slopes[0, 0] + 1j * slopes[0, 1]) * np.exp(-1j * np.angle(size))
        shift = shear * unrest**2 / max(abs(size), unrest, 1e-12)
    white += np.outer(parts(shift), parts(shift))[:, None, :, None]
    tones = parts(observation.hum[:, rows, :, harmonic, None] * np.array([1, 1j]))
    hum = np.einsum("pax,xfiac->fpic", real, tones)
    return RecordNoise(np.array(circular), white, hum, observation.time)


def covariances(noises: Sequence[RecordNoise], wanders: float = 0.0) -> tuple[Phasors, Array]:
    """Of all the records' windows, for each kind in `CIRCULAR`, and in `DIRECTED` in real form.

    A mean that `wanders` has that many periods in a second. Its zero is that of the last record.
    """
    counts = [noise.circular.shape[1] for noise in noises]
    count, width = sum(counts), len(noises[0].white)
    circular = np.zeros((len(CIRCULAR), count, count), complex)
    white = np.zeros((width, count, width, count))
    for noise, end, size in zip(noises, np.cumsum(counts), counts, strict=True):
        rows = slice(end - size, end)
        circular[:, rows, rows], white[:, rows, :, rows] = noise.circular, noise.white
    effects = np.concatenate([noise.hum for noise in noises], axis=2).reshape(len(MAINS), -1, 2)
    times = np.repeat([noise.time for noise in noises], counts) / COHERENCE
    coherence = np.tile(np.exp(-(np.subtract.outer(times, times) ** 2) / 2), (width, width))
    hum = effects @ effects.transpose(0, 2, 1) * coherence
    ages = np.tile(times[-1] - times, width) * COHERENCE * wanders
    return circular, np.array([white.reshape(coherence.shape), np.minimum.outer(ages, ages), *hum])
