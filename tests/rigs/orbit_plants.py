"""Rigs with orbits that a sweep from rest never meets. Most have them in closed form."""

from math import cos, pi, sin, sqrt, tau

from foldtrack import Plant
from foldtrack.sim.plants.wing import Wing


class SlowWind(Wing):
    """The tunnel follows `setting` with a lag."""

    setting, lag = 18.5, 10.0

    def initial_state(self):
        return (*super().initial_state(), self.setting)

    def derivative(self, state, phase, command, disturbance):
        self.wind = state[-1]
        rates = super().derivative(state[:-1], phase, command, disturbance)
        return (*rates, (self.setting - state[-1]) / self.lag)


class Island(Plant):
    """A mode at 1 Hz whose damping dips at large speeds, which detaches part of its response."""

    drive = 1.0

    def initial_state(self):
        return (0.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        speed = state[1] / tau
        drag = 0.1 * speed - 0.22 * speed**3 + 0.14 * speed**5
        force = self.drive * self.amplitude * cos(phase) + command - state[0] - drag
        return (state[1], tau**2 * force + disturbance)


class Cycle(Plant):
    """The normal form of a Hopf point at load = 0, with z = (x + i·y)/size:

    z' = ω·z·(load + subcritical·|z|² − saturation·|z|⁴ + i·(1 + shear·|z|²))
    """

    load, subcritical, saturation, shear = 0.03, 0.1, 0.1, 0.05
    natural, size, start, drive, angle, offset = 7.0, 2e-3, 0.1, 1.0, 0.0, 0.0

    def initial_state(self):
        return (self.start, 0.0)

    def derivative(self, state, phase, command, disturbance):
        z = complex(*state)
        square = abs(z) ** 2
        growth = self.load + square * (self.subcritical - self.saturation * square)
        rate = z * complex(growth, 1 + self.shear * square) - 1j * self.drive * command
        return (tau * self.natural * rate.real, tau * self.natural * rate.imag + disturbance)

    def output(self, state):
        return self.offset + self.size * (state[0] * cos(self.angle) + state[1] * sin(self.angle))

    @classmethod
    def truth(cls, square, **constants):
        """The load, the amplitude, the stability and the frequency of the cycle with this |z|²."""
        own = type("Own", (cls,), constants)
        load = square * (own.saturation * square - own.subcritical)
        stable = 2 * own.saturation * square > own.subcritical
        return load, own.size * sqrt(square), stable, own.natural * (1 + own.shear * square)


class Relaxing(Plant):
    """Van der Pol's oscillator at 0.5 Hz, whose cycle turns square as `load` grows."""

    load = 0.8

    def initial_state(self):
        return (0.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v = state
        return (pi * v, pi * ((self.load - x * x) * v - x + command) + disturbance)


class Strut(Plant):
    """x'' + 0.6·x' = (load − 1)·x + skew·x² − x³, in units of 1/2π s. It buckles at a load of 1."""

    load, skew = 0.3, 0.0

    def initial_state(self):
        return (0.0, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v = state
        force = x * (self.load - 1 + x * (self.skew - x)) - 0.6 * v + command
        return (tau * v, tau * force + disturbance)


class Thirds(Plant):
    """x'' + 0.05·x' + x + x³ = amplitude·cos ωt. It starts near an orbit of three periods."""

    start = 0.47

    def initial_state(self):
        return (self.start, 0.0)

    def derivative(self, state, phase, command, disturbance):
        x, v = state
        return (v, self.amplitude * cos(phase) + command + disturbance - 0.05 * v - x - x**3)
