"""What the actors say to each other.

Vectors called `position` hold the continued parameters and then the reference, each divided by
its scale. Everything else is in the rig's own units. Waveforms are little-endian float32.

The journal stores these classes by position, so a new field goes last and has a default.
"""

import math
from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from foldtrack.protocols.campaign import Control, Setting, Start
from foldtrack.protocols.origin import Vector as Vector
from foldtrack.protocols.rig import Samples, Steering


class Message(Struct, frozen=True, tag=True, array_like=True):
    """Base of everything that goes into the journal's `messages` table."""


class Operator(Message, frozen=True):
    """→ controller: a request other than an order. It acts between two periods."""

    action: Literal["pause", "release", "wind down"]


class Landed(Message, frozen=True):
    """controller → logger: where it took an order. Replay has this as an input."""

    order: int
    sample: int


class Overrange(Message, frozen=True):
    """controller → logger: in the samples that follow, a channel is beyond its range."""

    channel: str


class Raw(Message, frozen=True):
    """rig → logger: samples as they were taken, where the traces do not hold them so."""

    first: int  # sample number within the session, on the rig's own clock
    length: int
    # Of each channel, the samples whose numbers are multiples of its `keep_every`.
    channels: tuple[bytes, ...]
    # The rest is there at a fixed sample rate only. Lost samples are NaN.
    rate: float = 0.0
    turns: tuple[tuple[int, float], ...] = ()  # offsets and forcing phases; linear between them
    level: float = 0.0  # what is to be added to the response
    response: bytes = b""
    commands: bytes = b""  # as they acted


class Acquired(Samples, frozen=True):
    """rig → encoder: samples, with what foldtrack's own layer round a driver adds to them."""

    digests: Sequence[bytes] = ()  # of the channels, for each period that these samples complete
    changes: int = 0  # how many a controller that takes setpoints had obeyed before this period
    raw: Sequence[Raw] = ()
    notices: Sequence[str] = ()
    overrange: str = ""  # a channel that is beyond its range in these samples


class Angles(Struct, frozen=True):
    """encoder → controller: the response at each of some samples."""

    samples: Samples
    values: Sequence[float]
    doubtful: Sequence[int]  # indices of the values that are poor guesses, or end a flat top
    readings: Sequence[float]  # the values, with no guess that a jump has thrown off
    still: Sequence[int]  # samples at which the sensor had not moved for a whole period


class Trace(Message, frozen=True):
    """controller → logger: raw samples and the commands that answered them."""

    period: int
    first: int  # sample number within the session
    counts: bytes  # little-endian uint32
    lost: tuple[int, ...]  # offsets of the samples that never arrived
    commands: bytes
    rig_seconds: float  # at the end of the last sample
    periods: int  # whole periods up to the end of the last sample
    digest: bytes = b""  # of the channels, if this ends a period
    changes: int = 0  # as in `Acquired`


class Gains(Struct, frozen=True, array_like=True):
    """A controller."""

    control: Control
    capture: tuple[float, float]  # the gain and the derivative time while it captures the rig
    multiple: int  # periods of the forcing in one of the orbit

    @classmethod
    def of(cls, control: Control, start: Start, multiple: int) -> "Gains":
        lead = control.derivative_time if start.derivative_time is None else start.derivative_time
        return cls(
            control, (math.copysign(start.gain or control.gain, control.gain), lead), multiple
        )


class Regime(Struct, frozen=True, array_like=True):
    """A leg's controller, and the sizes by which the periods under it are judged."""

    gains: Gains
    scale: float  # of the response
    step: float
    tolerance: float
    patience: int
    # The controller and the settle detector forget what they have learnt when this changes.
    number: int = 0
    latency: int = 0  # the loop's whole delay, which may grow within an arming


class Order(Message, frozen=True):
    """predictor or corrector → controller: hold the rig here, until it settles or for `periods`."""

    parameters: Vector
    steering: Steering
    periods: int = 0
    accuracy: float = 0.0  # standard error wanted, in response scales
    guarded: bool = True  # whether straying from the reference is a loss of control
    regime: Regime | None = None  # None only in journals of releases 0.1 and 0.2
    # From 1 in a session. One that only prolongs the last has its number, and is not sent.
    number: int = 0
    alarms: int = 0  # those heard of so far. The controller drops an order that has missed one
    delay: float = 0.0  # a card's samples beyond its queue, by which it is to send early
    until: float = 0.0  # the rig time at which it is over, whatever it waits for; 0 if never


