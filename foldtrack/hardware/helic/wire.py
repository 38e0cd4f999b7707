"""The frames and packets of HELIC-DAQ's protocol, with no I/O. All fields are little-endian."""

import struct
from binascii import crc_hqx
from collections.abc import Sequence
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from foldtrack.methods.arrays import Array

VERSION = 3
CONTROL_PORT, STREAM_PORT = 2350, 2351
MOST_PAYLOAD, MOST_DATAGRAM = 1024, 1472
#: `cmd_epoch` wraps at this, and a sample's number at that.
EPOCH_WRAP, SAMPLE_WRAP = 2**24, 2**32
_MAGIC = b"HL"
_HEAD = struct.Struct("<2sBBH")
STATUS = struct.Struct("<BHBfI")  # version, parameters, sources, sample rate, uptime in ms
PACKET_HEAD = struct.Struct("<2sBBIIIHH")
#: A parameter of foldtrack's emulator in lockstep: writing a count has it take that many samples.
LOCKSTEP = "lockstep_samples"
#: The magneto-elastic rig's build has modes: their parameter, its value for PID, and the seconds
#: for which that mode watches the rig after arming.
MODE, PID_MODE, ENTRY = "control_mode", 1, 0.25


class FrameKind(IntEnum):
    GET_PARAMETERS = 1
    GET_SOURCES = 2
    GET = 3
    SET = 4
    SET_BLOCK = 5
    COMMIT = 6
    STREAM_SETUP = 7
    STREAM_START = 8
    STREAM_STOP = 9
    STATUS = 10
    ERROR = 255


class Refusal(IntEnum):
    BAD_FRAME = 1
    UNKNOWN_TYPE = 2
    BAD_INDEX = 3
    BAD_LENGTH = 4
    READ_ONLY = 5
    BAD_VALUE = 6
    BUSY = 7


class Safety(IntFlag):
    ARMED = 1
    TRIPPED = 2


class ControlFrame(NamedTuple):
    kind: int
    sequence: int
    payload: bytes = b""


class Parameter(NamedTuple):
    name: str
    code: str  # a format character of `struct`
    length: int
    writable: bool

    @property
    def layout(self) -> struct.Struct:
        return struct.Struct(f"<{self.length}{'s' if self.code == 'c' else self.code}")


def crc(data: bytes) -> int:
    return crc_hqx(data, 0xFFFF)


def encode(frame: ControlFrame) -> bytes:
    data = _HEAD.pack(_MAGIC, frame.kind, frame.sequence, len(frame.payload)) + frame.payload
    return data + struct.pack("<H", crc(data[2:]))


def split_frame(data: bytes) -> tuple[ControlFrame | None, bytes]:
    """The first frame, if it is whole, and the rest. Raises ValueError if it is damaged."""
    if len(data) < _HEAD.size:
        return None, data
    magic, kind, sequence, length = _HEAD.unpack_from(data)
    if magic != _MAGIC or length > MOST_PAYLOAD:
        raise ValueError("it is no frame")
    end = _HEAD.size + length
    if len(data) < end + 2:
        return None, data
    if struct.unpack_from("<H", data, end)[0] != crc(data[2:end]):
        raise ValueError("its checksum is wrong")
    return ControlFrame(kind, sequence, data[_HEAD.size : end]), data[end + 2 :]


def text(raw: bytes) -> str:
    """A peer's bytes as text that is safe to show."""
    return "".join(c if c.isprintable() else "?" for c in raw.rstrip(b"\0").decode("latin-1"))


def encode_parameter(parameter: Parameter) -> bytes:
    name, code, length, writable = parameter
    return name.encode() + b"\0" + struct.pack("<cH?", code.encode(), length, writable)


def decode_parameters(data: bytes) -> list[Parameter]:
    found = []
    while data:
        name, _, data = data.partition(b"\0")
        code, length, writable = struct.unpack_from("<cH?", data)
        if code not in b"BbHhIifc":
            raise ValueError("a parameter has an unknown type")
        found.append(Parameter(text(name), code.decode(), length, writable))
        data = data[4:]
    return found


def encode_sources(sources: Sequence[tuple[str, str]]) -> bytes:
    return b"".join(word.encode() + b"\0" for source in sources for word in source)


def decode_sources(data: bytes) -> list[tuple[str, str]]:
    """The name and the unit of each."""
    words = [text(word) for word in data.split(b"\0")[:-1]]
    return list(zip(words[::2], words[1::2], strict=True))


def encode_packet(sequence: int, first: int, records: Array) -> bytes:
    """With a sample in each row."""
    count, width = records.shape
    numbers = (sequence % SAMPLE_WRAP, first % SAMPLE_WRAP, 0, 1, count)
    return PACKET_HEAD.pack(_MAGIC, VERSION, width, *numbers) + records.astype("<f4").tobytes()


def decode_packet(data: bytes, width: int) -> tuple[int, Array] | None:
    """The first sample's number, and the records; None unless it is of the stream asked for."""
    if len(data) < PACKET_HEAD.size:
        return None
    magic, version, values, _, first, _, decimation, count = PACKET_HEAD.unpack_from(data)
    whole = len(data) == PACKET_HEAD.size + 4 * count * width
    if not (
        whole and count and (magic, version, values, decimation) == (_MAGIC, VERSION, width, 1)
    ):
        return None
    with np.errstate(invalid="ignore"):
        records = np.frombuffer(data, "<f4", offset=PACKET_HEAD.size).astype(float)
    return first, records.reshape(count, width)


def in_device_order(coefficients: Sequence[float], length: int) -> list[float]:
    """From the mean and each harmonic's pair, to the mean, all cosines, and then all sines."""
    mean, *pairs = *coefficients, *[0.0] * (length - len(coefficients))
    return [mean, *pairs[::2], *pairs[1::2]]


def in_our_order(coefficients: Sequence[float]) -> Array:
    return np.append(coefficients[0], np.reshape(coefficients[1:], (2, -1)).T)
