"""The campaign schema. Each key's description is its comment in `foldtrack init` and its docs."""

import math
from collections.abc import Mapping
from operator import attrgetter
from typing import Annotated, Any, Literal, TypeVar

from msgspec import Meta, Struct, field
from msgspec.structs import replace

from foldtrack.protocols.origin import Origin
from foldtrack.protocols.origin import Setting as Setting

Range = tuple[float, float]

# The largest size of any number: every rig can carry it as a float32.
LARGEST = 1e30
# An analogue sensor's default step, as a share of `continuation.response_scale`.
_ANALOGUE_STEP = 2.0**-16
#: The keys that the run chooses, unless the file or the plant gives them.
CHOOSABLE = (
    *(f"control.{key}" for key in ("law", "gain", "derivative_time", "relaxation", "harmonics")),
    *(f"control.{key}" for key in ("cutoff", "phase", "blend", "natural", "damping")),
    *(f"continuation.{key}" for key in ("step", "tolerance", "parameter_scale", "response_scale")),
)
#: The most further sensors in a campaign.
MOST_CHANNELS = 32
#: The most periods of the forcing in one of an orbit.
MOST_PERIODS = 8
HELIC_SCHEME = "helic://"


def _key(description: str, **bounds: Any) -> Meta:
    meta: Meta = Meta(description=description, **bounds)
    return meta


_Unit = Annotated[str, _key("for labels", max_length=40)]
_Sensitivity = Annotated[float, _key("the device's units, such as volts, for one `unit`")]
_Iepe = Annotated[bool, _key("whether an NI card supplies the sensor with current, AC-coupled")]
_Node = Annotated[
    Annotated[int, Meta(ge=1, le=10**9)] | None, _key("its place, for Universal Files")
]
_Direction = Annotated[
    Literal["+X", "+Y", "+Z", "-X", "-Y", "-Z", "+RX", "+RY", "+RZ", "-RX", "-RY", "-RZ"] | None,
    _key("its direction there"),
]


class Table(Struct, frozen=True, kw_only=True):
    """A table of a campaign file."""


class Forcing(Table, frozen=True, kw_only=True):
    """The periodic forcing at the start of the branch."""

    amplitude: Annotated[float, _key("in the unit of the drive, or else of measured_by", ge=0)]
    frequency: Annotated[float, _key("Hz", ge=1e-6, le=1e9)]
    measured_by: Annotated[
        str, _key("a channel, such as a force; the amplitude is then that of its fundamental")
    ] = ""


class RigSettings(Table, frozen=True, kw_only=True):
    """How the rig is sampled and reached."""

    samples_per_period: Annotated[int, _key("samples in a forcing period", ge=8, le=4096)] = 64
    sample_rate: Annotated[
        Annotated[float, Meta(gt=0, le=1e6)] | None,
        _key("Hz, if it is fixed; unset: the sample clock is locked to the forcing"),
    ] = None
    latency: Annotated[int, _key("samples from a reading to its command", ge=0, le=10**6)] = 1
    block: Annotated[
        int, _key("samples that arrive, and are answered, together", ge=1, le=10**6)
    ] = 1
    converter_delay: Annotated[
        Annotated[float, Meta(ge=0, le=10**6)] | None,
        _key("samples by which a card's converters delay, in and out together; unset: measured"),
    ] = None
    loopback: Annotated[str, _key("a channel that is wired to a card's output")] = ""
    winding: Annotated[
        int, _key("turns of the response in a period; 0 for an oscillation", ge=-8, le=8)
    ] = 0
    counter_bits: Annotated[int, _key("width of the sensor's counter", ge=8, le=32)] = 32
    resolution: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        _key("response units in a count of an analogue sensor; unset: a 65536th of its scale"),
    ] = None
    clock: Annotated[Literal["virtual", "real"], _key("the simulated rig's clock")] = "virtual"
    loop: Annotated[Literal["host", "device"], _key("where the control law runs")] = "host"
    port: Annotated[
        str,
        _key("a serial port, audio://NAME, nidaq://DEVICE or helic://HOST:PORT; selects hardware"),
    ] = ""
    baud: Annotated[int, _key("the serial port's speed", ge=300, le=20_000_000)] = 115_200
    driver: Annotated[str, _key("your own driver, as file.py:Class; selects hardware")] = ""
    watchdog: Annotated[
        float, _key("s without commands after which a device disarms", ge=0.01, le=60)
    ] = 0.25
    reconnect: Annotated[float, _key("s to wait for a lost device", ge=0, le=86_400)] = 30.0


