"""What outlasts every leg: the rig's clock, its delay, and where its parameters stand."""

from typing import TypeVar

from msgspec.structs import replace

from foldtrack.methods.continuation.local_model.slow_states import SlowStates
from foldtrack.methods.control.bending import Bending
from foldtrack.methods.identify.modes import Modes
from foldtrack.methods.identify.shaker import Drive
from foldtrack.methods.legs.holding.controlled_rig import ControlledRig
from foldtrack.methods.legs.holding.pacing import Clock, Pacer
from foldtrack.methods.legs.holding.timekeeper import Timekeeper
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.requests import Plan
from foldtrack.protocols.events import AnyEvent, SessionStart

E = TypeVar("E", bound=AnyEvent)


class ArmedRig:
    def __init__(self, first: Leg, start: SessionStart, heats: float = 0.0) -> None:
        self.clock = Clock(start.period, start.rig_seconds)
        self.pacer = Pacer(first, start.parameters or first.setup.armed, self.clock)
        self.timekeeper = Timekeeper(first.setup)
        self._regimes = [(first.branch, first.chosen, first.setup.latency)]
        self._bendings: dict[tuple[float, float], Bending] = {}  # by the mode
        self._slow: tuple[int, SlowStates] | None = None  # of the latest branch
        self._heats = heats
        #: The run's events, for a program that goes by them.
        self.journal: list[AnyEvent] | None = None

    def tell(self, event: E) -> Plan[E]:
        """Put the time on an event, and journal it."""
        event = replace(event, period=self.clock.periods, rig_seconds=self.clock.rig_seconds)
        yield event
        if self.journal is not None:
            self.journal.append(event)
        return event

    def under(self, leg: Leg, drive: Drive | None, modes: Modes | None = None) -> ControlledRig:
        """Legs with the same settings share a regime, so the controller goes on between them."""
        leg = self.timekeeper.timed(leg)
        if (key := (leg.branch, leg.chosen, leg.setup.latency)) not in self._regimes:
            self._regimes.append(key)
        if drive:
            drive.forget()
        self.pacer.take(leg)
        regime = replace(leg.regime, number=self._regimes.index(key))
        bending = None
        if leg.law.predicts and "control.gain" not in leg.automatic:
            mode = (leg.control.natural, leg.control.damping)
            bending = self._bendings.setdefault(mode, Bending(leg.control))
        if not self._slow or self._slow[0] != leg.branch:
            heats = self._slow[1].heats if self._slow else self._heats
            self._slow = leg.branch, SlowStates(leg.kind.band(), heats)
        if modes:
            self._slow[1].probed = abs(modes.poles[modes.ringing])
        plain = leg.control.harmonics == leg.continuation.period_multiple == 1
        modelled = leg.continuation.strategy == "adaptive" and leg.law.steerable
        slow = self._slow[1] if plain and modelled else None
        return ControlledRig(leg, regime, self.pacer, drive, self.timekeeper, bending, slow, modes)
