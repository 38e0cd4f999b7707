from math import cos

from foldtrack import Plant

OMEGA = (148.67, 931.7, 2608.77)  # rad/s
TIP = (1.9333, -1.9333, 1.9333)  # mass-normalised shapes, 1/sqrt(kg)
DRIVE = (1.9333, -1.9333, 1.9333)


class Rig(Plant):
    """Steel cantilever 700 x 14 x 14 mm with a cubic spring at the tip; three modes.

    The force, in N, and the laser are at the tip. The constants are those of NLvib's example 9.
    """

    zeta = 0.01
    cubic = 6e9

    def initial_state(self):
        return (0.0,) * 6

    def output(self, state):
        return TIP[0] * state[0] + TIP[1] * state[1] + TIP[2] * state[2]

    def derivative(self, state, phase, command, disturbance):
        spring = self.cubic * self.output(state) ** 3
        force = self.amplitude * cos(phase) + command + disturbance
        return (
            *state[3:],
            *[
                DRIVE[i] * force
                - TIP[i] * spring
                - OMEGA[i] * (OMEGA[i] * state[i] + 2 * self.zeta * state[3 + i])
                for i in range(3)
            ],
        )

    def longest_step(self):
        return 2e-4
