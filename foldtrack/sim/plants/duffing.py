from collections.abc import Mapping
from math import cos, sqrt
from typing import Any, ClassVar

from foldtrack.sim.plant import require_not_negative
from foldtrack.sim.plants.oscillator import Oscillator


class Duffing(Oscillator):
    """x'' + damping·x' + stiffness·x + cubic·x³ = load + amplitude·cos ωt + input_gain·command"""

    damping = 0.1
    stiffness = 1.0
    cubic = 0.04
    load = 0.0
    input_gain = 1.0

    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "forcing": {"amplitude": 1.0, "frequency": 0.1114},
        "noise": {"sensor": 0.01},
        "control": {"gain": 0.4, "derivative_time": 1.5, "relaxation": 0.25},
        "continuation": {"parameter": "frequency", "response_scale": 2.0, "step": 0.25},
        "limits": {"command": 10.0},
    }

    def check(self) -> None:
        require_not_negative(self, "damping")

    def longest_step(self) -> float:
        # A slow forcing must not make the step long for the plant's own motion.
        return min(super().longest_step(), 0.15 / sqrt(abs(self.stiffness) or 1.0))

    def acceleration(self, position: float, velocity: float, phase: float, command: float) -> float:
        force = self.load + self.amplitude * cos(phase) + self.input_gain * command
        spring = (self.stiffness + self.cubic * position * position) * position
        return force - spring - self.damping * velocity
