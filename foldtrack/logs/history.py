"""A run's events, sorted by kind."""

import platform
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from operator import attrgetter
from pathlib import Path

import msgspec
import numpy as np

from foldtrack._version import REVISION, __version__
from foldtrack.campaigns.acquisition import channel_complaints
from foldtrack.campaigns.legs import leg_of
from foldtrack.campaigns.schema import REGISTRIES
from foldtrack.logs.journal import LOG_NAME
from foldtrack.logs.liveness import is_alive
from foldtrack.logs.reader import JournalReader
from foldtrack.logs.scales import keeping, scales_of, unjournalled_scales
from foldtrack.protocols.campaign import Campaign, Setting, units_of, with_keys
from foldtrack.protocols.errors import JournalError
from foldtrack.protocols.events import (
    AnyEvent,
    Bifurcation,
    Chosen,
    Delay,
    Extremes,
    FoldPoint,
    Job,
    Jump,
    LinkReport,
    Loss,
    Notice,
    Point,
    SessionEnd,
    SessionStart,
    Tuned,
)
from foldtrack.protocols.messages import Proposal
from foldtrack.protocols.origin import Timing
from foldtrack.protocols.rig import LinkHealth

LACKS_LOG = (
    f"{LOG_NAME}, which holds the last records of a live or killed run, is missing; "
    "if this is a copy, copy the whole directory again"
)


def this_platform() -> str:
    """All that can change the last bit of a result, other than foldtrack's own version."""
    return (
        f"{platform.system()} {platform.machine()}, Python {platform.python_version()}, "
        f"numpy {np.__version__}"
    )


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def session_start(
    campaign: Campaign, job: Job, units: Mapping[str, str] | None = None
) -> SessionStart:
    """The first record of a new run."""
    return SessionStart(
        number=0,
        job=job,
        campaign=msgspec.to_builtins(campaign),
        units=units_of(campaign, units or {}),
        version=__version__,
        platform=this_platform(),
        time=now(),
        revision=REVISION,
        scales=scales_of(campaign),
    )


def campaign_of(session: SessionStart) -> Campaign:
    """The campaign as journalled, in the scales of its time. No plant is imported."""
    try:
        campaign = msgspec.convert(session.campaign, Campaign)
        for key, registry in REGISTRIES.items():
            if (name := attrgetter(key)(campaign)) not in registry:
                raise ValueError(f"this release has no {key} {name!r}")
        for complaint in channel_complaints(campaign):  # their names become those of files
            raise ValueError(complaint)
        return keeping(session.scales or unjournalled_scales(campaign), campaign)
    except (ValueError, KeyError) as error:
        raise JournalError(
            f"the journal's campaign, from foldtrack {session.version}, cannot be read: {error}"
        ) from None


class History:
    """What a journal says of its run. `refresh` catches up with a live one."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.events: list[AnyEvent] = []
        self.sessions: list[SessionStart] = []
        self.points: list[Point] = []
        self.bifurcations: list[Bifurcation] = []
        self.jumps: list[Jump] = []
        self.fold_points: list[FoldPoint] = []
        self.losses: list[Loss] = []
        self.warnings: list[str] = []
        self.links: dict[int, LinkHealth] = {}  # by session
        self.extremes: dict[int, Extremes] = {}  # likewise
        self.proposal: Proposal | None = None
        self.timing: Timing | None = None  # the latest, of a card
        self.end: SessionEnd | None = None  # of the latest session
        self.paused = False
        self.alive = False
        self.periods = 0
        self.rig_seconds = 0.0
        self.problems: list[str] = []  # what could not be read
        self._choices: dict[str, Setting] = {}  # of the latest session
        self._row = 0
        self.refresh()

    def refresh(self) -> None:
        with JournalReader(self.directory) as reader:
            # Asked first: a run that ends in between then shows its end, and not a death.
            alive = is_alive(self.directory)
            self._absorb(reader.events(self._row))
            if trace := reader.latest_trace():
                self._clock(trace.periods, trace.rig_seconds)
            self.problems = list(dict.fromkeys(self.problems + reader.problems))
            #: Whether the last records may be in a write-ahead log that was not copied along.
            self.lacks_log = not (alive or self.end) and reader.lacks_log()
        if not self.sessions:
            empty = f"holds no run: {LACKS_LOG}" if self.lacks_log else "holds no run yet"
            raise JournalError(self.problems[0] if self.problems else f"{reader.path} {empty}")
        self.alive = alive and self.end is None
        #: With the settings that the run has chosen.
        self.campaign = with_keys(campaign_of(self.sessions[-1]), self._choices)
        self.leg = leg_of(self.campaign)
        self.job = self.sessions[0].job
        self.units = self.sessions[0].units

    def _clock(self, periods: int, rig_seconds: float) -> None:
        self.periods = max(self.periods, periods)
        self.rig_seconds = max(self.rig_seconds, rig_seconds)

    def _absorb(self, rows: Iterable[tuple[int, AnyEvent]]) -> None:
        for self._row, event in rows:
            self.events.append(event)
            self._clock(event.period, event.rig_seconds)
            match event:
                case Point():
                    self.points.append(event)
                case Bifurcation():
                    self.bifurcations.append(event)
                case Jump():
                    self.jumps.append(event)
                case FoldPoint():
                    self.fold_points.append(event)
                case Loss():
                    self.losses.append(event)
                case SessionStart():
                    self.sessions.append(event)
                    self.warnings += [new for new in event.warnings if new not in self.warnings]
                    self.end, self.paused, self._choices = None, False, {}
                case Chosen(branch=0):
                    self._choices |= event.values
                case SessionEnd():
                    self.end, self.paused = event, False
                case Notice(kind="warning" | "link"):
                    self.warnings.append(event.text)
                case Notice(kind="paused" | "released"):
                    self.paused = event.kind == "paused"
                case LinkReport():
                    self.links[len(self.sessions)] = event.health
                case Extremes():
                    self.extremes[len(self.sessions)] = event
                case Delay():
                    self.timing = event.timing
                case Tuned():
                    self.proposal = event.proposal
