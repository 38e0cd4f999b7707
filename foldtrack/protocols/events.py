"""What a run found and what happened to it. Results and resumption need these records alone.

The journal stores these classes by field name, so a new field needs only a default.
"""

import math
from collections.abc import Iterable
from typing import Any, Literal, TypeVar

from msgspec import Struct

from foldtrack.protocols.campaign import Range, Setting
from foldtrack.protocols.messages import AnyMessage, Multipliers, Proposal, Vector
from foldtrack.protocols.origin import Timing
from foldtrack.protocols.retired import Retired
from foldtrack.protocols.rig import LinkHealth

Status = Literal["finished", "stopped", "failed"]
Job = Literal["branch", "tune", "check", "reference", "import"]
# The jobs that drive a rig, and so can be resumed and replayed.
RIG_JOBS: tuple[Job, ...] = ("branch", "tune")


class Event(Struct, frozen=True, tag=True, kw_only=True):
    """Base of everything that goes into the journal's `events` table."""

    period: int = 0  # forcing periods used by the whole run when this happened
    rig_seconds: float = 0.0
    branch: int = 0  # of the leg that was under way


E = TypeVar("E", bound=Event)


class SessionStart(Event, frozen=True, kw_only=True):
    """The rig is about to be armed: at the start, on resuming, or after a lost link."""

    number: int
    job: Job
    campaign: dict[str, Any]
    units: dict[str, str]
    changes: tuple[str, ...] = ()  # keys that differ from the session before
    version: str
    platform: str
    time: str  # ISO 8601, UTC
    revision: int = 1  # of the algorithms
    # What the campaign's scales and the sensor's step came to, by dotted key, even where unset.
    scales: dict[str, float] = {}
    warnings: tuple[str, ...] = ()  # what the user was told before arming
    parameters: Vector = ()  # with which the rig is armed, if not those of the start
    # Whether the rig is armed with its whole forcing, with no ramp.
    abrupt: bool = False
    converter_delay: float | None = None  # as a card declared it once it was open, in samples
    # The whole campaign of a survey, where the rig is armed with that of one of its legs.
    survey: dict[str, Any] | None = None


class SessionEnd(Event, frozen=True, kw_only=True):
    status: Status
    reason: str
    time: str = ""  # as at the start; empty in releases 0.1 and 0.2, and where no rig ran


class Orbit(Event, frozen=True, kw_only=True):
    """An orbit of the uncontrolled rig."""

    parameters: Vector  # in the order of `parameter_names`
    coefficients: Vector  # mean, then the cosine and sine coefficient of each harmonic
    response_amplitude: float
    parameter_error: float | None = None


class Point(Orbit, frozen=True, kw_only=True):
    number: int
    lap: int = 0  # the pass, from 0
    residual: float = 0.0
    periods: int = 0  # spent since the point before
    measurements: int = 0
    distance_error: float = 0.0  # standard error across the branch, in scales
    held_parameter: float | None = None
    control_rms: float = 0.0
    unsolved_rms: float = 0.0  # the part of the command above the reference's harmonics
    step: float = 0.0  # the step that led here
    stable: bool | None = None  # as measured or computed; readers infer it where nothing was
    multipliers: Multipliers | None = None
    response: bytes = b""  # one period from forcing phase 0, little-endian float32
    commands: bytes = b""
    spread: tuple[Vector, ...] = ()  # as in a `Solution`
    control_share: float | None = None  # what is left of the command, over the forcing
    # The free rig's stability as its transients show it; None where they leave it in doubt.
    seems_stable: bool | None = None
    coupled: int | bool = 0  # the harmonic in which a further mode resonates here, if one does
    heats: float = 0.0  # the time constant with which the rig was known to heat, and was waited for
    forcing_phase: float = 0.0  # of an imported point: the drive is cos(ωt + this)
    # Of each channel, in the campaign's order: as `coefficients`, and NaN where it was unreadable.
    channels: tuple[Vector, ...] = ()
    # Where the forcing is measured: the amplitude of the drive that gave it, and the rms of its
    # higher harmonics over that of its fundamental.
    drive_amplitude: float | None = None
    distortion: float | None = None
    frequency_error: float | None = None  # where the frequency is solved for
    damping_ratio: float | None = None  # on a backbone
    damping_error: float | None = None
    # Where the results rest on a structure's mode. Each arming finds it anew, unless it is given.
    modal_mass: float | None = None
    modal_mass_error: float | None = None
    # Of each channel: the standard errors of its mean, and of its fundamental's size and phase.
    channel_errors: tuple[Vector, ...] = ()


class Bifurcation(Orbit, frozen=True, kw_only=True):
    kind: Literal["fold", "branch-point", "period-doubling", "torus", "hopf"]
    lap: int = 0
    after: int  # the number of the point before it
    direction: Vector = ()  # at a fold, the branch's first and second derivative, in scales
    bend: Vector = ()


class Jump(Orbit, frozen=True, kw_only=True):
    """A stepped sine left its branch from this orbit. The pass's next point is where it landed."""

    lap: int = 0
    after: int  # the number of the point that it left
    to: float  # the parameter's value at which the branch was gone


