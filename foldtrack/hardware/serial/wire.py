"""The frames of the serial protocol. docs/protocol.md says what each one obliges a device to do.

A frame's content is its kind, then its fields in order, little-endian and unpadded. `head` is the
layout of the fixed fields. A last field with a `tail` layout repeats to the end of the frame.
"""

from enum import IntEnum
from typing import ClassVar, Literal

from msgspec import Struct

from foldtrack.protocols.rig import Mode

#: Version 2 is version 1 with channels. A device without any may go on calling itself 1.
VERSIONS = (1, 2)
#: Sample numbers, run numbers and tallies wrap at this.
WRAP = 2**16
#: The numbers of changes wrap at this.
CHANGE_WRAP = 2**8
#: The most samples or commands in a frame.
MOST_SAMPLES = 16
#: The most values of channels in a frame.
MOST_VALUES = 64
#: The most bytes in a frame's text.
MOST_TEXT = 64
#: By `Schedule.mode`.
MODES: tuple[Mode | Literal[""], ...] = ("", "free", "capture", "track")


class DeviceState(IntEnum):
    """What a device is doing. Its outputs are off in all but `ARMED`."""

    BOOTED = 0
    ARMED = 1
    LISTENING = 2
    STOPPED = 3
    WATCHDOG = 4
    FAULT = 5
    NOT_READY = 6
    REFUSED_SETTINGS = 7
    REFUSED_LAW = 8
    REFUSED_CONSTANTS = 9


class Frame(Struct, frozen=True):
    kind: ClassVar[int]
    head: ClassVar[str] = ""
    tail: ClassVar[str] = ""  # "s" is text


class Hello(Frame, frozen=True):
    """host → device: disarm, forget the run, and send your `Identity`."""

    kind = 0x01


class Arm(Frame, frozen=True):
    """host → device: start a run from sample 0."""

    kind = 0x02
    head = "HHHH5f4f12sBb7f"
    tail = "s"

    run: int
    samples_per_period: int
    latency: int
    watchdog_ms: int
    command_limit: float
    amplitude_low: float
    amplitude_high: float
    frequency_low: float
    frequency_high: float
    amplitude: float
    frequency: float
    first_constant: float = 0.0
    second_constant: float = 0.0
    law: str = ""  # empty if the host closes the loop
    harmonics: int = 0
    winding: int = 0
    gain: float = 0.0
    derivative_time: float = 0.0
    capture_gain: float = 0.0
    capture_derivative_time: float = 0.0
    relaxation: float = 0.0
    washout_periods: float = 0.0
    response_scale: float = 0.0
    constants: str = ""  # the names of the continued constants, with a comma between


class Listen(Arm, frozen=True):
    """host → device: send samples as if armed, but leave the outputs off."""

    kind = 0x03


class Commands(Frame, frozen=True):
    """host → device: answers from sample `first` on. With none: all before it are answered."""

    kind = 0x04
    head = "HH"
    tail = "f"

    run: int
    first: int
    values: tuple[float, ...] = ()


class Schedule(Frame, frozen=True):
    """host → device: new parameters from sample `at` on, and a steering if `mode` is not 0."""

    kind = 0x05
    head = "HBH4fBfI"
    tail = "f"

    run: int
    number: int
    at: int
    amplitude: float
    frequency: float
    first_constant: float = 0.0
    second_constant: float = 0.0
    mode: int = 0
    probe: float = 0.0
    probe_seed: int = 0
    reference: tuple[float, ...] = ()


class StopFrame(Frame, frozen=True):
    """host → device, as Stop: disarm, whatever the run."""

    kind = 0x06


class Ping(Frame, frozen=True):
    """host → device: send your `StatusFrame`. This does not feed the watchdog."""

    kind = 0x07
    head = "H"

    token: int


class Select(Frame, frozen=True):
    """host → device, from version 2: send this channel in place `index`, and none after it."""

    kind = 0x08
    head = "B"
    tail = "s"

    index: int
    name: str = ""


class Identity(Frame, frozen=True):
    """device → host. The kind and `version` stay in place in every version of the protocol."""

    kind = 0x81
    head = "B??BI5f"
    tail = "s"

    version: int
    ready: bool  # the sensor knows its zero
    lockstep: bool  # the device waits for answers instead of following a clock
    counter_bits: int
    encoder_counts: int
    resolution: float  # of an analogue sensor; 0 leaves it to the campaign
    command_limit: float
    amplitude_limit: float
    lowest_rate: float  # samples a second
    highest_rate: float
    name: str = ""


class StatusFrame(Frame, frozen=True):
    """device → host, as Status: the acknowledgement of everything but `Hello` and `Commands`."""

    kind = 0x82
    head = "HHBBHHH"

    token: int  # of the `Ping` that this answers, or 0
    run: int
    state: int
    changes: int  # the number of the `Schedule` that it expects
    sample: int  # every sample before this one has been sent
    late_commands: int
    corrupt_frames: int


class Readings(Frame, frozen=True):
    """device → host: the sensor's counter from sample `first` on."""

    kind = 0x83
    head = "HH"
    tail = "I"

    run: int
    first: int
    counts: tuple[int, ...] = ()


class LoopReadings(Frame, frozen=True):
    """device → host, if the device closes the loop: each count with the command that it caused."""

    kind = 0x84
    head = "HH"
    tail = "If"

    run: int
    first: int
    pairs: tuple[tuple[int, float], ...] = ()


class Selected(Frame, frozen=True):
    """device → host: the acknowledgement of a `Select`."""

    kind = 0x85
    head = "B?"
    tail = "s"

    index: int
    known: bool
    names: str = ""  # of its channels, with a comma between, as far as they fit


class ChannelReadings(Frame, frozen=True):
    """device → host, before the readings of the same samples: all channels of each in turn."""

    kind = 0x86
    head = "HH"
    tail = "f"

    run: int
    first: int
    values: tuple[float, ...] = ()


class OtherVersion(Frame, frozen=True):
    """All that can be read of the `Identity` of a device that speaks another version."""

    kind = Identity.kind
    head = "B"

    version: int


FRAMES = (
    *(Hello, Arm, Listen, Commands, Schedule, StopFrame, Ping),
    *(Identity, StatusFrame, Readings, LoopReadings),
)
CHANNEL_FRAMES = (Select, Selected, ChannelReadings)


def unwrap(wrapped: int, near: int, modulus: int = WRAP) -> int:
    """The whole number nearest to `near` that wraps to `wrapped`."""
    return near + (wrapped - near + modulus // 2) % modulus - modulus // 2
