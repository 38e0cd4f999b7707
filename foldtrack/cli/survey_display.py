"""A survey in words: its modes and legs, and its progress."""

from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from foldtrack.cli.run_display import RunDisplay
from foldtrack.cli.wording import duration, leg_line, mode_lines
from foldtrack.logs.history import History
from foldtrack.methods.legs.survey import FIRST_TEST
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import Event, Loss, Notice, Point, SessionStart, Stage, StageEnd
from foldtrack.results.survey import plan, seconds_left


class SurveyDisplay(RunDisplay):
    """A line or two a stage. The plan and the time left come from the journal."""

    def __init__(self, campaign: Campaign, directory: Path, stream: TextIO) -> None:
        super().__init__(campaign, stream)
        self._directory = directory
        self._history: History | None = None
        self._in_hand = ""

    def _line(self, event: Event) -> str:
        if isinstance(event, Loss | Notice):
            return super()._line(event)
        if not isinstance(event, SessionStart | Stage | StageEnd | Point):
            return ""
        first = not self._history
        if self._history:
            self._history.refresh()
        history = self._history = self._history or History(self._directory)
        stage = event if isinstance(event, Stage) else history.stage
        self._in_hand = _in_hand(history, stage) if stage else ""
        if isinstance(event, StageEnd):
            return "\n".join(_ended(history, event))
        resumed = isinstance(event, SessionStart) and event.number and first
        return self._in_hand if isinstance(event, Stage) or resumed else ""

    def _status(self) -> str:
        return ". ".join(filter(None, (self._in_hand, super()._status())))


def _in_hand(history: History, stage: Stage) -> str:
    names, left = [each.name for each in plan(history)], seconds_left(history)
    place = f"leg {names.index(stage.name) + 1} of {len(names)}: " if stage.name in names else ""
    return place + stage.name + (f", about {duration(left)} of rig time to go" if left else "")


def _ended(history: History, end: StageEnd) -> Iterator[str]:
    if end.name != FIRST_TEST:
        yield f"  {leg_line(history, end.name)}"
        return
    yield from (f"  {line}" for line in mode_lines(history))
    if stages := plan(history):
        yield f"plan: {', '.join(stage.name for stage in stages)}, and the first test again"
