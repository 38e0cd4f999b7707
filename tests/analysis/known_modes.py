"""Runs of modes with known laws, worked out in closed form and written straight into a journal."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foldtrack.protocols.events import Point
from tests import invented


@dataclass(frozen=True)
class Law:
    """Hz and the damping ratio, against the amplitude of the displacement."""

    frequency: Callable
    damping: Callable
    mass: float = 2.0
    lag: float = 0.0

    def stiffness(self, size, hertz):
        own = self.frequency(size)
        bracket = own**2 - hertz**2 + 2j * self.damping(size) * own * hertz
        return self.mass * np.exp(1j * self.lag) * math.tau**2 * bracket

    def force_at_peak(self, size):
        return float(abs(self.stiffness(size, self.frequency(size))) * size)

    def frequencies(self, force, size):
        """Below and above the resonance; NaN where the force cannot give that amplitude."""
        own, damping = self.frequency(size), self.damping(size)
        centre = own**2 * (1 - 2 * damping**2)
        spare = (force / (self.mass * math.tau**2 * size)) ** 2 - own**4 + centre**2
        root = np.sqrt(np.where(spare > 0, spare, np.nan))
        return np.sqrt(centre - root), np.sqrt(centre + root)

    def response(self, peak, count=20):
        """The force, Hz and amplitude along the frequency response that rises to `peak`."""
        force, sizes = self.force_at_peak(peak), peak * np.sin(np.linspace(0.15, 1.5, count))
        below, above = self.frequencies(force, sizes)
        return np.full(2 * count, force), np.r_[below, above[::-1]], np.r_[sizes, sizes[::-1]]

    def path(self, sizes, hertz):
        """The same along any way through amplitudes and frequencies."""
        return abs(self.stiffness(sizes, hertz)) * sizes, hertz + 0 * sizes, sizes


HARDENING = Law(lambda a: 50 * np.sqrt(1 + 0.15 * a**2), lambda a: 0.004 + 0.003 * a)
SOFTENING = Law(lambda a: 120 * (1 - 0.02 * np.tanh(2 * a)), lambda a: 0.006 + 0 * a, mass=-3.0)
# As a pendulum between magnets does, on a shaker whose force is not measured.
DIPPING = Law(
    lambda a: 18.6 - 1.1 * a + 7 * a**4 / (1 + a**4) * np.tanh(a / 2),
    lambda a: 0.005 + 0 * a,
    mass=2e-4,
    lag=0.08,
)
ISLAND = Law(lambda a: 10 + 0 * a, lambda a: 0.05 - 0.0825 * a**2 + 0.044 * a**4)


def write(directory, law, way, *, order=0, others=(), noise=1e-3, seed=0, job="branch", **start):
    """`others` are linear modes. An import has no errors; `noise` may be one for each point."""
    force, hertz, size = way
    receptance = 1 / law.stiffness(size, hertz) + sum(1 / o.stiffness(0.0, hertz) for o in others)
    readings = force * receptance * (1j * math.tau * hertz) ** order
    errors = noise * abs(readings).max() * np.ones(len(size))
    readings += errors * (np.random.default_rng(seed).normal(size=(len(size), 2)) @ [1, 1j])
    points = [
        Point(
            number=number,
            parameters=(float(force[number]), float(hertz[number])),
            coefficients=(0.0, reading.real, -reading.imag),
            response_amplitude=abs(reading),
            distance_error=0.0 if job == "import" else float(errors[number]),
        )
        for number, reading in enumerate(readings.tolist())
    ]
    continuation = {
        "parameter": "frequency" if np.ptp(hertz) else "amplitude",
        "parameter_scale": 1e-9,  # all the noise is the sensor's
    }
    first = invented.start(job, **{"continuation": continuation} | start)
    invented.write(directory, first, *points, invented.END)
    return directory
