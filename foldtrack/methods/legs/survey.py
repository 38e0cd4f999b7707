"""The program of a survey: the modes, each one's backbone and responses, and the modes again.

Each stage is journalled with the keys that make a plain campaign of it, and with its end. So the
program runs from its beginning in every session, and passes over what the journal shows as done.
After a leg has gone wrong, the first test is repeated to see whether the rig may go on.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from msgspec.structs import replace

from foldtrack.methods.control.design import rounded
from foldtrack.methods.evidence import MEASURABLE
from foldtrack.methods.identify.modal import CHANGED, FAULTY, changes, structure_of
from foldtrack.methods.identify.modes import SAME_MODE
from foldtrack.methods.legs.forecast import FEWEST_POINTS, forecast
from foldtrack.methods.legs.leg import Broadband, Leg, Note
from foldtrack.methods.legs.programs import Program, passes
from foldtrack.protocols.campaign import Range, Survey
from foldtrack.protocols.events import (
    AnyEvent,
    Event,
    ModalTest,
    Mode,
    Notice,
    Outcome,
    Point,
    SessionEnd,
    Stage,
    StageEnd,
    Withdrawal,
)
from foldtrack.protocols.origin import Setting

E = TypeVar("E", bound=Event)

#: The factors by which a mode's legs may leave its frequency. A narrow window suits the controller
#: and a card's grid, so the wider is only for a backbone that outgrows the other.
WINDOWS = (1.15, 2.0)
# The share of the way to a limit, or to the next mode, that a leg may go.
_WAY = 0.8
# The first orbit of a backbone, as a share of the last.
_FIRST = 0.08
# The usual step and tolerance are for a diagram of which a resonance is a small part. A leg's is
# cut to its curve, and shares a figure with the other legs of its mode. Beside a close mode, which
# rings on after each step, it takes the usual ones.
_COARSENESS = 1.8
FIRST_TEST, LAST_TEST, _CHECK = "modal-test", "repeat-test", "check-after-"
# How the reasons end for which a leg stops at an edge of its own.
_EDGES = _AT_THE_TOP, _AT_THE_WINDOW, _ = (
    "response_amplitude",
    "limits.frequency",
    "stop.parameter",
)


class _Over(Exception):
    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def planned(settings: Survey, test: ModalTest) -> list[Stage]:
    """The legs that follow the first test, as yet without their keys."""
    numbers = [n for n in range(1, len(test.modes) + 1) if n in (settings.modes or (n,))]
    names = ["backbone", *(f"level-{n + 1}" for n in range(len(settings.levels)))]
    return [
        Stage(name=f"mode-{number}-{name}", mode=number, level=level)
        for number in (numbers if settings.response_amplitude else ())
        for level, name in enumerate(names)
    ]


class Surveyor:
    """`leg_for` makes the leg of a stage. The sensor's `order` is that which its unit tells."""

    def __init__(
        self, settings: Survey, leg_for: Callable[[Stage], Leg], order: int | None
    ) -> None:
        self._settings, self._leg_for, self._order = settings, leg_for, order
        self._whole = leg_for(Stage(name=FIRST_TEST))
        self._journal: Sequence[AnyEvent] = ()
        self._backbones: dict[int, tuple[Stage, StageEnd]] = {}  # by mode
        self._ends: dict[str, StageEnd] = {}  # of the legs, by name

    def run(self) -> Program[Outcome]:
        self._journal = (yield self._whole.on(Note())).journal
        try:
            return (yield from self._survey())
        except _Over as over:
            return over.outcome

    def _survey(self) -> Program[Outcome]:
        assert self._settings.band
        yield from self._test(FIRST_TEST, None)
        test = self._events(ModalTest)[0]
        count, stages = len(test.modes), planned(self._settings, test)
        found = f"{count or 'no'} mode{'s' * (count != 1)} in the band"
        if not self._settings.response_amplitude:
            return Outcome("finished", found)
        if max(self._settings.modes, default=1) > count:
            advice = "change survey.modes" if count else "check survey.band and the sensors"
            return Outcome("failed", f"the broadband test shows {found}; {advice}")
        for stage in stages:
            yield from (self._responses if stage.level else self._backbone)(stage, test)
        verdict = (yield from self._test(LAST_TEST, test)).reason
        failed = [name for name, end in self._ends.items() if end.status != "finished"]
        done = f"{found}, and {len(self._ends) - len(failed)} of {len(self._ends)} legs measured"
        lacking = f" (not {', '.join(failed)})" if failed else ""
        return Outcome("failed" if failed else "finished", f"{done}{lacking}; {verdict}")

    # The journal

    def _events(self, kind: type[E], branch: int = 0) -> list[E]:
        return [e for e in self._journal if isinstance(e, kind) and e.branch == branch]

    def _points(self, branch: int) -> list[Point]:
        points: list[Point] = []
        for event in self._events(Event, branch):
            if isinstance(event, Withdrawal):
                points = event.leaves(points)
            elif isinstance(event, Point):
                points.append(event)
        return points

    def _note(self, event: AnyEvent) -> Program[None]:
        yield self._whole.on(Note(event))

    def _end_of(self, stage: Stage) -> StageEnd | None:
        """If it stands. Resuming tries a failed stage again, and a leg outdates a later test."""
        end = None
        for event in self._journal:
            if isinstance(event, Stage | StageEnd) and event.name == stage.name:
                own = event.branch == stage.branch
                end = (event if isinstance(event, StageEnd) else None) if own else end
            elif (isinstance(event, SessionEnd) and end and end.status != "finished") or (
                isinstance(event, Stage) and stage.name in (LAST_TEST, _CHECK + event.name)
            ):
                end = None
        return end

    def _begin(self, stage: Stage) -> Program[None]:
        """A session that was armed for a stage finds it begun."""
        marks = [event for event in self._journal if isinstance(event, Stage | StageEnd)]
        if not (marks and isinstance(marks[-1], Stage) and marks[-1].name == stage.name):
            yield from self._note(stage)

    # The stages

    def _test(self, name: str, first: ModalTest | None) -> Program[StageEnd]:
        stage, band = Stage(name=name), self._settings.band
        if end := self._end_of(stage):
            return end
        assert band
        yield from self._begin(stage)
        order = first.order if first else self._order
        result = yield self._whole.on(Broadband(band, order, first))
        if result.status != "finished":
            raise _Over(Outcome("failed", f"the broadband test failed: {result.reason}"))
        test, reason = self._events(ModalTest)[-1], ""
        warnings = list(test.remarks)
        if first:
            if name != LAST_TEST and (faults := changes(first, test, FAULTY)):
                finding = f"the rig is no longer as it was: {'; '.join(faults)}"
                raise _Over(Outcome("failed", f"{finding}. Check the sensors and the specimen"))
            found = changes(first, test, CHANGED)
            reason = f"the specimen {'has changed' if found else 'is unchanged'}"
            warnings = [f"{reason}: {'; '.join(found)}"] * bool(found and name == LAST_TEST)
        for warning in warnings:
            yield from self._note(Notice(kind="warning", text=warning))
        yield from self._note(end := StageEnd(name=name, status="finished", reason=reason))
        return end

    def _measure(
        self, stage: Stage, values: dict[str, Setting | Range], test: ModalTest
    ) -> Program[tuple[Stage, StageEnd]]:
        """A leg that was begun in the same window keeps its keys, as its points rest on them."""
        stages = [event for event in self._journal if isinstance(event, Stage)]
        known = {(own.name, own.values.get("limits.frequency")): own for own in stages}
        new = replace(stage, values=values, branch=max(own.branch for own in stages) + 1)
        stage = known.get((stage.name, values["limits.frequency"]), new)
        if not (end := self._end_of(stage)):
            yield from self._begin(stage)
            own = test.modes[stage.mode - 1].frequency
            close = sum(abs(mode.frequency / own - 1) < SAME_MODE for mode in test.modes) > 1
            leg = replace(self._leg_for(stage), coarseness=1.0 if close else _COARSENESS)
            if force := leg.setup.force:
                leg = replace(leg, structure=structure_of(test, stage.mode - 1, force))
            result = yield from passes(leg)
            if result.rule == "hours":
                raise _Over(result.outcome)
            # A backbone is wanted only as far as the limits allow.
            status = "finished" if result.limited and not stage.level else result.status
            if status == "finished" and (lack := self._lack(stage, result.reason)):
                yield from self._note(Notice(kind="warning", text=lack, branch=stage.branch))
            end = StageEnd(
                name=stage.name, status=status, reason=result.reason, branch=stage.branch
            )
            yield from self._note(end)
        self._ends[stage.name] = end
        if not (end.status == "finished" and end.reason.endswith(_EDGES)):
            yield from self._test(_CHECK + stage.name, test)
        return stage, end

    def _lack(self, stage: Stage, reason: str) -> str:
        """What is missing of a leg that has finished for this reason."""
        if stage.level:
            cut = reason.endswith(_AT_THE_TOP)
            return "the peak is left out, as it lies beyond what the limits allow" * cut
        whole = stage.values["stop.response_amplitude"] == (0.0, self._settings.response_amplitude)
        short = not (whole and reason.endswith(_AT_THE_TOP))
        return "it ends short of survey.response_amplitude, as far as the rig allows" * short

    def _leave_out(self, stage: Stage, reason: str) -> Program[None]:
        end = StageEnd(name=stage.name, status="failed", reason=f"it was left out, as {reason}")
        self._ends[stage.name] = end
        if not self._end_of(stage):
            yield from self._note(end)

    def _backbone(self, stage: Stage, test: ModalTest) -> Program[None]:
        mode, asked = test.modes[stage.mode - 1], self._settings.response_amplitude
        assert asked
        if abs(mode.weights[0]) < MEASURABLE * mode.errors[0]:
            yield from self._leave_out(stage, "the sensor that is fed back hardly sees that mode")
            return
        top = min(asked, self._most(mode))
        gain = abs(mode.weights[0] / mode.pole.real)
        for window in dict.fromkeys(self._window(test, stage.mode, wide) for wide in WINDOWS):
            values: dict[str, Setting | Range] = {
                "continuation.orbits": "backbone",
                "forcing.amplitude": rounded(_FIRST * top / gain),
                "forcing.frequency": mode.frequency,
                "limits.frequency": window,
                "stop.response_amplitude": (0.0, top),
            }
            _, end = self._backbones[stage.mode] = yield from self._measure(stage, values, test)
            if not end.reason.endswith(_AT_THE_WINDOW):
                break

    def _responses(self, stage: Stage, test: ModalTest) -> Program[None]:
        backbone, end = self._backbones.get(stage.mode, (None, None))
        points = self._points(backbone.branch) if backbone else []
        if not (backbone and end) or len(points) < FEWEST_POINTS:
            yield from self._leave_out(stage, "no backbone tells its range")
            return
        mode, level = test.modes[stage.mode - 1], self._settings.levels[stage.level - 1]
        most = self._most(mode)
        if end.status == "finished" and not end.reason.endswith(_AT_THE_TOP):  # a limit ended it
            most = min(most, max(point.response_amplitude for point in points))
        (low, high), rises = forecast(points, level, most)
        window = backbone.values["limits.frequency"]
        assert isinstance(window, tuple)
        span = max(_round_off(low), window[0]), min(_round_off(high), window[1])
        values: dict[str, Setting | Range] = {
            "continuation.parameter": "frequency",
            "forcing.amplitude": level,
            "limits.frequency": window,
            "stop.parameter": span,
            **({"stop.response_amplitude": (0.0, most)} if math.isfinite(most) else {}),
        }
        # Away from the lean, the free rig has only one orbit to start on.
        for name, up in ((stage.name, rises), (f"{stage.name}-back", not rises)):
            start = {
                "forcing.frequency": span[not up],
                "continuation.direction": ("down", "up")[up],
            }
            _, end = yield from self._measure(replace(stage, name=name), values | start, test)
            if not end.reason.endswith(_AT_THE_TOP):
                break

    def _most(self, mode: Mode) -> float:
        """The response's amplitude up to which no sensor comes near its limit."""
        setup = self._whole.setup
        spans = [setup.limits.response, *(setup.channels[name].range for name in setup.sensors)]
        rooms = [
            min(span[1] - level, level - span[0]) * abs(mode.weights[0] / weight)
            for span, level, weight in zip(
                spans, self._events(ModalTest)[0].means, mode.weights, strict=True
            )
            if span and weight
        ]
        return rounded(_WAY * min(rooms)) if rooms else math.inf

    def _window(self, test: ModalTest, number: int, factor: float) -> Range:
        own = test.modes[number - 1].frequency
        edges = [own + _WAY * (mode.frequency - own) for mode in test.modes]
        least, most = self._whole.limits.frequency or (0.0, math.inf)
        low = max([own / factor, *edges[: number - 1]])
        high = min([own * factor, *edges[number:]])
        return max(_round_off(low), least), min(_round_off(high), most)


def _round_off(frequency: float) -> float:
    return float(f"{frequency:.6g}")
