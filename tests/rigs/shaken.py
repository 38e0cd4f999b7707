"""Structures with channels, whose own equations are simple enough to check a reference by."""

from math import cos, tanh, tau

from foldtrack import Plant
from foldtrack.sim.plants.duffing import Duffing
from foldtrack.sim.plants.shaker import Shaker


class Sensed(Shaker):
    """The sensor reads so many derivatives of the displacement, times a sign."""

    derivatives, sign = 0.0, 1.0

    def output(self, state):
        return self.sign * (*state[:2], self._acceleration(*state))[round(self.derivatives)]


class Joint(Shaker):
    """Coulomb friction, rounded off below the speed `creep`."""

    hardening, drag, friction, creep = 0.0, 0.0, 0.5, 0.02

    def restoring(self, x, v):
        return super().restoring(x, v) + self.friction * tanh(v / self.creep)


class Deaf(Shaker):
    def channels(self, state):
        return {"force": 0.0, "acceleration": 0.0}


class OnTable(Plant):
    """A mode on a sprung table, which it pushes back. The state is relative to the table."""

    natural, zeta, hardening, mass_ratio, absolute = 60.0, 0.005, 6e5, 0.2, 0.0

    def initial_state(self):
        return (0.0, 0.0, 0.0, 0.0, 0.0)

    def _accelerations(self, table, speed, x, v, volts):
        omega = tau * self.natural
        pull = omega * (2 * self.zeta * v + omega * x * (1 + self.hardening * x * x))
        base = 10 * volts - 60 * speed - 8000 * table + self.mass_ratio * pull
        return base, -pull - base

    def derivative(self, state, phase, command, disturbance):
        base, relative = self._accelerations(*state)
        lag = 2000 * (self.amplitude * cos(phase) + command - state[4])
        return (state[1], base, state[3], relative + disturbance, lag)

    def output(self, state):
        return state[2] + self.absolute * state[0]

    def channels(self, state):
        # Under the presets' names: "force" is the table's displacement.
        return {"force": state[0], "acceleration": self._accelerations(*state)[0]}


class Loaded(Duffing):
    """Its channel is the force of its linear spring, in newtons for a stiffness of 3 N/m."""

    def channels(self, state):
        return {"spring": 3 * state[0] + 1}


class Miswired(Shaker):
    """The force cell has a gain, and a range beyond which it clips."""

    cell_gain, cell_range = 1.0, 1e3

    def channels(self, state):
        values = super().channels(state)
        force = min(max(self.cell_gain * values["force"], -self.cell_range), self.cell_range)
        return {**values, "force": force}
