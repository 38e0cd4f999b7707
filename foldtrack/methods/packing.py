"""Arrays as messages carry them."""

import numpy as np
from numpy.typing import ArrayLike

from foldtrack.methods.arrays import Array
from foldtrack.protocols.messages import Vector


def pack(waveform: ArrayLike) -> bytes:
    """A waveform as messages carry it."""
    return np.asarray(waveform, dtype="<f4").tobytes()


def unpack(waveform: bytes) -> Array:
    return np.frombuffer(waveform, dtype="<f4").astype(float)


def vector(values: Array) -> Vector:
    """An array as messages carry it."""
    return tuple(values.tolist())
