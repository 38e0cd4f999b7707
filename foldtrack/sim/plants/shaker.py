from collections.abc import Mapping, Sequence
from math import cos, tau
from typing import Any, ClassVar

from foldtrack.sim.plant import Plant, require_not_negative, require_positive


class Shaker(Plant):
    """One mode of a structure on an electrodynamic shaker, through a force cell.

    force = mass·(x'' + 2·linear_damping·ω₀·x' + ω₀²·x·(1 + hardening·x²)) + drag·x'·|x'|
    force = coil·(volts − coil·x')/resistance − armature·x'' − viscous·x' − suspension·x
    volts' = bandwidth·(amplitude·cos ωt + command − volts)

    The shaker has the constants that NLtest gives for a Brüel & Kjær 4809. It damps the mode
    fifteen times more than the structure does. The amplifier's `bandwidth` is in 1/s, unlike that
    of `Beam`. The state is x, x' and the volts.
    """

    mass = 2.0
    natural_frequency = 60.0
    linear_damping = 0.002
    hardening = 6e5
    drag = 15.0
    armature = 0.057
    suspension = 9932.0
    viscous = 21.51
    resistance = 2.0
    coil = 6.78
    bandwidth = 3000.0

    units: ClassVar[Mapping[str, str]] = {
        "amplitude": "V",
        "response": "m",
        "command": "V",
        "mass": "kg",
        "natural_frequency": "Hz",
        "hardening": "1/m²",
        "drag": "kg/m",
        "armature": "kg",
        "suspension": "N/m",
        "viscous": "N·s/m",
        "resistance": "Ω",
        "coil": "N/A",
        "bandwidth": "1/s",
    }
    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "forcing": {"amplitude": 1.0, "frequency": 57.0},
        "noise": {"sensor": 1e-6},
    }

    def check(self) -> None:
        require_positive(self, "mass", "natural_frequency", "resistance", "bandwidth")
        require_not_negative(self, "armature")

    def initial_state(self) -> Sequence[float]:
        return (0.0, 0.0, 0.0)

    def longest_step(self) -> float:
        return min(super().longest_step(), 0.02 / self.natural_frequency, 1 / self.bandwidth)

    def restoring(self, x: float, v: float) -> float:
        """The force that the structure takes, but for its inertia."""
        omega = tau * self.natural_frequency
        own = 2 * self.linear_damping * v + omega * x * (1 + self.hardening * x * x)
        return self.mass * omega * own + self.drag * v * abs(v)

    def _acceleration(self, x: float, v: float, volts: float) -> float:
        current = (volts - self.coil * v) / self.resistance
        push = self.coil * current - self.viscous * v - self.suspension * x
        return (push - self.restoring(x, v)) / (self.mass + self.armature)

    def channels(self, state: Sequence[float]) -> Mapping[str, float]:
        acceleration = self._acceleration(*state)
        force = self.mass * acceleration + self.restoring(state[0], state[1])
        return {"force": force, "acceleration": acceleration}

    def derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        wanted = self.amplitude * cos(phase) + command
        lag = self.bandwidth * (wanted - state[2])
        return (state[1], self._acceleration(*state) + disturbance, lag)
