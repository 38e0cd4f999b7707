from collections.abc import Sequence

from foldtrack.sim.plant import Plant


class Oscillator(Plant):
    """A plant of one degree of freedom. Its step avoids lists, which dominate the cost."""

    def acceleration(self, position: float, velocity: float, phase: float, command: float) -> float:
        raise NotImplementedError

    def initial_state(self) -> Sequence[float]:
        return (0.0, 0.0)

    def derivative(
        self, state: Sequence[float], phase: float, command: float, disturbance: float
    ) -> Sequence[float]:
        return (state[1], self.acceleration(state[0], state[1], phase, command) + disturbance)

    def advance(
        self, state: Sequence[float], phase: float, step: float, command: float, disturbance: float
    ) -> Sequence[float]:
        accelerate = self.acceleration
        x, v1 = state
        half = step / 2
        turn = self.omega * half
        a1 = accelerate(x, v1, phase, command) + disturbance
        v2 = v1 + half * a1
        a2 = accelerate(x + half * v1, v2, phase + turn, command) + disturbance
        v3 = v1 + half * a2
        a3 = accelerate(x + half * v2, v3, phase + turn, command) + disturbance
        v4 = v1 + step * a3
        a4 = accelerate(x + step * v3, v4, phase + 2 * turn, command) + disturbance
        sixth = step / 6
        return (x + sixth * (v1 + 2 * (v2 + v3) + v4), v1 + sixth * (a1 + 2 * (a2 + a3) + a4))
