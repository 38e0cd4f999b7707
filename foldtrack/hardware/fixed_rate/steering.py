"""From the method's steering to the setpoints of a device that runs plain PD.

Such a device takes new values in steps, and may not clamp its command. So a reference glides in
small steps, each of which kicks the derivative term only a little. A feedback that engages far
from its reference starts with a share of its gain.

The paper's delay is done here, a period at a time: the reference's harmonics above N follow the
response, until the command has none left. The probe is a random offset of the command.
"""

import math
from collections import deque

import numpy as np
from msgspec.structs import replace

from foldtrack.hardware.fixed_rate.drivers import Setpoint
from foldtrack.methods.arrays import Array
from foldtrack.methods.control.feedback import pd_settings
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import command_limit
from foldtrack.methods.control.probing import LEVELS_PER_PERIOD, probe_signal
from foldtrack.methods.packing import vector
from foldtrack.methods.signals.envelope import phasors
from foldtrack.methods.signals.fourier import project
from foldtrack.methods.signals.remainder import highest_harmonic
from foldtrack.protocols.campaign import Campaign, parameter_names
from foldtrack.protocols.rig import Change, Steering
from foldtrack.protocols.setup import gains_of

# The shares of the command's limit for the kick of one step of the reference, and for engaging.
KICK, ENGAGING = 0.15, 0.5
# The share of a period in which a reference glides in, unless its kicks need longer. The rest is
# left for the link, so that the next period counts.
GLIDE = 0.5


class SetpointMaker:
    def __init__(
        self, campaign: Campaign, rate: float, harmonics: int, parameters: tuple[float, ...]
    ) -> None:
        self._campaign, self._interval = campaign, 1 / rate
        self._solved = 2 * campaign.control.harmonics + 1
        self._learning = LAWS[campaign.control.law].learning(campaign.control) or 0.0
        wanted = highest_harmonic(campaign.control.harmonics, campaign.rig.samples_per_period)
        self._harmonics = min(wanted, harmonics) if self._learning else campaign.control.harmonics
        self._reference = np.zeros(2 * self._harmonics + 1)
        self._goal, self._seen = self._reference.copy(), self._reference.copy()
        self._parameters, self._steering = parameters, Steering("free", ())
        self._share = self._offset = self._speed = self._level_age = 0.0
        self._signal = probe_signal(1, LEVELS_PER_PERIOD)
        self._last: Setpoint | None = None
        self._taken, self._limit = 0, command_limit(campaign.limits, parameters[0])
        self._idle = False  # whether the last setpoint holds until a change or a period comes
        #: The changes that the latest setpoint completes.
        self.changes = 0

    def observe(self, response: Array) -> None:
        """Take a period of the grid."""
        self._seen, self._idle = project(response, self._harmonics), False
        higher = slice(self._solved, None)
        share = self._learning if self._share else float(bool(self._learning))
        self._goal[higher] += share * (self._seen[higher] - self._goal[higher])

    def following(self, changes: deque[Change], seconds: float) -> Setpoint | None:
        """The setpoint that is due, `seconds` after the last call; None if nothing has changed."""
        if self._idle and not changes:
            return None
        engaging, limits = False, self._campaign.limits
        while changes:
            engaging |= self._take(changes.popleft())
        self._limit = command_limit(limits, self._parameters[0])
        frequency, free = self._parameters[1], self._steering.mode == "free"
        gain, derivative_time = pd_settings(gains_of(self._campaign), self._steering.mode)
        plain = self.free()
        filter_time = max(plain.filter_time, -derivative_time)
        if free or engaging:
            self._share = 0.0
        elif self._share < 1:
            self._share = max(self._share, self._bearable(gain, derivative_time))
        gain *= self._share
        kick = abs(gain) * (1 + max(derivative_time, 0.0) / (filter_time + self._interval))
        if self._glide(kick, seconds, filter_time) and not engaging:
            self.changes = self._taken
        self._probe(seconds * frequency)
        self._idle = not (engaging or self._steering.probe or (self._reference - self._goal).any())
        setpoint = replace(
            plain,
            reference=vector(self._reference),
            gain=gain,
            derivative_gain=gain * derivative_time,
            filter_time=filter_time,
            offset=self._offset,
        )
        last, self._last = self._last, setpoint
        return None if setpoint == last else setpoint

    def free(self) -> Setpoint:
        """The present parameters, with no feedback. The pump gives a setpoint its number."""
        campaign, (amplitude, frequency, *constants) = self._campaign, self._parameters
        return Setpoint(
            number=0,
            amplitude=min(amplitude, campaign.limits.drive or math.inf),
            frequency=frequency,
            constants=dict(zip(parameter_names(campaign)[2:], constants, strict=True)),
            reference=(0.0,) * len(self._reference),
            gain=0.0,
            derivative_gain=0.0,
            filter_time=1 / (frequency * campaign.rig.samples_per_period),
            offset=0.0,
            limit=self._limit,
        )

    def _take(self, change: Change) -> bool:
        """Whether the feedback engages anew."""
        assert change.steering
        before, steering = self._steering.mode, change.steering
        self._parameters, self._steering = change.parameters, steering
        if steering.reference:  # a rig that is set free needs none
            self._goal[: self._solved] = steering.reference
        self._speed = _height(self._goal - self._reference) * change.parameters[1] / GLIDE
        self._signal, self._level_age = probe_signal(steering.probe_seed, LEVELS_PER_PERIOD), 1.0
        self._taken += 1
        return steering.mode != before and steering.mode != "free" and before != "capture"

    def _bearable(self, gain: float, derivative_time: float) -> float:
        """The share of the gain with which the last period's error would not strain the rig."""
        errors = abs(phasors(self._seen - self._goal))
        rates = math.tau * self._parameters[1] * np.arange(len(errors))
        peak = abs(gain) * float(errors @ np.hypot(1, derivative_time * rates))
        return min(1.0, ENGAGING * self._limit / (peak or 1e-300))

    def _glide(self, kick: float, seconds: float, filter_time: float) -> bool:
        """Whether the reference has arrived. `kick` is the command for a unit step of it."""
        move = self._goal - self._reference
        solved = _height(move[: self._solved])
        most = math.inf
        if kick and self._limit:  # kicks add up for as long as the filter remembers them
            most = KICK * self._limit / kick * min(1.0, seconds / filter_time)
            most = min(most, self._speed * seconds) if solved else most
        if _height(move) <= most:
            self._reference = self._goal.copy()
            return True
        self._reference = self._reference + move * (most / _height(move))
        return not solved

    def _probe(self, periods: float) -> None:
        self._level_age += periods
        if not self._steering.probe:
            self._offset = 0.0
        elif self._level_age >= 1 / LEVELS_PER_PERIOD:
            self._offset, self._level_age = self._steering.probe * next(self._signal), 0.0


def _height(coefficients: Array) -> float:
    """No value of the series is larger."""
    return float(abs(phasors(coefficients)).sum())
