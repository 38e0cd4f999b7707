from collections.abc import Mapping, Sequence
from math import cos, tau
from typing import Any, ClassVar

from foldtrack.sim.plant import Plant, require_not_negative, require_positive


class Beam(Plant):
    """The first mode of a clamped beam, which hardens as it stretches, on a shaker.

    mass·(x'' + 2·damping_ratio·ω₀·x' + ω₀²·x·(1 + hardening·x²)) = F,   ω₀ = 2π·natural_frequency
    F' = 2π·bandwidth·(force_constant·(amplitude·cos ωt + command) − F)

    The forcing and the command are volts into one amplifier, whose `bandwidth` is in Hz, unlike
    that of `Shaker`. The state is x, x', F.
    """

    mass = 0.12
    natural_frequency = 38.0
    damping_ratio = 0.004
    hardening = 2.5e5
    force_constant = 1.5
    bandwidth = 300.0

    units: ClassVar[Mapping[str, str]] = {
        "amplitude": "V",
        "response": "m",
        "command": "V",
        "mass": "kg",
        "natural_frequency": "Hz",
        "hardening": "1/m²",
        "force_constant": "N/V",
        "bandwidth": "Hz",
    }
    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "forcing": {"amplitude": 0.04, "frequency": 35.0},
        "rig": {"resolution": 1e-7},
        "noise": {"sensor": 1e-6},
    }

    def check(self) -> None:
        require_positive(self, "mass", "natural_frequency", "bandwidth")
        require_not_negative(self, "damping_ratio")

    def initial_state(self) -> Sequence[float]:
        return (0.0, 0.0, 0.0)

    def longest_step(self) -> float:
        # The integration must add far less damping than the beam has.
        return min(super().longest_step(), 0.02 / self.natural_frequency, 0.2 / self.bandwidth)

    def channels(self, state: Sequence[float]) -> Mapping[str, float]:
        return {"force": state[2], "acceleration": self.derivative(state, 0.0, 0.0, 0.0)[1]}

    def derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        x, v, force = state
        omega = tau * self.natural_frequency
        restoring = omega * (2 * self.damping_ratio * v + omega * x * (1 + self.hardening * x * x))
        wanted = self.force_constant * (self.amplitude * cos(phase) + command)
        lag = tau * self.bandwidth * (wanted - force)
        return (v, force / self.mass - restoring + disturbance, lag)
