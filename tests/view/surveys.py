"""An invented survey of two modes, which has come as far as the second one's backbone."""

import math

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.packing import pack
from foldtrack.protocols.events import ModalTest, Mode, Orbit, Stage, StageEnd
from tests.invented import start, write
from tests.view import structures

#: Frequency, damping ratio, the modal mass between drive and response, and the shape at "tip".
MODES = ((60.0, 0.002, 2.0, 1.5), (150.0, 0.004, -3.0, -0.5))
LINES = np.linspace(40, 200, 161)


def _mode(frequency, damping, mass, shape):
    return Mode(
        frequency=frequency,
        damping_ratio=damping,
        modal_mass=mass,
        frequency_error=0.01,
        damping_error=1e-5,
        modal_mass_error=0.01,
        real=(0.0, 0.0),
        imag=(-1e-3, -1e-3 * shape),
        errors=(1e-6, 1e-6),
        amplitude=1e-5,
    )


def receptances():
    """Of the response and of the tip."""
    return sum(
        np.outer([1, shape], 1 / (mass * math.tau**2 * (f**2 - LINES**2 + 2j * ratio * f * LINES)))
        for f, ratio, mass, shape in MODES
    )


def _leg(directory, branch, mode, level):
    name = f"mode-{mode}-{'level-1' if level else 'backbone'}"
    run = (structures.response if level else structures.backbone)(directory / name)
    frequency = MODES[mode - 1][0]
    values = {"limits.frequency": (frequency / 1.15, frequency * 1.15)}
    values |= {"continuation.parameter": "frequency" if level else "amplitude"}
    values |= {"forcing.amplitude": 0.7} if level else {"continuation.orbits": "backbone"}
    yield Stage(name=name, mode=mode, level=level, branch=branch, values=values)
    yield from (replace(event, branch=branch) for event in run.events if isinstance(event, Orbit))
    if mode == 1:
        yield StageEnd(name=name, status="finished", reason="it is whole", branch=branch)


def survey(directory, **tables):
    """In the folder `survey` of the directory. It has no end."""
    plan = {"band": (40.0, 200.0), "response_amplitude": 5e-4, "levels": (0.7,)}
    channels = {"force": {"unit": "N"}, "tip": {"unit": "m"}}
    tables = structures.TABLES | {"survey": plan, "channels": channels} | tables
    ratios = receptances()
    spectra = np.vstack([LINES, ratios.real, ratios.imag, np.full(ratios.shape, 0.99)]).T
    modes = tuple(_mode(*mode) for mode in MODES)
    test = ModalTest(modes=modes, order=0, seconds=4.0, means=(0, 0), spectra=pack(spectra.ravel()))
    legs = (_leg(directory, *leg) for leg in ((1, 1, 0), (2, 1, 1), (3, 2, 0)))
    return write(
        directory / "survey",
        start("branch", structures.UNITS, **tables),
        *(
            Stage(name="modal-test"),
            test,
            StageEnd(name="modal-test", status="finished", reason=""),
        ),
        *(event for leg in legs for event in leg),
    )
