from collections.abc import Mapping
from math import sin
from typing import Any, ClassVar

from foldtrack.sim.plant import require_not_negative, require_positive
from foldtrack.sim.plants.oscillator import Oscillator


class Pendulum(Oscillator):
    """θ'' + damping·θ' + (gravity + ω²·amplitude·sin ωt)/length · sin θ = command/length"""

    length = 0.28
    damping = 0.15
    gravity = 9.81
    actuation = "torque"

    units: ClassVar[Mapping[str, str]] = {
        "amplitude": "m",
        "response": "rad",
        "command": "m/s²",
        "length": "m",
        "damping": "1/s",
        "gravity": "m/s²",
    }
    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        "forcing": {"amplitude": 0.02, "frequency": 3.0},
        "rig": {"winding": 1},
        "noise": {"disturbance": 0.0036, "encoder_counts": 65536},
        "control": {"gain": 3.0, "derivative_time": 0.5, "harmonics": 0},
        "start": {"spin_up": True, "mean": -2.0, "gain": 3.0, "derivative_time": 0.5},
        "continuation": {"direction": "down", "step": 0.14},
        "limits": {"amplitude": [0.0, 0.1], "frequency": [0.5, 50.0], "command": 20.0},
    }

    def check(self) -> None:
        require_positive(self, "length")
        require_not_negative(self, "damping")

    def acceleration(self, position: float, velocity: float, phase: float, command: float) -> float:
        weight = self.gravity + self.omega * self.omega * self.amplitude * sin(phase)
        return (command - weight * sin(position)) / self.length - self.damping * velocity