class Response(Table, frozen=True, kw_only=True):
    """The sensor that is fed back."""

    source: Annotated[str, _key("its input on the device", max_length=60)] = ""
    unit: _Unit = ""
    sensitivity: _Sensitivity = 1.0
    iepe: _Iepe = False
    node: _Node = None
    direction: _Direction = None


class Drive(Table, frozen=True, kw_only=True):
    """The output, which carries the forcing and the command."""

    source: Annotated[str, _key("its output on the device", max_length=60)] = ""
    unit: _Unit = ""
    sensitivity: _Sensitivity = 1.0
    node: _Node = None
    direction: _Direction = None


class ChannelSettings(Table, frozen=True, kw_only=True):
    """A further sensor. One named as the continued parameter is its read-back."""

    unit: _Unit = ""
    sensitivity: _Sensitivity = 1.0
    iepe: _Iepe = False
    resolution: Annotated[Annotated[float, Meta(gt=0)] | None, _key("the sensor's step")] = None
    range: Annotated[Range | None, _key("its safe range, watched as limits.response is")] = None
    noise: Annotated[float, _key("standard deviation of a simulated sensor's noise", ge=0)] = 0.0
    source: Annotated[str, _key("its name on the device, if that is another", max_length=60)] = ""
    keep_every: Annotated[
        int, _key("journal every n-th of its raw samples; 0 for none", ge=0, le=10**6)
    ] = 1
    node: _Node = None
    direction: _Direction = None


class Helic(Table, frozen=True, kw_only=True):
    """The names on a HELIC-DAQ device, which differ between its builds."""

    response: Annotated[str, _key("the source that its PID feeds back; empty: the first")] = ""
    output: Annotated[str, _key("the source that shows the actuator's signal")] = "out"
    proportional: Annotated[str, _key("the parameter of the proportional gain")] = "ctrl_kp"
    integral: Annotated[str, _key("that of the integral gain, which is kept at 0")] = "ctrl_ki"
    derivative: Annotated[str, _key("that of the derivative gain")] = "ctrl_kd"
    filter: Annotated[str, _key("that of the derivative's time constant")] = "ctrl_tau_d"


class Noise(Table, frozen=True, kw_only=True):
    """The sensor's resolution, and the simulated rig's noise."""

    disturbance: Annotated[float, _key("density of a white acceleration, units/s²·√s", ge=0)] = 0.0
    encoder_counts: Annotated[
        int, _key("counts in a turn; 0 for an analogue sensor", ge=0, le=2**26)
    ] = 0
    sensor: Annotated[float, _key("standard deviation of the sensor's noise", ge=0)] = 0.0


class Control(Table, frozen=True, kw_only=True):
    """The feedback that holds the orbit. Without a gain, the run designs it."""

    law: Annotated[str, _key("the control law")] = "ptdf"  # a key of `LAWS`
    gain: Annotated[
        float, _key("command per unit of error; negative if a command pulls the response down")
    ] = 1.0
    derivative_time: Annotated[
        float, _key("s; negative for a lag, on a controller that takes setpoints")
    ] = 1.0
    relaxation: Annotated[
        float, _key("R: weight of the last period in the delayed signal", gt=0, le=1)
    ] = 0.5
    harmonics: Annotated[int, _key("N: harmonics in the reference", ge=0, le=32)] = 1
    washout_periods: Annotated[
        float, _key("time constant of the washout filter, in periods", gt=0)
    ] = 5.0
    cutoff: Annotated[
        float, _key("Hz: corner of the resonant or predictive law's filter", gt=0)
    ] = 1.0
    phase: Annotated[float, _key("rad: lead of that filter", ge=-3.15, le=3.15)] = 0.0
    natural: Annotated[float, _key("Hz: the mode that the predictive law predicts", ge=0)] = 0.0
    damping: Annotated[float, _key("that mode's damping ratio", ge=-1, le=1)] = 0.0
    blend: Annotated[
        float, _key("weight of the last period's change in the resonant law", ge=0, le=1)
    ] = 0.5


class Start(Table, frozen=True, kw_only=True):
    """How the rig reaches the stable orbit at the start."""

    spin_up: Annotated[bool, _key("drive the rig to the start before letting go")] = False
    ramp: Annotated[bool, _key("bring the forcing on in stairs; false: at a stroke")] = True
    mean: Annotated[float, _key("rough mean response at the start, to spin up to")] = 0.0
    gain: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        _key("size of the gain while capturing the rig; unset: that of control.gain"),
    ] = None
    derivative_time: Annotated[
        float | None, _key("s, while capturing the rig; unset: control.derivative_time")
    ] = None


