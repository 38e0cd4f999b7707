"""Duffing's oscillator in harmonic balance, whose records and branch are known in closed form.

    x'' + c·x' + x + β·x³ = F·cos ωt + u

The spring acts on the fundamental alone, with the stiffness ¾·β·|X|². A record prescribes the
motion, as a steady state and a transient that decays, and takes the command from the equation.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from foldtrack.campaigns.legs import leg_of
from foldtrack.methods.continuation.local_model.observations import Observer
from tests import support

DAMPING, FORCE = 0.1, 0.3
GAIN, LEAD = 1.5, 1.0
HERTZ, SCALE = 0.05, 2.0  # the scales of the frequency and of the response
SAMPLES, TOLERANCE, STEP = 64, 0.005, 0.1
#: The rate of a transient, a period.
DECAY = -0.9 + 0.4j


def leg(**overrides):
    settings = {
        "forcing__amplitude": FORCE,
        "forcing__frequency": 0.16,
        "rig__samples_per_period": SAMPLES,
        "rig__resolution": 1e-7,
        "control__law": "ptdf",
        "control__gain": GAIN,
        "control__derivative_time": LEAD,
        "control__harmonics": 1,
        "continuation__parameter_scale": HERTZ,
        "continuation__response_scale": SCALE,
        "continuation__tolerance": TOLERANCE,
        "continuation__step": STEP,
    }
    return leg_of(support.campaign("duffing", **settings | overrides))


def observer(leg, **options):
    return Observer(leg.setup, leg.regime, leg.space, leg.forcing, **options)


def feedback(frequency):
    """The PD controller's gain at this frequency in Hz, with a backward difference."""
    return GAIN * (1 + LEAD * frequency * SAMPLES * (1 - np.exp(-1j * math.tau / SAMPLES)))


#: The command for a unit of effort in the fundamental.
UNIT = -abs(feedback(0.16)) * SCALE


def position(frequency, amplitude, mean=0.0):
    """Of x = mean + Re(amplitude·exp(iωt))."""
    return np.array([frequency / HERTZ, *np.array([mean, amplitude.real, -amplitude.imag]) / SCALE])


def orbit_at(position):
    """The frequency and the complex amplitude."""
    return position[0] * HERTZ, complex(position[2], -position[3]) * SCALE


def some_decay(random):
    """With one rate for all transients, no record could tell X' from X''."""
    return complex(random.uniform(-1.5, -0.7), random.uniform(-1.0, 1.0))


def times(periods):
    return np.arange(periods * SAMPLES).reshape(periods, SAMPLES) / SAMPLES


@dataclass(frozen=True)
class Oscillator:
    cubic: float = 0.25
    force: float = FORCE
    damping: float = DAMPING

    def command(self, frequency, amplitude, rate=0.0, acceleration=0.0):
        """The complex amplitude that this motion takes. Its rates are a period."""
        omega = math.tau * frequency
        spring = 1 + 0.75 * self.cubic * abs(amplitude) ** 2
        return (
            (spring - omega**2 + 1j * self.damping * omega) * amplitude
            + (2j * omega + self.damping) * rate * frequency
            + acceleration * frequency**2
            - self.force
        )

    def effort(self, position):
        """In the cosine and the sine."""
        effort = self.command(*orbit_at(position)) / UNIT
        return np.array([effort.real, -effort.imag])

    def orbit(self, lag):
        """The position on the branch at which the response lags the force by this angle."""

        def size(omega):
            return self.force * math.sin(lag) / (DAMPING * omega)

        def unbalanced(omega):
            spring = 1 + 0.75 * self.cubic * size(omega) ** 2
            return (spring - omega**2) * size(omega) - self.force * math.cos(lag)

        omega = brentq(unbalanced, 0.3, 5.0, xtol=1e-14)
        return position(omega / math.tau, size(omega) * np.exp(-1j * lag))

    def tangent(self, lag):
        chord = self.orbit(lag + 1e-6) - self.orbit(lag - 1e-6)
        return chord / np.linalg.norm(chord)

    def lag_in_plane(self, through, normal, near):
        """Where the branch meets a plane."""
        return brentq(lambda lag: (self.orbit(lag) - through) @ normal, near - 0.2, near + 0.2)

    def distance(self, position):
        """From the branch, in the plane of the position's own lag: no less than the shortest."""
        return np.linalg.norm(position - self.orbit(-np.angle(orbit_at(position)[1])))

    def records(self, frequency, settled, departure, time, mean=0.0, decay=DECAY):
        """The response at these times in periods, and the commands, which act a sample later."""

        def waves(time):
            left = departure * np.exp(decay * time)
            command = self.command(frequency, settled + left, decay * left, decay**2 * left)
            return mean + (np.array([settled + left, command]) * np.exp(1j * math.tau * time)).real

        return waves(time)[0], waves(time + 1 / SAMPLES)[1]
