"""Plants whose bifurcations are known exactly. Each is continued in `level`."""

from math import cos, sin, sqrt, tau

from foldtrack import Plant, load_campaign
from foldtrack.sim.plants.duffing import Duffing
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


class SwingingPitchfork(Pitchfork):
    """The response is x·(cos ωt − 0.2), so its mean is small, and opposes its fundamental."""

    def initial_state(self):
        return (0.01, 0.0)

    def output(self, state):
        return state[1] - 0.2 * state[0]

    def derivative(self, state, phase, command, disturbance):
        x, y = state
        swing = x * (cos(phase) - self.omega * sin(phase)) - y
        return (*super().derivative(state, phase, command, disturbance), swing)


class CurvedTranscritical(Line):
    """The branch x = level² is crossed by another."""

    def rate(self, x, excess):
        away = x - self.level**2
        return away * (excess - away)


class StraightTranscritical(Line):
    """The branch x = 0 is crossed by x = −excess."""

    def rate(self, x, excess):
        return x * (excess + x)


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


class Bautin(Line):
    """r' = r·(excess + r² − r⁴) and θ' = 2 + r², about x = level. It folds at excess = −1/4."""

    def initial_state(self):
        return (self.level, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, y = state[0] - self.level, state[1]
        square = x * x + y * y
        growth, spin = self.level - CRITICAL + square - square**2, 2 + square
        return (growth * x - spin * y + command, spin * x + growth * y)


class Roessler(Plant):
    """Its cycle doubles at a level of 2.8324, and again at 3.8374."""

    level = 2.5

    def initial_state(self):
        return (1.0, 1.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, y, z = state
        return (command - y - z, x + 0.2 * y, 0.2 + z * (x - self.level))


class Subharmonic(Duffing):
    """It starts near an orbit of three periods."""

    cubic = 1.0

    def initial_state(self):
        return (0.7, 0.5)

    def channels(self, state):
        return {"position": state[0]}


class Island(Plant):
    """An oscillator at 1 Hz whose damping dips at large speeds, which makes an isola."""

    def initial_state(self):
        return (0.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v = state[0], state[1] / tau
        drag = 0.1 * v - 0.22 * v**3 + 0.14 * v**5
        return (state[1], tau**2 * (self.amplitude * cos(phase) + command - x - drag))


class PendulumInDegrees(Pendulum):
    """The state is the speed in turns a second, and then the angle in degrees."""

    advance = Plant.advance

    def output(self, state):
        return state[1] * tau / 360

    def derivative(self, state, phase, command, disturbance):
        acceleration = self.acceleration(self.output(state), state[0] * tau, phase, command)
        return (acceleration / tau, state[0] * 360)