class Continuation(Table, frozen=True, kw_only=True):
    """How the branch is followed. Steps and tolerances count in the two scales."""

    parameter: Annotated[str, _key("amplitude, frequency, or a constant of [plant]")] = "amplitude"
    # A key of `ORBITS`.
    orbits: Annotated[str, _key("the kind of orbit; forced ones answer a given forcing")] = "forced"
    period_multiple: Annotated[
        int, _key("forcing periods in an orbit's; raised for a subharmonic", ge=1, le=MOST_PERIODS)
    ] = 1
    modal_mass: Annotated[
        float | None,
        _key("kg, at the sensor, for a backbone's damping; unset: found by the probe"),
    ] = None
    direction: Annotated[Literal["up", "down"], _key("the parameter's first move")] = "up"
    strategy: Annotated[
        Literal["adaptive", "textbook"], _key("textbook is the paper's procedure")
    ] = "adaptive"
    step: Annotated[float, _key("longest step along the branch", gt=0, le=10)] = 0.1
    increment: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        _key("a stepped sine's fixed step, in the parameter's units; unset: it adapts"),
    ] = None
    dwell: Annotated[
        int, _key("fewest periods at each step of a stepped sine", ge=0, le=100_000)
    ] = 0
    tolerance: Annotated[float, _key("largest residual of a point", gt=0, le=1)] = 5e-3
    parameter_scale: Annotated[
        Annotated[float, Meta(gt=0)] | None, _key("one unit of the parameter")
    ] = None
    response_scale: Annotated[float, _key("one unit of the response", gt=0)] = 1.0
    rate: Annotated[
        Annotated[float, Meta(ge=1e-15)] | None, _key("fastest change of the parameter, a second")
    ] = None
    lag: Annotated[
        Annotated[float, Meta(ge=0, le=86_400)] | None,
        _key("s: time constant with which it follows; unset: measured, for a constant of [plant]"),
    ] = None
    passes: Annotated[int, _key("times along the branch, back and forth", ge=1, le=10**6)] = 1
    patience: Annotated[int, _key("most periods for one measurement", ge=30, le=100_000)] = 300
    recoveries: Annotated[int, _key("recoveries in a row before giving up", ge=0, le=100)] = 3


class Limits(Table, frozen=True, kw_only=True):
    """What the rig may be asked to do, and what counts as loss of control."""

    amplitude: Annotated[Range | None, _key("range of the forcing amplitude")] = None
    frequency: Annotated[Range | None, _key("range of the forcing frequency, Hz")] = None
    parameter: Annotated[Range | None, _key("range of the continued parameter")] = None
    command: Annotated[
        Annotated[float, Meta(gt=0, le=LARGEST)] | None, _key("largest size of the command")
    ] = None
    drive: Annotated[
        Annotated[float, Meta(gt=0, le=LARGEST)] | None,
        _key("largest size of forcing and command together, where they share an actuator"),
    ] = None
    response: Annotated[Range | None, _key("range of the response")] = None
    deviation: Annotated[
        float, _key("distance from the reference, in response scales, that is a loss", gt=0)
    ] = 1.0


class Stop(Table, frozen=True, kw_only=True):
    """Where the branch ends: at whichever of these comes first."""

    mean: Annotated[Range | None, _key("range of the mean response")] = None
    parameter: Annotated[Range | None, _key("range of the continued parameter")] = None
    response_amplitude: Annotated[
        Range | None, _key("range of the amplitude of the response's fundamental")
    ] = None
    folds: Annotated[Annotated[int, Meta(ge=1)] | None, _key("folds to pass")] = None
    points: Annotated[
        Annotated[int, Meta(ge=1)] | None, _key("points in all; unset: 1000 in a pass")
    ] = None
    hours: Annotated[Annotated[float, Meta(gt=0)] | None, _key("rig time in all")] = None
    recheck: Annotated[bool, _key("measure the first point again at the end, for drift")] = True


class Stability(Table, frozen=True, kw_only=True):
    """Measuring the Floquet multipliers of the uncontrolled orbit."""

    measure: Annotated[bool, _key("probe the rig at the points")] = False
    every: Annotated[int, _key("probe at every n-th point", ge=1)] = 1
    periods: Annotated[int, _key("periods of probing at a point", ge=8, le=1000)] = 35
    probe: Annotated[float, _key("largest probe, as a share of gain × response_scale", gt=0)] = 0.2


class Folds(Table, frozen=True, kw_only=True):
    """Following each fold of the branch in a second parameter."""

    parameter: Annotated[str, _key("the second parameter; empty follows no fold")] = ""
    range: Annotated[Range | None, _key("range of the second parameter")] = None
    scale: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        _key("one unit of the second parameter; unset: as for parameter_scale"),
    ] = None
    step: Annotated[float, _key("longest step along a fold curve", gt=0, le=10)] = 0.2