class Period(Message, frozen=True):
    """controller → settle detector: one period. The journal holds it as its `Trace`."""

    number: int
    rig_seconds: float
    order: int  # the number of the one in force; 0 while the latest is on its way to the rig
    response: Sequence[float]
    commands: Sequence[float]
    doubtful: bool = False  # whether it had a gap, a jump or a flat top
    knocked: bool = False
    paused: bool = False
    finding: "Finding | None" = None  # why the order failed, or never reached the rig
    alarms: int = 0  # how often the controller has let go of the rig so far
    digest: bytes = b""  # of the channels; see `methods/signals/channels.py`
    force: bytes = b""  # the channel that measures the forcing, at the response's samples


class Settling(Message, frozen=True):
    """settle detector → whoever gave the order: no verdict yet."""

    period: int
    residual: float  # this period's distance from the reference, in response scales


#: How a controller fails: it lets the rig slip away from the orbit, or it shakes the rig.
Fault = Literal["too weak", "too strong"]
#: Each of these is a `Failure` with another cause, and a field that tells it apart.
Detailed = Literal["overreach", "overdriven", "shaken"]
Verdict = Literal[
    "settled", "elapsed", "restless", "unreadable", "noisy", "lost", "refused", Detailed, Fault
]
Finding = tuple[Verdict, str]


class Measurement(Message, frozen=True):
    """settle detector → whoever gave the order: the verdict on an order."""

    period: int
    rig_seconds: float
    verdict: Verdict
    coefficients: Vector = ()  # best estimate of the settled response
    error: float = 0.0  # standard error of each coefficient, in response scales
    residual: float = 0.0  # distance from the reference as last measured, in response scales
    detail: str = ""
    # The mean settled period; or every period, if the order gave their number.
    response: bytes = b""
    commands: bytes = b""
    digests: bytes = b""
    force: bytes = b""  # the channel that measures the forcing, if every period is given


class Guess(Message, frozen=True):
    """predictor → corrector: find an orbit near `position`, without moving along `fixed`."""

    position: Vector
    fixed: tuple[Vector, ...]  # one direction for each continued parameter; the tangent first
    reach: float  # how far from `position` the search may go
    averaging_factor: float = 1.0  # how many times longer than usual to average
    horizon: float = 0.0  # how much of the branch ahead to forecast, if the corrector can


class Choices(Struct, frozen=True):
    """Values for automatic keys."""

    values: dict[str, Setting]
    findings: str = ""
    modes: Vector = ()  # of the rig, if it was probed; see `Modes.flattened`
    noise: float = 0.0  # the sensor's standard deviation


class Solution(Message, frozen=True):
    """corrector → predictor: an orbit at which the control vanishes."""

    position: Vector
    held: Vector  # where the rig was held: `position` before the last Newton correction
    residual: float
    spread: tuple[Vector, ...]  # error of `position`: independent displacements of one sigma
    measurements: int
    measurement: Measurement | None = None
    forecast: tuple[Vector, ...] = ()  # the branch from `position` on, as far as a step should go
    control_share: float | None = None  # as in a `Point`
    seems_stable: bool | None = None
    lag: float | None = None  # only in journals of release 0.2
    drive_amplitude: float | None = None  # these as in a `Point`
    distortion: float | None = None
    damping_ratio: float | None = None
    damping_error: float | None = None
    modal_mass: float | None = None
    modal_mass_error: float | None = None
    channel_errors: tuple[Vector, ...] = ()


class Multipliers(Message, frozen=True):
    """Floquet multipliers by falling modulus; none if the fit failed."""

    real: Vector
    imag: Vector
    error: float  # standard error of the dominant one
    modulus_error: float  # standard error of its modulus
    modulus_errors: Vector = ()  # of each multiplier; if empty, modulus_error stands for all

    @property
    def values(self) -> list[complex]:
        return list(map(complex, self.real, self.imag))


class Proposal(Message, frozen=True):
    """Control settings for this rig, as `foldtrack tune` gives them."""

    gain: float
    derivative_time: float
    relaxation: float
    noise_floor: float  # standard error of a one-period measurement, in response units
    detail: str = ""


class Failure(Message, frozen=True):
    """corrector → predictor: why no orbit was found. A step of a leg fails alike."""

    cause: Literal[
        "diverged", "restless", "unreadable", "noisy", "lost", "refused", "invasive", "late", Fault
    ]
    detail: str
    let_go: bool = False  # whether the guard has let go of a rig that neared a limit
    overdriven: bool = False  # whether it was the drive for a measured forcing that was refused
    shakes: bool = False  # whether the feedback was seen to drive the rig, and not just to clamp


AnyMessage = (
    Operator
    | Landed
    | Overrange
    | Raw
    | Trace
    | Order
    | Settling
    | Measurement
    | Guess
    | Solution
    | Failure
)
