"""Runs of a structure under a measured force, by harmonic balance of one hardening mode."""

import cmath
import math

import numpy as np

from foldtrack.methods.packing import pack
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.events import Bifurcation, Point
from tests.invented import END, start, write

UNITS = {"amplitude": "V", "response": "m", "command": "V"}
TABLES = {
    "name": "A structure on a shaker",
    "forcing": {"amplitude": 1.0, "frequency": 57.0, "measured_by": "force"},
    "channels": {"force": {"unit": "N"}, "tip": {"unit": "m/s²"}},
}
SCALES = {"parameter_scale": 1.0, "response_scale": 5e-4}
MASS, SHAPE = 2.0, 1.5
AMPLITUDES = np.linspace(2e-5, 5e-4, 25)


def natural_frequency(amplitude):
    return 60 * np.sqrt(1 + 4.5e5 * amplitude**2)


def damping(amplitude):
    return 0.002 + 3 * amplitude


def stiffness(amplitude, frequency):
    """Force over response."""
    own = natural_frequency(amplitude)
    return MASS * math.tau**2 * complex(own**2 - frequency**2, 2 * damping(amplitude) * own**2)


def _orbit(amplitude, frequency):
    ratio = stiffness(amplitude, frequency)
    phasor = cmath.rect(amplitude, -cmath.phase(ratio))
    return {
        "parameters": (float(abs(ratio) * amplitude), float(frequency)),
        "coefficients": (0.0, phasor.real, -phasor.imag),
        "response_amplitude": float(amplitude),
    }


def _point(number, orbit, **fields):
    (force, frequency), wave = orbit["parameters"], orbit["coefficients"]
    tip = tuple(-SHAPE * (math.tau * frequency) ** 2 * part for part in wave)
    return Point(
        number=number,
        response=pack(synthesise(wave, 64)),
        commands=pack(np.zeros(64)),
        channels=((0.0, force, 0.0), tip),
        drive_amplitude=0.3 * force + 9000 * orbit["response_amplitude"],
        distortion=30 * orbit["response_amplitude"],
        **orbit | fields,
    )


def backbone(directory, job="branch", shift=0.0, more_damping=1.0, **tables):
    """Its frequencies are off by `shift` in Hz, and its damping by a factor."""
    errors = {"frequency_error": 0.02, "damping_error": 3e-5, "parameter_error": 0.005}
    points = []
    for number, amplitude in enumerate(AMPLITUDES.tolist()):
        orbit = _orbit(amplitude, natural_frequency(amplitude))
        orbit["parameters"] = orbit["parameters"][0], orbit["parameters"][1] + shift
        fields = {"damping_ratio": more_damping * damping(amplitude)}
        points.append(_point(number, orbit, **fields, **({} if job == "reference" else errors)))
    tables = TABLES | {"continuation": {"orbits": "backbone", **SCALES}} | tables
    return write(directory, start(job, UNITS, **tables), *points, END)


def response(directory, peak=4.5e-4, job="branch"):
    """A sweep at the force that reaches this amplitude."""
    force = abs(stiffness(peak, natural_frequency(peak))) * peak
    sizes = np.linspace(peak / 12, peak * 0.999, 20)
    orbits = []
    for side, amplitude in (*((-1, a) for a in sizes), *((1, a) for a in sizes[::-1])):
        own = natural_frequency(amplitude)
        real = math.sqrt((force / amplitude) ** 2 - abs(stiffness(amplitude, own)) ** 2)
        frequency = math.sqrt(own**2 + side * real / MASS / math.tau**2)
        orbits.append(_orbit(amplitude, frequency) | {"parameters": (float(force), frequency)})
    rising = np.diff([orbit["parameters"][1] for orbit in orbits], prepend=0) > 0
    records = []
    for number, orbit in enumerate(orbits):
        if number and rising[number] != rising[number - 1]:
            records.append(Bifurcation(kind="fold", after=number - 1, **orbits[number - 1]))
        stable = bool(rising[number]) if job == "reference" else None
        records.append(_point(number, orbit, stable=stable))
    tables = TABLES | {"continuation": {"parameter": "frequency", **SCALES}}
    return write(directory, start(job, UNITS, **tables), *records, END)
