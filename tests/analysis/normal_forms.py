"""Plants whose bifurcations are known exactly. Each is continued in `level`."""

from math import cos, sin, sqrt, tau

from foldtrack import Plant, load_campaign
from foldtrack.sim.plants.pendulum import Pendulum

CRITICAL = 0.3137


def campaign_of(name, overrides=None):
    tables = {"plant.model": f"{__file__}:{name}"}
    return load_campaign(__file__.replace(".py", ".toml"), tables | (overrides or {}))


class Line(Plant):
    level = 0.1

    def initial_state(self):
        return (0.01,)

    def derivative(self, state, phase, command, disturbance):
        return (self.rate(state[0], self.level - CRITICAL) + command,)


class Pitchfork(Line):
    def rate(self, x, excess):
        return excess * x - x**3


class CurvedTranscritical(Line):
    """The branch x = level² is crossed by another."""

    def rate(self, x, excess):
        away = x - self.level**2
        return away * (excess - away)


class Circle(Line):
    def rate(self, x, excess):
        return 0.09 - (x + 0.1) ** 2 - excess**2


class Fragile(Line):
    def rate(self, x, excess):
        return 0 * sqrt(-excess) - x


class Runaway(Line):
    def rate(self, x, excess):
        return 1 + x * x


class Misshapen(Pitchfork):
    def initial_state(self):
        return (0.0, 0.0)


class Rough(Line):
    """A jump in the forcing, which no integration step meets."""

    def derivative(self, state, phase, command, disturbance):
        return ((phase % tau < 1) - state[0],)


class Plane(Line):
    def initial_state(self):
        return (0.01, 0.0)

    def derivative(self, state, phase, command, disturbance):
        (a, b), (c, d) = self.matrix(phase, self.level - CRITICAL)
        x, y = state
        return (a * x + b * y + command, c * x + d * y)


class Hopf(Plane):
    def matrix(self, phase, excess):
        return (excess, -1.0), (1.0, excess)


class Flip(Plane):
    """A saddle whose axes make half a turn each period: multipliers −exp(excess·T), −exp(−T)."""

    def matrix(self, phase, excess):
        mean, half, spin = (excess - 1) / 2, (excess + 1) / 2, self.omega / 2
        along, across = half * cos(phase), half * sin(phase)
        return (mean + along, across - spin), (across + spin, mean - along)


class NeutralSaddle(Plane):
    """The multipliers' product passes 1, but they are real."""

    def initial_state(self):
        return (0.0, 0.0)

    def matrix(self, phase, excess):
        return (1 + excess, 0.0), (0.0, -1.0)


class Undamped(Plane):
    def matrix(self, phase, excess):
        return (0.0, -1.0), (1.0 + excess, 0.0)


class PendulumInDegrees(Pendulum):
    """The state is the speed in turns a second, and then the angle in degrees."""

    advance = Plant.advance

    def output(self, state):
        return state[1] * tau / 360

    def derivative(self, state, phase, command, disturbance):
        acceleration = self.acceleration(self.output(state), state[0] * tau, phase, command)
        return (acceleration / tau, state[0] * 360)