class Survey(Table, frozen=True, kw_only=True):
    """Finding the modes of a structure, and measuring each. It sets the forcing itself."""

    band: Annotated[Range | None, _key("Hz in which to find the modes; unset: no survey")] = None
    response_amplitude: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        _key("how far to take each backbone; unset: only the modes are found"),
    ] = None
    levels: Annotated[
        tuple[Annotated[float, Meta(gt=0)], ...], _key("forcings at which to measure responses")
    ] = ()
    modes: Annotated[
        tuple[Annotated[int, Meta(ge=1)], ...], _key("those to measure, from 1; empty: all")
    ] = ()


class Fault(Table, frozen=True, kw_only=True):
    """A fault for the simulated rig to rehearse."""

    kind: Annotated[
        Literal["kick", "glitch", "drop", "freeze", "drift", "stall", "slip"],
        _key("what goes wrong"),
    ]
    at: Annotated[float, _key("rig time at which it starts, s", ge=0)] = 0.0
    duration: Annotated[
        Annotated[float, Meta(gt=0)] | None,
        _key("s; unset: one sample, or for good for freeze and drift"),
    ] = None
    size: Annotated[
        float,
        _key(
            "kick: change of velocity; glitch: false response; drift: change per s; slip: samples"
        ),
    ] = 0.0
    constant: Annotated[str, _key("the constant of [plant] that drifts")] = ""


_Positives = tuple[Annotated[float, Meta(gt=0)], ...]


class FittedMode(Table, frozen=True, kw_only=True):
    """A mode of the plant `modal`, as `foldtrack fit` writes it."""

    lag: Annotated[float, _key("rad by which its response comes late")] = 0.0
    shape: Annotated[dict[str, float], _key("each channel's motion, over the response")] = {}
    measured: Annotated[Range | None, _key("the amplitudes that were measured")] = None
    unexplained: Annotated[Range | None, _key("amplitudes at which it missed the points")] = None
    band: Annotated[Range | None, _key("Hz within which the model holds")] = None
    amplitude: Annotated[tuple[float, ...], _key("of its displacement at the sensor, from 0 up")]
    frequency: Annotated[_Positives, _key("Hz, at each amplitude")]
    damping_ratio: Annotated[_Positives, _key("at each amplitude")]
    mass: Annotated[tuple[float, ...], _key("modal mass at the sensor, at each amplitude")]


class Campaign(Table, frozen=True, kw_only=True):
    """Everything that defines a run. Get one from `load_campaign`."""

    seed: Annotated[int, _key("seeds the simulated noise and the probes", ge=0, le=2**63 - 1)] = 0
    forcing: Forcing
    rig: RigSettings = field(default_factory=RigSettings)
    response: Response = field(default_factory=Response)
    drive: Drive = field(default_factory=Drive)
    channels: dict[str, ChannelSettings] = {}
    control: Control = field(default_factory=Control)
    start: Start = field(default_factory=Start)
    continuation: Continuation = field(default_factory=Continuation)
    limits: Limits = field(default_factory=Limits)
    stop: Stop = field(default_factory=Stop)
    stability: Stability = field(default_factory=Stability)
    folds: Folds = field(default_factory=Folds)
    survey: Survey = field(default_factory=Survey)
    #: No key of a file: the keys that the run has yet to choose. They hold their defaults so far.
    automatic: tuple[str, ...] = ()
    #: No key of a file either: the way to the start, if that is a point of an earlier run.
    origin: Origin | None = None
    #: Nor is this: the name of the survey's leg that the campaign was made for.
    stage: str = ""
    name: Annotated[str, _key("a title for figures and reports", max_length=200)] = ""
    notes: Annotated[str, _key("free text, kept with the run", max_length=100_000)] = ""
    plant: dict[str, float | str]
    noise: Noise = field(default_factory=Noise)
    faults: tuple[Fault, ...] = ()
    helic: Helic = field(default_factory=Helic)
    modes: tuple[FittedMode, ...] = ()


S = TypeVar("S", bound=Struct)


def with_keys(tables: S, values: Mapping[str, Setting | Range]) -> S:
    """A campaign or a leg with these values by dotted key, which are then no longer automatic."""
    for key, value in values.items():
        table, name = key.split(".")
        tables = replace(tables, **{table: replace(getattr(tables, table), **{name: value})})
    # A controller is designed as a whole, so a gain settles the keys that its law does not use too.
    settled = (*values, "control.") if "control.gain" in values else tuple(values)
    unsettled = (key for key in attrgetter("automatic")(tables) if not key.startswith(settled))
    return replace(tables, automatic=tuple(unsettled))


