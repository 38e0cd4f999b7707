"""What is known of a card's delay while it is armed, and the watch on a loopback channel.

That channel reads what the card puts out, so in each record its fundamental should be in phase
with what was sent. A small turn, as from two clocks, is made up for with the next order. A larger
one spoils the record, and leaves the whole periods of the new delay in doubt.
"""

import cmath
import math

import numpy as np
from msgspec.structs import replace

from foldtrack.methods.arrays import rms
from foldtrack.methods.evidence import CERTAIN
from foldtrack.methods.identify.shaker import harmonics_of
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Setback
from foldtrack.methods.packing import unpack
from foldtrack.methods.signals.channels import COEFFICIENTS, digests_in
from foldtrack.methods.signals.delay import left_to_shift, slots_for
from foldtrack.methods.signals.envelope import phasors
from foldtrack.protocols.events import Delay
from foldtrack.protocols.messages import Failure, Measurement, Order
from foldtrack.protocols.origin import Timing
from foldtrack.protocols.setup import Setup

#: Turns of the fundamental in rad: one that does not matter, and one that spoils a record.
SLIGHT, SPOILING = math.radians(0.25), math.radians(1.0)
# The share of a period by which a looped-back delay may grow under the same controller.
_SPARE = 1 / 16
SLIPPING = "as when a stream slips, or inputs and outputs do not share a clock"


class Timekeeper:
    """`setup` has the queue's latency alone."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self.timing = Timing(latency=setup.latency)
        #: Whether the loopback channel shows a delay that has to be measured anew.
        self.astray = False
        #: What the journal last heard of it.
        self.told = Delay(timing=self.timing)

    def take(self, timing: Timing) -> None:
        """The latency never falls, so that a controller outlasts a shorter delay."""
        spare = math.ceil(_SPARE * self._setup.samples) if timing.sign else 0
        latency = max(timing.latency, self._latency_for(timing.samples) + spare)
        self.timing, self.astray = replace(timing, latency=latency), False

    def _latency_for(self, samples: float) -> int:
        own = self._setup
        further = slots_for(max(samples, 0.0), own.samples, own.top_frequency, own.sample_rate or 1)
        return own.latency + further

    def timed(self, leg: Leg) -> Leg:
        """With the loop's whole delay."""
        if leg.setup.latency == self.timing.latency:
            return leg
        setup = replace(leg.setup, latency=self.timing.latency, converter_delay=self.timing.samples)
        return replace(leg, setup=setup)

    def watch(self, order: Order, found: Measurement) -> None:
        """Raises a `Setback` if a guarded order's record is spoilt."""
        if not self.timing.sign or order.periods == 1 or order.steering.probe:
            return
        setup = replace(self._setup, latency=self.timing.latency)
        digests = digests_in(found.digests, setup)[:, list(setup.channels).index(setup.loopback)]
        applied = np.roll(unpack(found.commands), left_to_shift(setup)).reshape(len(digests), -1)
        late = slice(min(1, len(digests) - 1), None)  # the first period has the change of order
        sent = harmonics_of(applied[late].reshape(-1, setup.samples)).mean(axis=0)
        sent *= np.exp(-1j * math.pi / setup.samples * np.arange(len(sent)))
        sent[1] += order.parameters[0]
        seen = self.timing.sign * phasors(digests[late, :COEFFICIENTS].mean(axis=0))[: len(sent)]
        if not (sent[1] and abs(seen[1]) > 0):
            return
        ratio = complex(seen[1] / sent[1])
        turn, error = cmath.phase(ratio), rms(abs(seen - abs(ratio) * sent)[2:]) / abs(seen[1])
        if abs(turn) < max(SLIGHT, error):
            return
        later = -turn / math.tau * (setup.sample_rate or 0.0) / order.parameters[1]
        samples = order.delay + later
        harmless = SPOILING if order.guarded else math.tau / setup.samples
        if abs(turn) < harmless and self._latency_for(samples) <= setup.latency:
            self.timing = replace(self.timing, samples=samples)
        elif abs(turn) > CERTAIN * error:
            self.astray = True
            if order.guarded:
                detail = f"the channel {setup.loopback} shows that the loop's delay has changed"
                raise Setback(Failure("lost", detail))
