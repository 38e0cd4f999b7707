"""The PD controller round a control law, which is the paper's PD[u].

    command = −gain·(u + derivative_time·u')

The law makes u vanish on an orbit of the free rig, and so the command does. The host and a
simulated device run this same class.
"""

import math
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array, Phasors
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.probing import probe_signal
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.campaign import Control
from foldtrack.protocols.messages import Gains
from foldtrack.protocols.rig import Mode, Steering
from foldtrack.protocols.setup import Setup


def pd_settings(gains: Gains, mode: Mode) -> tuple[float, float]:
    """The gain and the derivative time in a mode."""
    control = gains.control
    if mode == "free":
        return 0.0, 0.0
    if not LAWS[control.law].proportional_derivative:
        return control.gain, 0.0
    return (control.gain, control.derivative_time) if mode == "track" else gains.capture


def transfer(control: Control, omega: Array | float, sample_rate: float) -> Phasors:
    """−command over an error at ω rad/s, in a harmonic that the law acts on."""
    return LAWS[control.law].transfer(control, omega, sample_rate)


class Feedback:
    """command = −gain·(u + derivative_time·u') + probe, with u' a backward difference.

    Nothing jumps. A new reference glides in over one period, so that it cannot kick the
    derivative term, and a new mode fades in from the last command. Letting go is immediate.
    On a rotating rig u is an angle, taken within half a turn.
    """

    def __init__(self, setup: Setup, gains: Gains) -> None:
        self._gains, self._latency = gains, setup.latency
        self._samples = setup.samples * gains.multiple
        law = self._law = LAWS[gains.control.law](gains.control, self._samples, setup.latency)
        self._error_of = law.error
        law.retime(setup.frequency / gains.multiple)
        self._plain_capture = law.proportional_derivative
        self._rotating = setup.winding != 0
        self._slot = 0
        self._mode: Mode = "free"
        self._tracking = self._engaged = False
        self._gain = self._lead = 0.0
        self._reference = self._old_reference = [0.0] * self._samples
        self._gliding = self._fading = False
        # What is left of the old reference, or the old command, at each sample of a change.
        self._left = [1 - (slot + 1) / self._samples for slot in range(self._samples)]
        self._error = self._command = self._old_command = 0.0
        self._probe = 0.0
        self._feedforward: list[float] = []
        self._signal = probe_signal(1, self._samples)

    def steer(self, steering: Steering, frequency: float) -> None:
        """Take new orders. Call this between two periods."""
        switching, frequency = steering.mode != self._mode, frequency / self._gains.multiple
        self._mode = steering.mode
        self._tracking = steering.mode == "track" or not self._plain_capture
        self._engaged = self._tracking and steering.mode != "free"
        self._law.steer(steering)
        self._law.retime(frequency)
        self._gain, derivative_time = pd_settings(self._gains, steering.mode)
        self._lead = derivative_time * frequency * self._samples
        self._old_reference = self._reference
        self._reference = synthesise(steering.reference, self._samples).tolist()
        self._gliding = not switching
        self._fading = switching and steering.mode != "free"
        self._old_command = self._command
        self._probe = steering.probe
        self._feedforward = []
        if steering.feedforward:
            ahead = -self._latency
            self._feedforward = np.roll(
                synthesise(steering.feedforward, self._samples), ahead
            ).tolist()
        self._signal = probe_signal(steering.probe_seed, self._samples)

    def let_go(self) -> None:
        """At any sample. The law goes on learning the motion."""
        self._mode, self._tracking, self._engaged = "free", not self._plain_capture, False
        self._gain = self._probe = self._command = 0.0
        self._fading, self._feedforward = False, []

    def take_over(self, response: Sequence[float]) -> None:
        """Learn the orbit from its last period, to go on from another controller without a bump."""
        for slot, value in 3 * list(enumerate(np.resize(response, self._samples).tolist())):
            self._error_of(slot, value, self._reference[slot], False)

    def command(self, response: float) -> float:
        """The answer to the next sample, before the command limit."""
        slot = self._slot
        reference = self._reference[slot]
        if self._gliding:
            reference += self._left[slot] * (self._old_reference[slot] - reference)
        error = self._error_of(slot, response, reference, self._engaged)
        if not self._tracking:
            error = response - reference
        change = 0.0 if self._fading and slot == 0 else error - self._error
        self._error = error
        if self._rotating and not -3.0 < error < 3.0:
            error = math.remainder(error, math.tau)
        command = -self._gain * (error + self._lead * change)
        if self._feedforward:
            command += self._feedforward[slot]
        if self._fading:
            command += self._left[slot] * (self._old_command - command)
        self._slot = slot + 1
        if slot + 1 == self._samples:
            self._slot, self._command = 0, command
            self._gliding = self._fading = False
        return command + self._probe * next(self._signal) if self._probe else command
