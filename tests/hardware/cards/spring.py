"""The rig behind each stand-in, its campaigns, and its truth by harmonic balance."""

import json
import random
import signal
import subprocess
from array import array
from contextlib import contextmanager

import numpy as np
import psutil
import pytest

from examples.stand_ins import Structure
from tests import support

# A busy computer may drop out as often as it likes.
_PATIENT = "continuation.recoveries=100"
FOLDS = [10.4382, 11.1447]
# With the [rig], [response] and [drive] of a card, these make a campaign.
RESPONSE = """
forcing = { amplitude = 1.0, frequency = 12.0 }
continuation = { parameter = "frequency", direction = "down" }
limits = { frequency = [8.5, 12.5], command = 9.0, response = [-6.0, 6.0] }
stop.parameter = [9.5, 12.0]
"""
BACKBONE = """
forcing = { amplitude = 0.3, frequency = 10.0, measured_by = "force" }
continuation.orbits = "backbone"
limits = { amplitude = [0, 3], frequency = [8.5, 12.5], command = 6.0, response = [-6.0, 6.0] }
stop.response_amplitude = [0.0, 1.5]
"""


class Spring:
    """The examples' hardening spring. It keeps all that its shaker was sent."""

    def __init__(self, rate):
        self.rate, self.sent = rate, array("d")
        self._structure, self._random = Structure(rate, paced=False), random.Random(1)
        #: The laser's gain, which is 0 with its cable pulled.
        self.gain = 1.0

    def step(self, volts):
        """The laser's mm and the force in N, as these volts begin to act."""
        position, force = self._structure.measure()
        self._structure.hold(volts)
        self.sent.append(volts)
        return self.gain * position + self._random.gauss(0, 0.0005), force / 2 + volts

    def is_driven(self):
        """Whether the whole forcing has come on."""
        return max(map(abs, self.sent[-round(self.rate / 5) :]), default=0.0) > 0.9

    def is_silent(self, seconds=0.1):
        return not any(self.sent[-round(seconds * self.rate) :])

    def seconds_driven_since(self, sample):
        return (np.flatnonzero(self.sent[sample:]).max(initial=-1) + 1) / self.rate


def check_response(run, degrees, folds=FOLDS):
    branch = run.branch
    assert run.summary["status"] == "finished", run.summary["reason"]
    assert support.folds_of(run, "forcing_frequency") == pytest.approx(folds, rel=0.003)
    size, ratio = branch["response_amplitude"], branch["forcing_frequency"] / 10
    stiffness = 1 + 0.075 * size**2 - ratio**2 + 0.02j * ratio
    # The force that each point needs, as a share of the spring's own.
    assert abs(stiffness) == pytest.approx(0.04 / size, abs=0.004, rel=0.03)
    turns = np.angle(np.exp(1j * branch["response_phase"]) * stiffness, deg=True)
    assert abs(np.median(turns)) < degrees


def check_backbone(run):
    branch = run.branch
    assert run.summary["status"] == "finished", run.summary["reason"]
    size = branch["response_amplitude"]
    assert size.min() < 0.5 and size.max() > 1.4
    frequency = 10 * np.sqrt(1 + 0.075 * size**2)
    assert branch["forcing_frequency"] == pytest.approx(frequency, rel=0.003)
    assert branch["forcing_amplitude"] == pytest.approx(size * frequency / 10, rel=0.03)


@contextmanager
def running(campaign, *settings):
    """`foldtrack run` in a process of its own, as its fits would hold up a stand-in in this one."""
    sets = [word for setting in (_PATIENT, *settings) for word in ("--set", setting)]
    words = support.command_line("run", campaign, "--out", campaign.parent / "run", *sets)
    with (
        (campaign.parent / "terminal").open("w") as terminal,
        subprocess.Popen(words, stdout=terminal, stderr=terminal) as process,
    ):
        try:
            yield process
        finally:
            process.send_signal(signal.SIGTERM)


def servo_of(process):
    (servo,) = (
        own for own in psutil.Process(process.pid).children() if "servo" in own.cmdline()[-1]
    )
    return servo


def summary_of(campaign, process, seconds=90):
    process.wait(seconds)
    path = campaign.parent / "run" / "summary.json"
    assert path.exists(), (campaign.parent / "terminal").read_text()
    return json.loads(path.read_text())
