"""A run's events, sorted by kind."""

import platform
import re
from collections.abc import Mapping
from datetime import UTC, datetime
from operator import attrgetter
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace

from foldtrack._version import REVISION, __version__
from foldtrack.campaigns.acquisition import channel_complaints
from foldtrack.campaigns.legs import leg_of, program_of, stage_campaign, survey_program
from foldtrack.campaigns.schema import REGISTRIES
from foldtrack.logs.journal import JOURNAL_NAME, LOG_NAME
from foldtrack.logs.liveness import is_alive
from foldtrack.logs.reader import JournalReader
from foldtrack.logs.scales import keeping, scales_of, unjournalled_scales
from foldtrack.methods.identify.changing_shape import with_its_shape
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.legs.programs import Program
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
    ModalTest,
    Notice,
    Outcome,
    Point,
    SessionEnd,
    SessionStart,
    Stage,
    StageEnd,
    Tuned,
    Withdrawal,
)
from foldtrack.protocols.messages import Proposal
from foldtrack.protocols.origin import Timing
from foldtrack.protocols.rig import LinkHealth

_LEG_NAME = re.compile(r"mode-\d+-(backbone|level-\d+(-back)?)")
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


def whole_campaign(session: SessionStart) -> Campaign:
    """The user's, of which a survey's session may have been armed with one leg."""
    if session.survey:
        return campaign_of(replace(session, campaign=session.survey, scales={}))
    return campaign_of(session)


def program_in(session: SessionStart) -> tuple[Leg, Program[Outcome]]:
    """The leg with which the session arms the rig, and the program."""
    (leg, program), whole = program_of(campaign_of(session), session.job), whole_campaign(session)
    if whole.survey.band and session.job == "branch":
        program = survey_program(whole, session.units.get("response", ""))
    return replace(leg, branch=session.branch), program


def journal_directory(directory: Path) -> Path:
    """That of the survey, for the folder of one of its legs."""
    named = _LEG_NAME.fullmatch(directory.resolve().name)
    parent = directory.parent if directory.name not in ("", "..") else directory / ".."
    inherits = not (directory / JOURNAL_NAME).exists() and (parent / JOURNAL_NAME).exists()
    return parent if named and inherits else directory


