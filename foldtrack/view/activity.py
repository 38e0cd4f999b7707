"""What a run has been doing: its events in words, and its latest settling."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime
from operator import attrgetter
from typing import NamedTuple

from msgspec import Struct, field

from foldtrack.logs.history import History, journal_directory
from foldtrack.logs.reader import JournalReader
from foldtrack.protocols.campaign import continued_names, is_real_time, parameter_names
from foldtrack.protocols.events import (
    AnyEvent,
    Bifurcation,
    Chosen,
    Delay,
    Extremes,
    FoldPoint,
    Jump,
    LegEnd,
    LinkReport,
    Loss,
    ModalTest,
    Notice,
    Point,
    SessionEnd,
    SessionStart,
    Stage,
    StageEnd,
    Tuned,
    Withdrawal,
    ZeroShift,
)
from foldtrack.protocols.messages import Measurement, Order, Settling, Vector
from foldtrack.results.delay import delay_text
from foldtrack.results.progress import in_hand
from foldtrack.results.tables import Row, column_of, column_units, presentation

_ROUTINE_SHOWN = 300
_MESSAGES_SHOWN = 120
_DIED = "The process died without closing the run"
_TROUBLE = ("bad", "warning")
_VERBS = {"import": "Imported", "reference": "Computed"}


def _place(
    history: History, units: dict[str, str], parameters: Vector, *, sent: bool = False
) -> str:
    """Where the forcing is measured, the amplitude that is `sent` to the rig is the drive's."""
    values = dict(zip(parameter_names(history.campaign), parameters, strict=False))
    columns = {name: column_of(name) for name in values}
    if sent and "drive_amplitude" in history.leg.kind.columns():
        columns["amplitude"] = "drive_amplitude"
    words = {"amplitude": columns["amplitude"].replace("_", " ")}
    return ", ".join(
        f"{words.get(name, name)} {values[name]:.6g} {units.get(columns[name], '')}".strip()
        for name in continued_names(history.campaign)
    )


def _words(history: History, units: dict[str, str], event: AnyEvent) -> tuple[str, str]:
    """The tone in which to show an event, and its text."""
    match event:
        case SessionStart():
            changed = f", with changes to {', '.join(event.changes)}" if event.changes else ""
            start = ("Resumed" if event.number else _VERBS.get(event.job, "Started")) + changed
            tone = "warning" if event.warnings else "plain"
            return tone, ". Warning: ".join((start, *event.warnings))
        case SessionEnd():
            tone = "bad" if event.status == "failed" else "plain"
            return tone, f"{event.status.capitalize()}: {event.reason}"
        case Stage():
            return "plain", f"Began {event.name}"
        case StageEnd():
            tone = "bad" if event.status == "failed" else "plain"
            return tone, ": ".join(filter(None, (f"{event.name} {event.status}", event.reason)))
        case ModalTest():
            found = ", ".join(f"{mode.frequency:.5g}" for mode in event.modes)
            return "found", f"Modes at {found} Hz" if found else "No mode in the band"
        case Withdrawal():
            return "warning", f"Points were withdrawn: {event.reason}"
        case Bifurcation():
            kind = presentation(history).called(event.kind).replace("-", " ")
            place = _place(history, units, event.parameters)
            return "found", f"{kind[0].upper()}{kind[1:]} at {place}"
        case Jump():
            return "found", f"Jump from {_place(history, units, event.parameters)}"
        case Loss():
            return (
                "bad",
                f"Control lost at {_place(history, units, event.parameters)}: {event.reason}",
            )
        case LegEnd():
            leg = "a pass" if event.curve is None else f"fold curve {event.curve}"
            return "plain", f"End of {leg}: {event.reason}"
        case Notice():
            tone = "warning" if event.kind in ("warning", "link") else "plain"
            return tone, ": ".join(filter(None, (event.kind.capitalize(), event.text)))
        case Tuned(proposal=p):
            settings = f"gain {p.gain:.3g}, derivative time {p.derivative_time:.3g} s"
            return "found", f"Proposed {settings}, relaxation {p.relaxation:.3g}"
        case Chosen():
            choices = ", ".join(
                f"{key} = {value:.4g}" if isinstance(value, float) else f"{key} = {value}"
                for key, value in event.values.items()
            )
            parts = (event.findings.rstrip("."), choices and f"Chose {choices}")
            return "found", ". ".join(filter(None, parts)) or "Chose nothing"
        case Delay():
            return "found", f"A delay of {delay_text(history.campaign, event.timing)}"
        case Withdrawal():
            return "warning", f"Points were withdrawn, as {event.reason}"
        case ZeroShift():
            size = f"{event.size:+.3g} {history.units.get('response', '')}".strip()
            return "warning", f"The sensor's zero shifted by {size}"
    return "plain", type(event).__name__


