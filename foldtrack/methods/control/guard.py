"""The guard's rules: when the rig is let go, and when it may be taken up again."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from foldtrack.methods.arrays import Array
from foldtrack.methods.control.envelope_guard import EnvelopeGuard
from foldtrack.methods.control.extremes import ExtremesTally
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.laws.predictive import reach_of
from foldtrack.methods.control.sensor_watch import SensorWatch
from foldtrack.methods.evidence import LASTING
from foldtrack.methods.signals.channels import GREATEST, LEAST
from foldtrack.methods.signals.delay import periods_late
from foldtrack.methods.signals.fourier import synthesise
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.messages import Order, Regime
from foldtrack.protocols.rig import Steering
from foldtrack.protocols.setup import Setup

#: How often in a period the guard judges the samples so far. It does so at fixed phases, so that
#: nothing depends on how the rig cuts them into blocks.
LOOKS = 4
PUSHING = "the commands on their way might have taken the rig beyond limits.response"


class Guard:
    """It watches in every phase of a run, whatever the slow actors are doing."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        # The limits of a rotation are those of a phase, which has no envelope.
        bounds = None if setup.winding else setup.limits.response
        self._response = bounds and EnvelopeGuard("the response", "limits.response", bounds, LOOKS)
        self._channels = {
            name: EnvelopeGuard(name, f"channels.{name}.range", own.range, 1)
            for name, own in setup.channels.items()
            if own.range
        }
        self._sensor: SensorWatch | None = None
        self._excesses: deque[float] = deque()
        self.extremes = ExtremesTally(setup)

    def renew(self, setup: Setup, regime: Regime) -> None:
        self._control = regime.gains.control
        late, self.extremes.setup = periods_late(setup, setup.samples), setup
        for envelope in filter(None, (self._response, *self._channels.values())):
            envelope.look_ahead(late + 1)
        self._excesses = deque(maxlen=int(late) + 2 * LASTING)
        if regime.gains.control.harmonics:  # or the motion is none of the feedback's business
            samples = setup.samples * regime.gains.multiple
            self._sensor = SensorWatch(samples, regime.tolerance * regime.scale, late)
        else:
            self._sensor = None

    def expect(self, steering: Steering, samples: int, *, moved: bool, retimed: bool) -> None:
        """An order has gone to the rig, whose parameters it may have `moved`."""
        reference = None if steering.mode == "free" else synthesise(steering.reference, samples)
        if self._response:
            self._response.expect(None if reference is None else (reference.min(), reference.max()))
        if self._sensor:
            upset = moved and steering.mode != "track"
            self._sensor.expect(reference, upset=upset, probing=bool(steering.probe))
            if upset and retimed:
                self._sensor.expect_a_jump()

    @property
    def suspects_the_sensor(self) -> bool:
        return bool(self._sensor and self._sensor.suspicious)

    def look(self, values: Sequence[float], slot: int, *, foreseeing: bool) -> str:
        """At the response up to `slot`, since the last look. Gives why a limit is in danger."""
        least, greatest = min(values), max(values)
        if not self._setup.winding:
            self.extremes.add("response", least, greatest)
        if self._sensor:
            self._sensor.observe(values, slot)
        if not self._response:
            return ""
        return self._response.observe(least, greatest, foreseeing=foreseeing)

    def look_at_channels(self, digests: Array, *, foreseeing: bool) -> str:
        """The same for the channels, at the end of a period."""
        findings = [
            self._channels[name].observe(row[LEAST], row[GREATEST], foreseeing=foreseeing)
            for name, row in zip(self._setup.channels, digests.tolist(), strict=False)
            if name in self._channels and not math.isnan(row[LEAST])
        ]
        return next(filter(None, findings), "")

    def look_at_commands(self, pending: Sequence[float], order: Order, rate: float) -> str:
        """At those that have yet to act, where the law knows how hard they push the mode.

        They may all be under way before the response shows any of them.
        """
        control = self._control
        if not (self._response and any(pending) and LAWS[control.law].predicts):
            return ""
        shift = order.steering.bend[1] / math.tau if order.steering.bend else 0.0
        tones = control.natural + np.linspace(
            0, shift, 2 + int(2 * abs(shift) * len(pending) / rate)
        )
        waves = np.exp(-1j * math.tau / rate * np.outer(tones, np.arange(len(pending))))
        swing = 2 * abs(reach_of(control) * (waves @ pending)).max() / rate
        return PUSHING if swing > self._response.room > 0 else ""

    def beyond(self, channel: str) -> str:
        return self._channels[channel].beyond

    def is_calming(self) -> bool:
        """Asked each period with the drive off: whether it is still sinking to half its limits."""
        envelopes = filter(None, (self._response, *self._channels.values()))
        worst = max(envelopes, key=lambda envelope: envelope.excess)
        self._excesses.append(worst.excess)
        # What is on its way to the rig may yet take it further.
        if len(self._excesses) != self._excesses.maxlen:
            return True
        earlier, later = [*self._excesses][:-LASTING], [*self._excesses][-LASTING:]
        if worst.excess > -1 / 2 and max(later) < max(earlier):
            return True
        if worst.excess > 0:
            raise RigError(
                f"{worst.beyond}, and stays there with the drive off; check that the limit suits "
                "the rig at rest, and check the sensor, its cable and its zero"
            )
        self._excesses.clear()
        return False