def suggested_scale(campaign: Campaign) -> float:
    """The response scale that the limits suggest, or 0. Those of an angle say nothing of it."""
    bounds = campaign.limits.response
    scale = (bounds[1] - bounds[0]) / 8 if bounds and not campaign.rig.winding else 0.0
    return min(filter(None, (scale, campaign.survey.response_amplitude)), default=0.0)


def rough_response_scale(campaign: Campaign) -> float:
    """The response scale, or while that is not chosen yet, what the limits suggest for it."""
    unchosen = "continuation.response_scale" in campaign.automatic
    return (unchosen and suggested_scale(campaign)) or campaign.continuation.response_scale


def units_of(campaign: Campaign, plants: Mapping[str, str]) -> dict[str, str]:
    """By the names of `Plant.units`. Those that the campaign gives overrule the plant's."""
    drive = campaign.drive.unit
    given = {"response": campaign.response.unit, "amplitude": drive, "command": drive}
    return {"frequency": "Hz", **plants, **{name: unit for name, unit in given.items() if unit}}


def is_hardware(campaign: Campaign) -> bool:
    return bool(campaign.rig.port or campaign.rig.driver)


def is_helic(campaign: Campaign) -> bool:
    return campaign.rig.port.lower().startswith(HELIC_SCHEME)


def has_fixed_rate(campaign: Campaign) -> bool:
    return bool(campaign.rig.sample_rate) or is_helic(campaign)


def takes_setpoints(campaign: Campaign) -> bool:
    """Whether the device runs PD at its own rate, and tells afterwards when a change acted."""
    return campaign.rig.loop == "device" and has_fixed_rate(campaign)


def unwired(campaign: Campaign) -> Campaign:
    """Without a loopback channel, which is the card's and no plant's."""
    channels = {
        name: own for name, own in campaign.channels.items() if name != campaign.rig.loopback
    }
    return replace(campaign, channels=channels, rig=replace(campaign.rig, loopback=""))


def is_real_time(campaign: Campaign) -> bool:
    return is_hardware(campaign) or campaign.rig.clock == "real"


def continued_names(campaign: Campaign) -> tuple[str, ...]:
    """The one or two parameters that the campaign varies."""
    return tuple(filter(None, (campaign.continuation.parameter, campaign.folds.parameter)))


def parameter_names(campaign: Campaign) -> tuple[str, ...]:
    """The order of every parameter tuple: amplitude, frequency, then continued plant constants."""
    earlier = campaign.origin.constants if campaign.origin else ()
    return tuple(dict.fromkeys(("amplitude", "frequency", *earlier, *continued_names(campaign))))


def start_parameters(campaign: Campaign) -> tuple[float, ...]:
    constants = (float(campaign.plant[name]) for name in parameter_names(campaign)[2:])
    return (campaign.forcing.amplitude, campaign.forcing.frequency, *constants)


def parameter_rates(campaign: Campaign) -> tuple[float, ...]:
    """The fastest change of each of the `parameter_names`, a second. An earlier run's counts."""
    own = campaign.continuation
    rates = {**(campaign.origin.rates if campaign.origin else {})}
    rates |= {own.parameter: own.rate} if own.rate else {}
    return tuple(rates.get(name, math.inf) for name in parameter_names(campaign))


def idle_amplitude(campaign: Campaign) -> float:
    """The least drive that the limits allow."""
    ranges = [campaign.limits.amplitude]
    if campaign.continuation.parameter == "amplitude":
        ranges.append(campaign.limits.parameter)
    return max([0.0, *(span[0] for span in ranges if span)])


def armed_parameters(campaign: Campaign) -> tuple[float, ...]:
    """What the rig gets first. The drive that gives a measured forcing is not yet known then."""
    origin = campaign.origin
    amplitude, *others = origin.routes[0].parameters[0] if origin else start_parameters(campaign)
    return (idle_amplitude(campaign) if campaign.forcing.measured_by else amplitude, *others)


def count_size(campaign: Campaign) -> float:
    """The response, in its own units, that one count of the sensor stands for."""
    if counts := campaign.noise.encoder_counts:
        return math.tau / counts
    # A structure moves by far less than a metre. Plain campaigns are released with a scale of 1.
    settings = campaign.continuation
    plain = settings.orbits == Continuation().orbits and not campaign.forcing.measured_by
    plain = plain and not campaign.survey.band
    scale = settings.response_scale if plain else rough_response_scale(campaign)
    return campaign.rig.resolution or scale * _ANALOGUE_STEP
