"""Structures as a vibration lab has them: volts in, SI units out.

The equations are in the time τ = 2π·natural·t, with displacements in units of `size`.
"""

from math import cos, exp, log1p, sin, tanh, tau

from foldtrack import Plant

ROUNDING = 0.02  # of a stop's corner, and of friction's step


def ramp(depth):
    """max(depth, 0), rounded."""
    return depth if depth > 30 * ROUNDING else ROUNDING * log1p(exp(depth / ROUNDING))


class Structure(Plant):
    """One mode with a nonlinear force g, behind an amplifier with a first-order lag.

    x'' + 2·zeta·x' + x + g(x, x') = f
    f' = bandwidth·(drive·(amplitude·cos ωt + command) − f)
    """

    natural = 20.0  # Hz
    size = 1e-3  # m
    drive = 0.05  # static displacement for a volt, in sizes
    bandwidth = 8.0
    zeta = 0.02
    quadratic = 0.0
    cubic = 0.0
    quintic = 0.0
    gap = 0.5
    contact = 0.0  # stiffness of a stop beyond the gap, on one side
    play = 0.0  # stiffness that is missing within the gap, on both sides
    friction = 0.0
    drag = 0.0
    sensor = "displacement"  # or "velocity", "acceleration"
    offset = 0.0  # the sensor's reading at rest

    def initial_state(self):
        return (0.0, 0.0, 0.0)

    def nonlinear_force(self, x, v):
        force = x * x * (self.quadratic + x * (self.cubic + x * x * self.quintic))
        if self.contact:
            force += self.contact * ramp(x - self.gap)
        if self.play:
            force -= self.play * (x - ramp(x - self.gap) + ramp(-x - self.gap))
        if self.friction:
            force += self.friction * tanh(v / ROUNDING)
        if self.drag:
            force += self.drag * v * abs(v)
        return force

    def inputs(self, phase, command):
        """What enters the amplifier, and the force that passes it by."""
        return self.drive * (self.amplitude * cos(phase) + command), 0.0

    def advance(self, state, phase, step, command, disturbance):
        """The Runge-Kutta step without lists, which would dominate the cost."""
        w = tau * self.natural
        g, damping, rate = self.nonlinear_force, 2 * self.zeta, self.bandwidth
        h, turn, shake = w * step, self.omega * step, disturbance / (w * w * self.size)
        half, sixth = h / 2, h / 6
        u1, d1 = self.inputs(phase, command)
        u2, d2 = self.inputs(phase + turn / 2, command)
        u4, d4 = self.inputs(phase + turn, command)
        x1, v1, f1 = state
        a1, r1 = f1 + d1 + shake - x1 - damping * v1 - g(x1, v1), rate * (u1 - f1)
        x2, v2, f2 = x1 + half * v1, v1 + half * a1, f1 + half * r1
        a2, r2 = f2 + d2 + shake - x2 - damping * v2 - g(x2, v2), rate * (u2 - f2)
        x3, v3, f3 = x1 + half * v2, v1 + half * a2, f1 + half * r2
        a3, r3 = f3 + d2 + shake - x3 - damping * v3 - g(x3, v3), rate * (u2 - f3)
        x4, v4, f4 = x1 + h * v3, v1 + h * a3, f1 + h * r3
        a4, r4 = f4 + d4 + shake - x4 - damping * v4 - g(x4, v4), rate * (u4 - f4)
        return (
            x1 + sixth * (v1 + 2 * (v2 + v3) + v4),
            v1 + sixth * (a1 + 2 * (a2 + a3) + a4),
            f1 + sixth * (r1 + 2 * (r2 + r3) + r4),
        )

    def output(self, state):
        x, v, f = state
        if self.sensor == "displacement":
            return self.offset + self.size * x
        w = tau * self.natural
        if self.sensor == "velocity":
            return self.offset + self.size * w * v
        acceleration = f - x - 2 * self.zeta * v - self.nonlinear_force(x, v)
        return self.offset + self.size * w * w * acceleration

    def longest_step(self):
        """Short enough for the integration's error to vanish in the noise."""
        steps = 256 if self.friction or self.contact or self.play else 128
        return 1 / (steps * max(self.frequency, 0.7 * self.natural))


class Humming(Structure):
    """The sensor picks up the mains. The last state is the mains' phase, if there is hum."""

    hum = 0.0  # in the sensor's units
    mains = 50.0  # Hz

    def initial_state(self):
        return (0.0, 0.0, 0.0, 1.0) if self.hum else (0.0, 0.0, 0.0)

    def advance(self, state, phase, step, command, disturbance):
        moved = super().advance(state[:3], phase, step, command, disturbance)
        return (*moved, state[3] + tau * self.mains * step) if self.hum else moved

    def output(self, state):
        return super().output(state[:3]) + self.hum * sin(state[-1])


