from collections.abc import Mapping, Sequence
from math import cos, pi, sin, tanh
from typing import Any, ClassVar

from foldtrack.sim.plant import Plant, require_positive
from foldtrack.sim.plants.pendulum import Pendulum


class PivotPendulum(Pendulum):
    """The pendulum with its control added to the pivot's vertical motion, as a displacement z.

    θ'' + damping·θ' + (gravity + ω²·amplitude·sin ωt + z'')/length · sin θ = 0

    Lifting the pivot gives a torque in proportion to −sin θ, so the drive modulates the command
    with the angle. It also pulls the pivot back to the centre, and yields softly at the ends:

    w'' + 2ω·w' + ω²·w = 4·command·cos θ,   z = stroke·tanh(w/stroke)

    On a rotation that gives w'' = −2·command·sin θ, which over a turn is the torque that
    `Pendulum` gets from the same command. The state is θ, θ', w, w'.
    """

    actuation = "pivot"
    stroke = 0.01

    units: ClassVar[Mapping[str, str]] = {**Pendulum.units, "stroke": "m"}
    defaults: ClassVar[Mapping[str, Mapping[str, Any]]] = {
        **Pendulum.defaults,
        "control": {**Pendulum.defaults["control"], "gain": 4.0},
        # Near where the hand leaves it, so that capturing it takes little of the stroke.
        "start": {**Pendulum.defaults["start"], "mean": -1.8},
    }

    advance = Plant.advance  # the quick step of an `Oscillator` knows two variables only

    def check(self) -> None:
        super().check()
        require_positive(self, "stroke")

    def initial_state(self) -> Sequence[float]:
        """Spun by hand: level, on its way down, and keeping time with the forcing."""
        return (-pi / 2, self.omega, 0.0, 0.0)

    def displacement(self, state: Sequence[float]) -> float:
        """z: what the control adds to the pivot's height, in m."""
        return self.stroke * tanh(state[2] / self.stroke)

    def derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        angle, speed, travel, rate = state
        push = 4 * command * cos(angle) - self.omega * (2 * rate + self.omega * travel)
        used = self.displacement(state) / self.stroke
        lift = (1 - used * used) * (push - 2 * used * rate * rate / self.stroke)  # z''
        torque = -lift * sin(angle)
        return (speed, self.acceleration(angle, speed, phase, torque) + disturbance, rate, push)
