from foldtrack.methods.control.laws.base import Law
from foldtrack.protocols.campaign import Control


class Pyragas(Law):
    """Time-delayed feedback: classical for R = 1, extended below.

    d(t) = (1 − R)·d(t − T) + R·φ(t − T),  u = φ − d
    """

    steerable = False
    on_devices = True

    def __init__(self, control: Control, samples: int, latency: int = 0) -> None:
        super().__init__(control, samples)
        self._delayed = [0.0] * samples

    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        error = response - self._delayed[slot]
        self._delayed[slot] += error * (self._control.relaxation if engaged else 1.0)
        return error