class Wandering(Structure):
    """The disturbance also moves the sensor's zero, which creeps back over 80 periods."""

    wander = 0.0

    def initial_state(self):
        return (0.0,) * 4

    def advance(self, state, phase, step, command, disturbance):
        w = tau * self.natural
        rate = self.wander * disturbance / (w * w * self.size) - 0.002 * state[3]
        moved = super().advance(state[:3], phase, step, command, disturbance)
        return (*moved, state[3] + w * step * rate)

    def output(self, state):
        return super().output(state[:3]) + self.size * state[3]


class BetweenStops(Structure):
    """The stops have sharp corners, and stand on both sides."""

    def nonlinear_force(self, x, v):
        return self.contact * (x - min(max(x, -self.gap), self.gap))


class OnTable(Structure):
    """The forcing moves the base, and the command drives an actuator of its own.

    The sensor sees the motion relative to the base.
    """

    authority = 0.05  # the actuator's `drive`

    def inputs(self, phase, command):
        inertia = self.drive * self.amplitude * (self.frequency / self.natural) ** 2
        return self.authority * command, inertia * cos(phase)


class Buckled(Structure):
    """x'' + 2·zeta·x' − x + x³ = f + load/strength, whose folds lie at ±0.38490·strength."""

    load = -1.0  # N
    strength = 1.0  # N

    def initial_state(self):
        x = 2.0 if self.load > 0 else -2.0
        for _ in range(20):
            x -= (x**3 - x - self.load / self.strength) / (3 * x * x - 1)
        return (x, 0.0, 0.0)

    def nonlinear_force(self, x, v):
        return x * (x * x - 2)

    def inputs(self, phase, command):
        return self.drive * command, self.load / self.strength


class TwoBodies(Structure):
    """A structure with two coordinates, x and y."""

    def initial_state(self):
        return (0.0,) * 5

    def accelerations(self, x, v, y, w, f, direct):
        raise NotImplementedError

    def advance(self, state, phase, step, command, disturbance):
        rate = tau * self.natural
        accelerations, lag = self.accelerations, self.bandwidth
        h, turn, shake = rate * step, self.omega * step, disturbance / (rate * rate * self.size)
        x, v, y, w, f = x0, v0, y0, w0, f0 = state
        dx = dv = dy = dw = df = 0.0
        for time, weight, ahead in ((0, 1, h / 2), (0.5, 2, h / 2), (0.5, 2, h), (1, 1, 0.0)):
            demand, direct = self.inputs(phase + time * turn, command)
            a, b = accelerations(x, v, y, w, f, direct)
            a, r = a + shake, lag * (demand - f)
            dx, dy, df = dx + weight * v, dy + weight * w, df + weight * r
            dv, dw = dv + weight * a, dw + weight * b
            x, y, f = x0 + ahead * v, y0 + ahead * w, f0 + ahead * r
            v, w = v0 + ahead * a, w0 + ahead * b
        h /= 6
        return (x0 + h * dx, v0 + h * dv, y0 + h * dy, w0 + h * dw, f0 + h * df)

    def output(self, state):
        return self.offset + self.size * state[0]


class TwoModes(TwoBodies):
    """The sensor and the nonlinearity are at x + shape·y, and the drive at x + reach·y."""

    ratio = 4.0  # of the natural frequencies
    zeta2 = 0.01
    shape = 0.5
    reach = -0.5

    def accelerations(self, x, v, y, w, f, direct):
        g = self.nonlinear_force(x + self.shape * y, v + self.shape * w)
        second = self.ratio * (2 * self.zeta2 * w + self.ratio * y)
        return f + direct - g - 2 * self.zeta * v - x, self.reach * f - self.shape * g - second

    def output(self, state):
        return self.offset + self.size * (state[0] + self.shape * state[2])


class Warming(TwoBodies):
    """The motion heats the spring, which loses the share y of its stiffness."""

    heat = 0.1  # that share, for a mean square of 1
    heat_periods = 100.0

    def accelerations(self, x, v, y, w, f, direct):
        first = f - self.nonlinear_force(x, v) - 2 * self.zeta * v - (1 - y) * x
        return first, (self.heat * x * x - y) / (tau * self.heat_periods) - w


class TwoActuators(TwoModes):
    """The command alone goes through the amplifier. The forcing acts at x + forcing_reach·y."""

    authority = 0.05  # the command's `drive`
    forcing_reach = 0.5

    def inputs(self, phase, command):
        return self.authority * command, self.drive * self.amplitude * cos(phase)

    def accelerations(self, x, v, y, w, f, direct):
        first, second = super().accelerations(x, v, y, w, f, direct)
        return first, second + self.forcing_reach * direct


class OnShaker(TwoBodies):
    """The drive moves an armature y on its suspension, which pushes x through a stinger."""

    armature = 0.08  # mass
    suspension = 0.5  # natural frequency
    zeta2 = 0.3
    stinger = 1.0  # stiffness

    def accelerations(self, x, v, y, w, f, direct):
        push = self.stinger * (y - x)
        suspension = self.suspension * (2 * self.zeta2 * w + self.suspension * y)
        first = push - self.nonlinear_force(x, v) - 2 * self.zeta * v - x
        return first, (f - push) / self.armature - suspension
