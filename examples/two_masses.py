"""A plant of your own: `foldtrack run examples/two_masses.toml`."""

from math import cos

from foldtrack import Plant


class TwoMasses(Plant):
    """A unit mass on a hardening spring carries a second mass. The first is driven and measured."""

    mass = 0.5
    coupling = 2.0
    cubic = 0.05
    damping = 0.08

    def initial_state(self):
        return (0.0, 0.0, 0.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v, y, w = state
        pull = self.coupling * (y - x) + self.damping * (w - v)
        force = self.amplitude * cos(phase) + command + pull - x - self.cubic * x**3
        return (v, force - self.damping * v + disturbance, w, -pull / self.mass)
