import math

from foldtrack.methods.control.laws.base import Law
from foldtrack.protocols.campaign import Control


class Washout(Law):
    """A washout filter: τ·d' = φ − d,  u = φ − d. It vanishes on equilibria only."""

    steerable = False
    on_devices = True

    def __init__(self, control: Control, samples: int, latency: int = 0) -> None:
        super().__init__(control, samples)
        self._rate = -math.expm1(-1 / (control.washout_periods * samples))
        self._filtered = 0.0

    def error(self, slot: int, response: float, reference: float, engaged: bool) -> float:
        error = response - self._filtered
        self._filtered += error * (self._rate if engaged else 1.0)
        return error
