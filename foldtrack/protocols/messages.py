"""What the actors say to each other.

Vectors called `position` hold the continued parameters and then the reference, each divided by
its scale. Everything else is in the rig's own units. Waveforms are little-endian float32.

The journal stores these classes by position, so a new field goes last and has a default.
"""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from foldtrack.protocols.campaign import Setting
from foldtrack.protocols.rig import Samples, Steering

Vector = tuple[float, ...]


class Message(Struct, frozen=True, tag=True, array_like=True):
    """Base of everything that goes into the journal's `messages` table."""


class Operator(Message, frozen=True):
    """A request from outside, which enters the ring between two samples."""

    action: Literal["pause", "release"]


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


class Angles(Struct, frozen=True):
    """encoder → controller: the response at each of some samples."""

    samples: Samples
    values: Sequence[float]
    doubtful: Sequence[int]  # indices of the values that are poor guesses, after a gap or a jump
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


class Setpoint(Message, frozen=True):
    """corrector → controller: hold the rig here, until it settles or for `periods`."""

    parameters: Vector
    steering: Steering
    periods: int = 0
    accuracy: float = 0.0  # standard error wanted, in response scales
    guarded: bool = True  # whether straying from the reference is a loss of control
    choices: dict[str, Setting] = {}  # all that this session has chosen so far, by dotted key


class Period(Struct, frozen=True):
    """controller → settle detector: one period. The journal holds it as its `Trace`."""

    number: int
    rig_seconds: float
    setpoint: Setpoint | None  # None while the latest setpoint is on its way to the rig
    fresh: bool  # the setpoint's first period
    response: Sequence[float]
    commands: Sequence[float]
    doubtful: bool = False
    still: bool = False
    paused: bool = False
    refusal: str = ""  # why the setpoint never reached the rig
    digest: bytes = b""  # of the channels; see `methods/signals/channels.py`
    force: bytes = b""  # the channel that measures the forcing, at the response's samples


class Settling(Message, frozen=True):
    """settle detector → corrector: no verdict yet."""

    period: int
    residual: float  # this period's distance from the reference, in response scales


#: How a controller fails: it lets the rig slip away from the orbit, or it shakes the rig.
Fault = Literal["too weak", "too strong"]
Verdict = Literal["settled", "elapsed", "restless", "unreadable", "noisy", "lost", "refused", Fault]


class Measurement(Message, frozen=True):
    """settle detector → corrector: the verdict on a setpoint."""

    period: int
    rig_seconds: float
    verdict: Verdict
    coefficients: Vector = ()  # best estimate of the settled response
    error: float = 0.0  # standard error of each coefficient, in response scales
    residual: float = 0.0  # distance from the reference as last measured, in response scales
    detail: str = ""
    # The mean settled period; or every period, if the setpoint gave their number.
    response: bytes = b""
    commands: bytes = b""
    digests: bytes = b""
    force: bytes = b""  # the channel that measures the forcing, if every period is given


class Begin(Message, frozen=True):
    """predictor → corrector: measure the stable orbit at the start."""


class Travel(Message, frozen=True):
    """predictor → corrector: steer through known positions, after capturing the rig if need be."""

    route: tuple[Vector, ...]
    capture: bool


class Guess(Message, frozen=True):
    """predictor → corrector: find an orbit near `position`, without moving along `fixed`."""

    position: Vector
    fixed: tuple[Vector, ...]  # one direction for each continued parameter; the tangent first
    reach: float  # how far from `position` the search may go
    averaging_factor: float = 1.0  # how many times longer than usual to average
    horizon: float = 0.0  # how much of the branch ahead to forecast, if the corrector can


class Probe(Message, frozen=True):
    """predictor → corrector: measure the multipliers of the uncontrolled orbit at `position`."""

    position: Vector
    seed: int


class Tune(Message, frozen=True):
    """predictor → corrector: watch and probe the free rig, and choose the automatic keys."""

    position: Vector = ()  # only in stored runs


class Redesign(Message, frozen=True):
    """predictor → corrector: choose these keys of [control] again, as the controller failed."""

    keys: tuple[str, ...]
    fault: Fault
    modes: Vector  # as in `Choices`
    noise: float
    only_advise: bool = False  # choose nothing, and say what shorter delay should do


class Choices(Message, frozen=True):
    """corrector → predictor: values for automatic keys."""

    values: dict[str, Setting]
    findings: str = ""
    modes: Vector = ()  # of the rig, if it was probed; see `Modes.flattened`
    noise: float = 0.0  # the sensor's standard deviation


class Adopt(Message, frozen=True):
    """predictor → corrector: use these settings from now on."""

    values: dict[str, Setting]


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
    lag: float | None = None  # of the parameter, in s, if it was measured; NaN if in vain
    drive_amplitude: float | None = None  # these as in a `Point`
    distortion: float | None = None
    damping_ratio: float | None = None
    damping_error: float | None = None


class Arrived(Message, frozen=True):
    """corrector → predictor: the journey is over."""


class Multipliers(Message, frozen=True):
    """corrector → predictor: Floquet multipliers by falling modulus; none if the fit failed."""

    real: Vector
    imag: Vector
    error: float  # standard error of the dominant one
    modulus_error: float  # standard error of its modulus
    modulus_errors: Vector = ()  # of each multiplier; if empty, modulus_error stands for all


class Proposal(Message, frozen=True):
    """Control settings for this rig, as `foldtrack tune` gives them."""

    gain: float
    derivative_time: float
    relaxation: float
    noise_floor: float  # standard error of a one-period measurement, in response units
    detail: str = ""


class Failure(Message, frozen=True):
    """corrector → predictor: why a task could not be done."""

    cause: Literal[
        "diverged", "restless", "unreadable", "noisy", "lost", "refused", "invasive", Fault
    ]
    detail: str


Task = Begin | Travel | Guess | Probe | Tune | Redesign | Adopt
Result = Solution | Arrived | Multipliers | Proposal | Choices | Failure


class Report(Struct, frozen=True):
    """corrector → predictor: a result, and the time on the rig's clock."""

    result: Result
    periods: int
    rig_seconds: float


AnyMessage = Operator | Raw | Trace | Setpoint | Settling | Measurement | Task | Result