class History:
    """What a journal says of its run. `refresh` catches up with a live one.

    A survey has no points of its own. Each of its `legs` is a history of one plain campaign, which
    takes its events from the `survey`.
    """

    campaign: Campaign  # with the settings that the run has chosen
    job: Job
    units: dict[str, str]

    def __init__(self, directory: Path, survey: "History | None" = None) -> None:
        self.directory, self._name = directory, directory.name
        if not survey and (home := journal_directory(directory)) != directory:
            survey, self._name = History(home), directory.resolve().name
        self.survey = survey
        self.legs: dict[str, History] = {}  # by the name of the folder
        self.stage: Stage | None = None  # a leg's own, or the latest of a survey
        self.ended: dict[str, StageEnd] = {}  # a survey's stages, by name
        self.modal: ModalTest | None = None  # a survey's first test
        self.spent = (0, 0.0)  # the periods and the rig time that are a leg's own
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
        #: Whether the last records may be in a write-ahead log that was not copied along.
        self.lacks_log = False
        if survey:
            self._follow(survey)
        else:
            self._read()

    def refresh(self) -> None:
        (self.survey or self)._read()
        if self.survey:
            self._follow(self.survey)

    def _follow(self, survey: "History") -> None:
        """A backbone that was begun again in a wider window is the later one."""
        stages = [event for event in survey.events if isinstance(event, Stage)]
        if not (own := [stage for stage in stages if stage.name == self._name]):
            raise JournalError(f"the survey in {survey.directory} has no leg {self._name} yet")
        if self.stage and self.stage.branch != own[-1].branch:
            vars(self).update(vars(History(self.directory, survey)))
        stage = self.stage = own[-1]
        for event in survey.events[self._row :]:
            if event.branch == stage.branch and not isinstance(event, SessionStart):
                self._absorb(survey._shaped(event, stage) if isinstance(event, Point) else event)
        self._row, self.sessions = len(survey.events), survey.sessions
        clocks = [(each.period, each.rig_seconds) for each in stages]
        spans = np.diff([*clocks, (survey.periods, survey.rig_seconds)], axis=0)
        periods, seconds = spans[[each.branch == stage.branch for each in stages]].sum(axis=0)
        self.spent = round(periods), float(seconds)
        if end := survey.ended.get(stage.name):
            self.end, self.alive = SessionEnd(status=end.status, reason=end.reason), False
        elif stage is survey.stage:
            self.end, self.alive = survey.end, survey.alive
            self._clock(survey.periods, survey.rig_seconds)
        else:
            self.end = SessionEnd(status="stopped", reason="the survey has yet to come back to it")
        self.paused = survey.paused and self.alive
        self.problems, self.lacks_log = survey.problems, survey.lacks_log
        self.campaign = with_keys(stage_campaign(survey.campaign, stage), self._choices)
        self.leg, self.job, self.units = leg_of(self.campaign), survey.job, survey.units

    def _shaped(self, point: Point, stage: Stage) -> Point:
        """With the damping of the shape that it has, as far as sensors of one kind show that."""
        channels, unit = self.campaign.channels, self.units.get("response")
        if not (self.modal and self.campaign.forcing.measured_by):
            return point
        sensors = enumerate(self.leg.setup.sensors, 1)
        alike = [
            (row, [*channels].index(name)) for row, name in sensors if channels[name].unit == unit
        ]
        return with_its_shape(point, self.modal, stage.mode - 1, alike)

    def _read(self) -> None:
        with JournalReader(self.directory) as reader:
            # Asked first: a run that ends in between then shows its end, and not a death.
            alive = is_alive(self.directory)
            for row, event in reader.events(self._row):
                self._absorb(event)
                self._row = row
            if trace := reader.latest_trace():
                self._clock(trace.periods, trace.rig_seconds)
            self.problems = list(dict.fromkeys(self.problems + reader.problems))
            self.lacks_log = not (alive or self.end) and reader.lacks_log()
        if not self.sessions:
            empty = f"holds no run: {LACKS_LOG}" if self.lacks_log else "holds no run yet"
            raise JournalError(self.problems[0] if self.problems else f"{reader.path} {empty}")
        self.alive = alive and self.end is None
        self.campaign = with_keys(whole_campaign(self.sessions[-1]), self._choices)
        self.leg = leg_of(self.campaign)
        self.job = self.sessions[0].job
        self.units = self.sessions[0].units
        for leg in self.legs.values():
            leg._follow(self)
        for stage in (event for event in self.events if isinstance(event, Stage)):
            if _LEG_NAME.fullmatch(stage.name) and stage.name not in self.legs:  # a folder's name
                self.legs[stage.name] = History(self.directory / stage.name, self)

    def _clock(self, periods: int, rig_seconds: float) -> None:
        self.periods = max(self.periods, periods)
        self.rig_seconds = max(self.rig_seconds, rig_seconds)

    def _absorb(self, event: AnyEvent) -> None:
        self.events.append(event)
        self._clock(event.period, event.rig_seconds)
        match event:
            case Stage():
                self.stage = event
                self.ended.pop(event.name, None)
            case StageEnd():
                self.ended[event.name] = event
            case ModalTest():
                self.modal = self.modal or event
            case _ if event.branch and not (self.survey or isinstance(event, SessionStart)):
                pass  # a leg's
            case Point():
                self.points.append(event)
            case Bifurcation():
                self.bifurcations.append(event)
            case Withdrawal():
                self.points = event.leaves(self.points)
                self.bifurcations = event.leaves(self.bifurcations)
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
            case Chosen():
                self._choices |= event.values
            case SessionEnd():
                self.end, self.paused = event, False
            case Notice(kind="warning") if event.text in self.warnings:  # in an earlier session
                pass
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
