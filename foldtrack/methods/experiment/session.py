"""The predictor's side of a session: asking the corrector, telling the journal, keeping time."""

from typing import TypeVar

from msgspec.structs import replace

from foldtrack.methods.continuation.space import Space
from foldtrack.methods.experiment.dialogues import Plan
from foldtrack.protocols.campaign import Settings, with_choices
from foldtrack.protocols.events import AnyEvent, Chosen, Loss, Notice, Orbit, Outcome, Status
from foldtrack.protocols.messages import (
    Adopt,
    Choices,
    Failure,
    Result,
    Task,
)

E = TypeVar("E", bound=AnyEvent)


class Halt(Exception):
    """Ends the campaign from any depth."""

    def __init__(self, status: Status, reason: str, *, rearm: bool = False) -> None:
        super().__init__(reason)
        self.outcome = Outcome(status, reason, rearm=rearm)


class TooNoisy(Halt):
    """An orbit is held, but cannot be measured to the tolerance."""


class Session:
    """`campaign` and `space` change when the run adopts settings of its own choice."""

    def __init__(self, campaign: Settings, periods: int, rig_seconds: float) -> None:
        self.campaign = campaign
        self.space = Space(campaign)
        self.periods = periods
        self.rig_seconds = rig_seconds

    def ask(self, task: Task) -> Plan[Result]:
        report = yield task
        assert report
        self.periods, self.rig_seconds = report.periods, report.rig_seconds
        if isinstance(report.result, Failure) and report.result.cause == "noisy":
            raise TooNoisy("failed", report.result.detail)
        return report.result

    def tell(self, event: E) -> Plan[E]:
        """Put the time on an event, and journal it."""
        event = replace(event, period=self.periods, rig_seconds=self.rig_seconds)
        yield event
        return event

    def where(self, orbit: Orbit) -> str:
        name = self.campaign.continuation.parameter
        value = orbit.parameters[self.space.slots[0]]
        if self.campaign.control.harmonics and not self.campaign.rig.winding:
            return f"{name} {value:.5g}, response amplitude {orbit.response_amplitude:.3g}"
        return f"{name} {value:.5g}, mean {orbit.coefficients[0]:.3g}"

    def announce(self, choices: Choices) -> Plan[Chosen]:
        event = Chosen(
            values=choices.values,
            findings=choices.findings,
            modes=choices.modes,
            noise=choices.noise,
        )
        return (yield from self.tell(event))

    def adopt(self, choices: Choices) -> Plan[Chosen]:
        """Journal settings that the run has chosen, and use them from now on."""
        event = yield from self.announce(choices)
        before, self.campaign = self.campaign, with_choices(self.campaign, choices.values)
        self.space = Space(self.campaign)
        if self.campaign.rig.loop == "device" and self.campaign.control != before.control:
            raise Halt("stopped", "the device was to be armed with a new controller", rearm=True)
        yield from self.ask(Adopt(choices.values))
        return event

    def warn(self, text: str) -> Plan[None]:
        yield from self.tell(Notice(kind="warning", text=text))

    def mark_loss(self, reason: str, orbit: Orbit) -> Plan[None]:
        yield from self.tell(loss_at(orbit, reason))


def loss_at(orbit: Orbit, reason: str) -> Loss:
    return Loss(
        reason=reason,
        parameters=orbit.parameters,
        coefficients=orbit.coefficients,
        response_amplitude=orbit.response_amplitude,
    )