class FoldPoint(Orbit, frozen=True, kw_only=True):
    """A point of a fold curve."""

    curve: int = 0  # which fold of the branch it continues, from 0
    heading: int = 1  # +1 or −1: which way the second parameter left the branch
    second_error: float  # standard error of the second parameter
    periods: int = 0
    direction: Vector  # first and second derivative of the branch through it, in scales
    bend: Vector
    neighbour: float  # arclength to the branch's next turn, as the slice foresees it
    bend_error: float = 0.0  # standard error of the parameters' part of `bend`; 0 if not known


class LegEnd(Event, frozen=True, kw_only=True):
    """A pass, or one heading of a fold curve, is complete."""

    reason: str
    curve: int | None = None
    heading: int = 0


class Withdrawal(Event, frozen=True, kw_only=True):
    """The branch's points from the period `since` on have turned out to be off."""

    since: int
    reason: str
    clipped: bool = False  # whether by the sensor

    def leaves(self, earlier: Iterable[E]) -> list[E]:
        """Those of these events that still stand."""
        return [
            event
            for event in earlier
            if not (isinstance(event, Point | Bifurcation) and event.period >= self.since)
        ]


class Loss(Event, frozen=True, kw_only=True):
    """Control was lost, or a limit or the link got in the way, near this orbit."""

    reason: str
    parameters: Vector
    coefficients: Vector
    response_amplitude: float
    link: bool = False


class Notice(Event, frozen=True, kw_only=True):
    """Something that the user should know."""

    kind: Literal["warning", "recovered", "paused", "released", "link"]
    text: str


class Tuned(Event, frozen=True, kw_only=True):
    proposal: Proposal


class Chosen(Event, frozen=True, kw_only=True):
    """Settings that the run chose, by dotted key. They hold from here on."""

    values: dict[str, Setting]
    findings: str = ""
    modes: Vector = ()  # as in `Choices`
    noise: float = 0.0


class ZeroShift(Event, frozen=True, kw_only=True):
    """From here on the sensor reads this much more for the same motion."""

    size: float


class Delay(Event, frozen=True, kw_only=True):
    """From here on a card's outputs go out early by this."""

    timing: Timing


class LinkReport(Event, frozen=True, kw_only=True):
    """The link's totals for this session so far."""

    health: LinkHealth


class Extremes(Event, frozen=True, kw_only=True):
    """The least and the greatest value of each signal, in this session so far."""

    # Of the "response", the "command", the "drive", and each channel as "channels.NAME".
    spans: dict[str, tuple[float, float]]
    clamped_seconds: float  # for which the command was at its limit


class Stage(Event, frozen=True, kw_only=True):
    """A survey turns to a broadband test, or to a leg, whose events then have this `branch`."""

    name: str
    mode: int = 0  # from 1; 0 for a test
    level: int = 0  # from 1; 0 for a backbone
    values: dict[str, Setting | Range] = {}  # the keys that make a plain campaign of the survey's


class StageEnd(Event, frozen=True, kw_only=True):
    name: str
    status: Status
    reason: str


class Mode(Struct, frozen=True, kw_only=True):
    """Near it, a sensor reads weight/(iω − pole) times the forcing. Errors are standard ones."""

    frequency: float  # Hz
    frequency_error: float
    damping_ratio: float
    damping_error: float
    modal_mass: float | None  # at the response, if a force is measured
    modal_mass_error: float | None
    real: Vector  # these three of the weights: the response's, then each further sensor's
    imag: Vector
    errors: Vector
    amplitude: float  # of the response in the test, as that of a sine of the same power

    @property
    def pole(self) -> complex:
        ratio = self.damping_ratio
        return math.tau * self.frequency * complex(-ratio, math.sqrt(1 - ratio**2))

    @property
    def weights(self) -> list[complex]:
        return list(map(complex, self.real, self.imag))


class ModalTest(Event, frozen=True, kw_only=True):
    """What a survey's broadband test found."""

    modes: tuple[Mode, ...]
    remarks: tuple[str, ...] = ()  # what the user should know of it
    order: int  # the derivative of the displacement that the response reads
    probe: float = 0.0
    seconds: float
    means: Vector  # of the sensors at rest
    # A row a line: Hz; then of each sensor's frequency response the real part, the imaginary part
    # and the coherence, each for all sensors.
    spectra: bytes


AnyEvent = (
    SessionStart
    | SessionEnd
    | Point
    | Bifurcation
    | Jump
    | FoldPoint
    | LegEnd
    | Withdrawal
    | Loss
    | Notice
    | Tuned
    | Chosen
    | ZeroShift
    | Delay
    | LinkReport
    | Extremes
    | Stage
    | StageEnd
    | ModalTest
)
Record = AnyMessage | AnyEvent | Retired


class Outcome(Struct, frozen=True):
    """How a session ended."""

    status: Status
    reason: str
    link_lost: bool = False
    rearm: bool = (
        False  # what the rig takes at arming has changed: a device's controller, or a grid
    )
    rail: float | None = None  # at which the sensor was found to clip
