"""Runs with known content, written straight into a journal.

The branch is an S: frequency = 2 + s³ − s and amplitude = 2 + s, with folds at s = ∓1/√3.
"""

import math

import msgspec
import numpy as np

from foldtrack.logs.history import History, session_start
from foldtrack.logs.journal import JOURNAL_NAME, JournalWriter
from foldtrack.methods.packing import pack
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import Bifurcation, FoldPoint, Point, SessionEnd
from foldtrack.protocols.messages import Measurement, Multipliers, Order, Settling, Trace
from foldtrack.protocols.rig import Steering

FOLD = 1 / math.sqrt(3)
UNITS = {"amplitude": "N", "response": "mm", "command": "V"}
END = SessionEnd(status="finished", reason="the branch left stop.parameter")


def campaign(**tables):
    base = {
        "name": "An S-shaped branch",
        "plant": {"model": "none"},
        "forcing": {"amplitude": 1.0, "frequency": 0.8},
        "continuation": {"parameter": "frequency"},
    }
    return msgspec.convert(base | tables, Campaign)


def start(job="branch", units=UNITS, **tables):
    return session_start(campaign(**tables), job, units)


def orbit(s, shift=0.0):
    return {
        "parameters": (1.0, 2 + s**3 - s + shift),
        "coefficients": (s / 10, 2 + s, 0.0),
        "response_amplitude": 2 + s,
    }


def branch(points=30, passes=1, measured=False, shift=0.0, drift=0.0):
    """Points and folds, back and forth. Between the folds a multiplier is above 1."""
    number = 0
    for lap in range(passes):
        way = np.linspace(-1.4, 1.4, points).tolist()[:: -1 if lap % 2 else 1]
        for before, s in zip([way[0], *way], way, strict=False):
            place = orbit(s, shift + drift * lap)
            for fold in (-FOLD, FOLD):
                if (before - fold) * (s - fold) < 0:
                    found = orbit(fold, shift + drift * lap)
                    yield Bifurcation(
                        kind="fold", after=number - 1, lap=lap, parameter_error=0.005, **found
                    )
            dominant = math.exp(FOLD**2 - s * s)
            yield Point(
                number=number,
                lap=lap,
                period=7 * (number + 1),
                rig_seconds=2.5 * (number + 1),
                periods=7,
                parameter_error=0.02,
                residual=1e-3,
                stable=dominant < 1 if measured else None,
                multipliers=Multipliers((dominant, 0.1), (0, 0), 0.02, 0.02) if measured else None,
                response=pack(synthesise(place["coefficients"], 64)),
                commands=pack(synthesise((0, 0, 0, 0.01 * s, 0.002), 64)),
                **place,
            )
            number += 1


SI = {"amplitude": "N", "response": "m", "command": "V"}
SI_TABLES = {
    "forcing": {"amplitude": 1.0, "frequency": 44.0},
    "continuation": {"parameter": "frequency", "parameter_scale": 10.0, "response_scale": 3e-4},
}


def resonance(lags=None, delay=0.0):
    """A hardening resonance of 0.3 mm near 50 Hz, by harmonic balance, at these lags in rad.

    The response lags by a further `delay`. Each point is off by a thousandth of the scales.
    """

    def at(lag):
        amplitude = 3e-4 * math.sin(lag)
        frequency = 50 * math.sqrt(1 + 0.1 * math.sin(lag) ** 2 - 0.01 / math.tan(lag))
        wave = (0.0, amplitude * math.cos(lag + delay), amplitude * math.sin(lag + delay))
        place = {"parameters": (1.0, frequency), "coefficients": wave}
        return frequency, place | {"response_amplitude": amplitude}

    if lags is None:
        tail = np.geomspace(0.03, 0.3, 12)[:-1]
        lags = [*tail, *np.linspace(0.3, math.pi - 0.3, 30), *(math.pi - tail[::-1])]
    fine = np.linspace(min(lags), max(lags), 5001)
    folds = fine[1:-1][np.diff(np.sign(np.diff([at(lag)[0] for lag in fine]))) != 0]
    for number, lag in enumerate(lags):
        for fold in folds[(folds - lags[max(number - 1, 0)]) * (folds - lag) < 0]:
            yield Bifurcation(kind="fold", after=number - 1, parameter_error=2e-5, **at(fold)[1])
        slope = (at(lag + 1e-6)[0] - at(lag)[0]) / 1e-6 / 10
        yield Point(
            number=number,
            distance_error=1e-3,
            parameter_error=1e-2 * math.hypot(1, slope),
            response=pack(synthesise(at(lag)[1]["coefficients"], 64)),
            commands=pack(np.zeros(64)),
            **at(lag)[1],
        )


def changed(records, **fields):
    """The records, with each field of the points set as its dictionary says by their number."""
    for record in records:
        number = record.number if isinstance(record, Point) else None
        own = {name: values[number] for name, values in fields.items() if number in values}
        yield msgspec.structs.replace(record, **own)


def fold_curve():
    for heading in (1, -1):
        for step in (1, 2, 3):
            amplitude = 1 + 0.1 * heading * step
            yield FoldPoint(
                **orbit(FOLD) | {"parameters": (amplitude, 2 - 0.385 * amplitude**2)},
                parameter_error=0.01,
                second_error=0.005,
                curve=0,
                heading=heading,
                periods=50,
                direction=(),
                bend=(),
                neighbour=1.0,
            )


def append(directory, *records):
    directory.mkdir(parents=True, exist_ok=True)
    writer = JournalWriter(directory / JOURNAL_NAME)
    writer.append(records)
    writer.close()


def write(directory, *records):
    """A run of the records; by default a whole pass along the S."""
    append(directory, *(records or (start(), *branch(), END)))
    return History(directory)


def signal(sample):
    """The response at a sample of a session, and the command that answers it."""
    phase = sample * (2 * np.pi / 64)
    return 0.3 * np.sin(phase) - 0.1, 0.01 * np.cos(phase)


def traces(periods, first_period=0, seconds=0.5):
    """A session's raw samples, at `seconds` a period."""
    response, commands = signal(np.arange(64))
    counts = np.round(response * 65536).astype("<i4").tobytes()
    for number in range(periods):
        period = first_period + number
        yield Trace(
            period, 64 * number, counts, (), pack(commands), seconds * (period + 1), period + 1
        )


def settling(period, frequency=2.0, periods=6):
    """The messages of one measurement."""
    yield Order((1.0, frequency), Steering("track", (0.0, 2.0, 0.0)))
    for waited in range(periods):
        yield Settling(period + waited, 0.1 * 0.5**waited)
    yield Measurement(period + periods, 0.0, "settled", residual=1e-3)
