from math import cos

from foldtrack import Plant


class Rig(Plant):
    """A Duffing oscillator that brings no control settings with it."""

    damping = 0.05
    cubic = 0.1

    def initial_state(self):
        return (0.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v = state
        force = self.amplitude * cos(phase) + command + disturbance
        return (v, force - self.damping * v - x - self.cubic * x**3)