class _Line(NamedTuple):
    rig_seconds: float
    time: float | None  # of day, in seconds since the epoch
    tone: str
    text: str


def _ends_a_session(history: History, event: AnyEvent) -> bool:
    """A run arms its rig again by itself after a lost link, and for a new controller or grid."""
    match event:
        case SessionEnd() | Loss(link=True) | Notice(kind="link"):
            return True
    rig = history.campaign.rig
    return isinstance(event, Chosen | Stage) and (rig.loop == "device" or bool(rig.sample_rate))


def _lines(history: History, written: float) -> Iterator[_Line]:
    units, last = column_units(history), None
    legs = {leg.stage.branch: leg for leg in history.legs.values() if leg.stage}

    def time_at(rig_seconds: float, stamp: str = "") -> float | None:
        """Rig time is that of the clock on the wall, unless the rig is simulated."""
        if stamp:
            return datetime.fromisoformat(stamp).timestamp()
        place = bisect_left(history.sessions, rig_seconds, 1, key=attrgetter("rig_seconds"))
        session = history.sessions[place - 1]
        began = datetime.fromisoformat(session.time).timestamp() - session.rig_seconds
        return min(began + rig_seconds, written) if is_real_time(history.campaign) else None

    for event in history.events:
        if isinstance(event, SessionStart) and last and not _ends_a_session(history, last):
            yield _Line(event.rig_seconds, time_at(event.rig_seconds), "bad", _DIED)
        if not isinstance(event, LinkReport | Extremes):
            last = event
        if last is event and not isinstance(event, Point | FoldPoint):
            time = time_at(event.rig_seconds, getattr(event, "time", ""))
            owner = legs.get(event.branch, history)
            yield _Line(event.rig_seconds, time, *_words(owner, units, event))
    if not (history.end or history.alive or history.problems or history.lacks_log):
        yield _Line(history.rig_seconds, time_at(history.rig_seconds) or written, "bad", _DIED)


def events(history: History, written: float) -> Row:
    """All the trouble and the latest of the rest, newest first. The diagram shows the points."""
    lines = [*_lines(history, written)][::-1]
    latest = [line for n, line in enumerate(lines) if n < _ROUTINE_SHOWN or line.tone in _TROUBLE]
    ended = lines[0].time if history.end or lines[0].text == _DIED else None
    return {"count": len(lines), "latest": latest, "began": lines[-1].time, "ended": ended}


class _Hold(Struct):
    """What became of an order."""

    place: str = ""
    probing: bool = False
    steps: list[tuple[int, float]] = field(default_factory=list)  # period and residual
    verdict: str = ""


def settling(history: History) -> Row | None:
    """The last few orders, the one in force last; or None for a run that has had none."""
    history = in_hand(history)
    if history.campaign.survey.band or (history.survey and not history.alive):
        return None  # a broadband test does not settle, and other stages have followed the leg
    with JournalReader(journal_directory(history.directory)) as reader:
        messages = reader.latest_messages(_MESSAGES_SHOWN, Order, Settling, Measurement)
    holds = [_Hold()]  # of an order from before these messages
    units = column_units(history)
    for message in messages:
        if isinstance(message, Order):
            place = _place(history, units, message.parameters, sent=True)
            holds.append(_Hold(place, bool(message.steering.probe)))
        elif isinstance(message, Settling | Measurement):
            holds[-1].steps.append((message.period, message.residual))
            holds[-1].verdict = message.verdict if isinstance(message, Measurement) else ""
    tolerance = history.campaign.continuation.tolerance
    return {"holds": holds, "tolerance": tolerance} if messages else None
