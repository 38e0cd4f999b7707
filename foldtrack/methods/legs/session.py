"""What the legs of one branch share while the rig is armed."""

import math
from collections.abc import Sequence
from typing import TypeVar

from msgspec.structs import asdict, replace

from foldtrack.methods.arrays import Array
from foldtrack.methods.continuation.broyden import BroydenCorrector
from foldtrack.methods.continuation.corrector import OrbitSource
from foldtrack.methods.continuation.space import Space
from foldtrack.methods.identify.findings import Probed, Trial
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.legs.conflicts import conflicts
from foldtrack.methods.legs.holding.armed_rig import ArmedRig
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Correction, Halt, Hold, Plan, Setback, T, Unheld
from foldtrack.methods.legs.sources.adaptive import AdaptiveCorrector
from foldtrack.methods.legs.sources.stepped_sine import SteppedSine
from foldtrack.methods.legs.sources.waiting import Waiting
from foldtrack.protocols.events import AnyEvent, Chosen, Loss, Notice, Orbit
from foldtrack.protocols.messages import Choices, Failure, Guess, Measurement, Solution
from foldtrack.protocols.origin import Timing

E = TypeVar("E", bound=AnyEvent)


class TooNoisy(Unheld):
    """An orbit is held, but cannot be measured to the tolerance."""


class Session:
    """`leg` is the branch's own. The `rig` is under another only on the way to its start."""

    def __init__(self, armed: ArmedRig, leg: Leg, past: Sequence[AnyEvent] = ()) -> None:
        self.leg, self.clock, self.pacer, self._armed = leg, armed.clock, armed.pacer, armed
        #: The free rig's last periods, if nothing has moved it since; and its frequency.
        self.quiet: Array | None = None
        self.frequency = leg.forcing.frequency
        #: What the probe showed, if the results rest on that.
        self.probed: Probed | None = None
        #: The latest choices that have the rig's modes, for which a controller was designed.
        self.design = next((e for e in reversed(past) if isinstance(e, Chosen) and e.modes), None)
        self.timekeeper = armed.timekeeper
        #: The probe that timed the loop, after the `quiet` periods, until the design has used it.
        self.trial: Trial | None = None
        #: The parameter's time constant, if it was measured; NaN if in vain.
        self.lag: float | None = None
        self.take(leg)

    @property
    def space(self) -> Space:
        return self.leg.space

    @property
    def is_slow(self) -> bool:
        """Whether a parameter takes its time to arrive, so that going back to the start is long."""
        setup, name = self.leg.setup, self.leg.continuation.parameter
        return bool(self.pacer.lag) or name in setup.channels or min(setup.rates) < math.inf

    @property
    def modes(self) -> Modes | None:
        """Those of the `design`."""
        return Modes.of(self.design.modes) if self.design else None

    def take(self, leg: Leg) -> None:
        """Put the rig under a leg's controller. What was learnt under another is forgotten."""
        self.leg = self.timekeeper.timed(self.leg)
        self.rig = self._armed.under(leg, self.probed.drive if self.probed else None, self.modes)
        self.forget()

    def retime(self, timing: Timing) -> None:
        self.timekeeper.take(timing)
        self.take(self.rig.leg)

    def forget(self) -> None:
        """Start with no model of the rig."""
        rig, settings = self.rig, self.rig.leg.continuation
        self._source: OrbitSource[Hold, Measurement]
        if not rig.leg.law.acts:
            self._source = SteppedSine(rig)
        elif not rig.leg.law.steerable:
            self._source = Waiting(rig)
        elif settings.strategy == "textbook":
            self._source = BroydenCorrector(settings.tolerance, rig.read)
        else:
            self._source = AdaptiveCorrector(rig, self.probed)

    def correct(self, guess: Guess) -> Plan[Solution | Failure]:
        found: Solution | Failure = yield Correction(self._source, guess)
        if isinstance(found, Failure):
            self.pacer.heed_hours()
        return _heeded(found)

    def attempt(self, step: Plan[T]) -> Plan[T | Failure]:
        """What a step gives, or why it failed."""
        try:
            return _heeded((yield from step))
        except Setback as setback:
            return _heeded(setback.failure)

    def tell(self, event: E) -> Plan[E]:
        """Put the time and the branch on an event, and journal it."""
        return self._armed.tell(replace(event, branch=self.leg.branch))

    def announce(self, choices: Choices) -> Plan[Chosen]:
        return self.tell(Chosen(**asdict(choices)))

    def adopt(self, choices: Choices) -> Plan[Chosen]:
        """Journal settings that the run has chosen, and use them from now on."""
        event = yield from self.announce(choices)
        self.design = event if event.modes else self.design
        before, self.leg = self.leg, self.leg.adopting(choices.values)
        for conflict in conflicts(self.leg):
            raise Halt("failed", f"with the settings that the run has chosen, {conflict}")
        if not self.leg.setup.on_host and self.leg.control != before.control:
            raise Halt("stopped", "the device was to be armed with a new controller", rearm=True)
        if self.leg.samples != before.samples:
            self.quiet = None
        self.take(self.leg)
        return event

    def warn(self, text: str) -> Plan[None]:
        yield from self.tell(Notice(kind="warning", text=text))

    def mark_loss(self, reason: str, orbit: Orbit) -> Plan[None]:
        yield from self.tell(loss_at(orbit, reason))


def _heeded(result: T) -> T:
    if isinstance(result, Failure) and result.cause == "noisy":
        raise TooNoisy("failed", result.detail)
    return result


def loss_at(orbit: Orbit, reason: str) -> Loss:
    return Loss(
        reason=reason,
        parameters=orbit.parameters,
        coefficients=orbit.coefficients,
        response_amplitude=orbit.response_amplitude,
    )
