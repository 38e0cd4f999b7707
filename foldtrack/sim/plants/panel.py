from collections.abc import Mapping, Sequence
from math import cos, tau
from typing import Any, ClassVar

from foldtrack.sim.plant import Plant, require_positive


class Panel(Plant):
    """Two modes of a clamped panel on an electrodynamic shaker, with two accelerometers.

    qᵢ'' + 2·dampingᵢ·ωᵢ·qᵢ' + ωᵢ²·qᵢ·(1 + hardeningᵢ·qᵢ²) + dragᵢ·qᵢ'·|qᵢ'| = force/massᵢ
    force = push·volts − armature·x'' − braking·x' − suspension·x
    volts' = bandwidth·(amplitude·cos ωt + command − volts)

    The shaker moves by x = q₁ + q₂, and the response is x''. The channel `edge` reads
    edge₁·q₁'' + edge₂·q₂''. The shaker is that of `Shaker`, with its constants combined.
    """

    frequency1, frequency2 = 60.0, 145.0
    damping1, damping2 = 0.004, 0.005
    mass1, mass2 = 5.0, 4.0
    hardening1, hardening2 = 2e6, -3e7
    drag1, drag2 = 0.0, 40.0
    edge1, edge2 = 0.6, -1.4
    push, armature, braking, suspension = 3.39, 0.057, 44.5, 9932.0
    bandwidth = 3000.0

    units: ClassVar[Mapping[str, str]] = {
        "amplitude": "V",
        "response": "m/s²",
        "command": "V",
        "push": "N/V",
        "armature": "kg",
        "braking": "N·s/m",
        "suspension": "N/m",
        "bandwidth": "1/s",
    } | {
        f"{name}{mode}": unit
        for name, unit in {
            "frequency": "Hz",
            "mass": "kg",
            "hardening": "1/m²",
            "drag": "1/m",
        }.items()
        for mode in (1, 2)
    }
    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {"noise": {"sensor": 0.05}}

    def check(self) -> None:
        require_positive(self, "frequency1", "frequency2", "mass1", "mass2", "bandwidth")

    def initial_state(self) -> Sequence[float]:
        return (0.0,) * 5

    def longest_step(self) -> float:
        fastest = max(self.frequency1, self.frequency2)
        return min(super().longest_step(), 0.04 / fastest, 1 / self.bandwidth)

    def _solved(self, state: Sequence[float]) -> tuple[float, float, float]:
        """The force, and the acceleration of each mode."""
        q1, q2, v1, v2, volts = state
        w1, w2 = tau * self.frequency1, tau * self.frequency2
        own1 = w1 * w1 * q1 * (1 + self.hardening1 * q1 * q1)
        own2 = w2 * w2 * q2 * (1 + self.hardening2 * q2 * q2)
        own1 += v1 * (2 * self.damping1 * w1 + self.drag1 * abs(v1))
        own2 += v2 * (2 * self.damping2 * w2 + self.drag2 * abs(v2))
        force = self.push * volts - self.braking * (v1 + v2) - self.suspension * (q1 + q2)
        force += self.armature * (own1 + own2)
        force /= 1 + self.armature * (1 / self.mass1 + 1 / self.mass2)
        return force, force / self.mass1 - own1, force / self.mass2 - own2

    def derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        _, first, second = self._solved(state)
        lag = self.bandwidth * (self.amplitude * cos(phase) + command - state[4])
        return (state[2], state[3], first + disturbance, second + disturbance, lag)

    def output(self, state: Sequence[float]) -> float:
        return sum(self._solved(state)[1:])

    def channels(self, state: Sequence[float]) -> Mapping[str, float]:
        force, first, second = self._solved(state)
        return {"force": force, "edge": self.edge1 * first + self.edge2 * second}
