"""Frames to bytes and back, with no I/O.

On the line a frame is 0x00, COBS(content + CRC), 0x00. COBS leaves no zero inside, so a reader
that joins late or meets damage is back in step at the next zero.
"""

import struct
from binascii import crc_hqx
from typing import Any

from cobs import cobs
from msgspec.structs import astuple

from foldtrack.hardware.serial.wire import (
    CHANNEL_FRAMES,
    FRAMES,
    VERSIONS,
    Frame,
    Identity,
    OtherVersion,
)

#: The most bytes between two zeros: a `Schedule` with 32 harmonics takes 295.
MOST_BYTES = 300

_BY_KIND: dict[int, type[Frame]] = {frame.kind: frame for frame in (*FRAMES, *CHANNEL_FRAMES)}


def envelop(content: bytes) -> bytes:
    """Content as the line carries it."""
    return b"\0" + bytes(cobs.encode(content + _crc(content))) + b"\0"


def encode(frame: Frame) -> bytes:
    fields = [value.encode() if isinstance(value, str) else value for value in astuple(frame)]
    tail: Any = fields.pop() if frame.tail else b""
    if len(frame.tail) > 1:
        tail = b"".join(struct.pack(f"<{frame.tail}", *item) for item in tail)
    elif not isinstance(tail, bytes):
        tail = struct.pack(f"<{len(tail)}{frame.tail}", *tail)
    return envelop(struct.pack(f"<B{frame.head}", frame.kind, *fields) + tail)


class Parser:
    """Finds the frames in a stream, however it is cut. It keeps at most `MOST_BYTES` + 1 bytes."""

    def __init__(self) -> None:
        self._pending = b""
        #: Stretches between two zeros that were no frame.
        self.corrupt = 0

    def feed(self, data: bytes) -> list[Frame]:
        *pieces, rest = (self._pending + data).split(b"\0")
        self._pending = rest[: MOST_BYTES + 1]  # enough to know that it is too long
        frames = []
        for piece in filter(None, pieces):
            try:
                frames.append(_decode(piece))
            except (ValueError, struct.error, cobs.DecodeError):
                self.corrupt += 1
        return frames


def _crc(content: bytes) -> bytes:
    return crc_hqx(content, 0xFFFF).to_bytes(2, "little")


def _decode(piece: bytes) -> Frame:
    if len(piece) > MOST_BYTES:
        raise ValueError("too long")
    checked = cobs.decode(piece)
    content = checked[:-2]
    if not content or _crc(content) != checked[-2:] or content[0] not in _BY_KIND:
        raise ValueError("damaged or unknown")
    frame = _BY_KIND[content[0]]
    if frame is Identity and len(content) > 1 and content[1] not in VERSIONS:
        return OtherVersion(content[1])
    head = f"<x{frame.head}"
    fields: list[Any] = list(struct.unpack_from(head, content))
    tail = content[struct.calcsize(head) :]
    if frame.tail == "s":
        fields.append(tail)
    elif len(frame.tail) == 1:
        fields.append(tuple(item for (item,) in struct.iter_unpack(f"<{frame.tail}", tail)))
    elif frame.tail:
        fields.append(tuple(struct.iter_unpack(f"<{frame.tail}", tail)))
    elif tail:
        raise ValueError("bytes left over")
    return frame(*(_text(value) if isinstance(value, bytes) else value for value in fields))


def _text(raw: bytes) -> str:
    """A peer's bytes as text that is safe to show."""
    text = raw.rstrip(b"\0").decode(errors="replace")
    return "".join(letter if letter.isprintable() else "?" for letter in text)
