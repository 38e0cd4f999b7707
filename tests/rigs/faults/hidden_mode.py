from math import cos, tau

from foldtrack import Plant


class Rig(Plant):
    """A hardening mode at 20 Hz, and a very lightly damped one above the band that is probed."""

    ratio = 17.3
    reach = -30.0

    def initial_state(self):
        return (0.0, 0.0, 0.0, 0.0)

    def output(self, state):
        return state[0] + state[2]

    def derivative(self, state, phase, command, disturbance):
        x, v, y, w = state
        force, omega = self.amplitude * cos(phase) + command, tau * 20
        first = force - 0.02 * v - x - 0.4 * x**3
        second = self.reach * force - self.ratio * (0.0004 * w + self.ratio * y)
        return (omega * v, omega * first, omega * w, omega * second)

    def longest_step(self):
        return 1e-4
