"""Which arm of a crossing branch is "up"."""

import math

import numpy as np

from foldtrack.methods.arrays import Array, length

# The share of a direction from which its mean decides.
_BY_THE_MEAN = 0.3


def upward(response: Array) -> float:
    """+1 if this change of the response's series is the arm "up", and else −1.

    That goes by the mean if it has a clear share, and otherwise by the largest coefficient.
    """
    clear = abs(response[0]) > _BY_THE_MEAN * length(response)
    return math.copysign(1.0, response[0] if clear else response[np.argmax(abs(response))])
