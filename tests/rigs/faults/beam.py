from math import cos, tau

from foldtrack import Plant


class Rig(Plant):
    """One hardening mode at 46 Hz with 1% damping, in SI; drive in m/s^2."""

    f0 = 46.0
    zeta = 0.01
    hardening = 2.0e6  # 1/m^2

    def initial_state(self):
        return (0.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v = state
        w = tau * self.f0
        return (
            v,
            self.amplitude * cos(phase)
            + command
            + disturbance
            - 2 * self.zeta * w * v
            - w * w * x * (1 + self.hardening * x * x),
        )
