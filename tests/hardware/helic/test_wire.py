"""The known answers of HELIC-DAQ's protocol specification, version 3."""

import struct

import numpy as np
import pytest

from foldtrack.hardware.helic import wire
from foldtrack.hardware.helic.wire import ControlFrame, FrameKind, Parameter

FRAMES = {
    "484C 0101 0200 0000 890C": ControlFrame(FrameKind.GET_PARAMETERS, 1, bytes(2)),
    "484C 0201 0000 985E": ControlFrame(FrameKind.GET_SOURCES, 1),
    "484C 0502 0800 0C00 04030201 AABB 39A7": ControlFrame(
        FrameKind.SET_BLOCK, 2, struct.pack("<HI", 12, 0x01020304) + b"\xaa\xbb"
    ),
    "484C 0603 0600 0C00 04030201 08D1": ControlFrame(
        FrameKind.COMMIT, 3, struct.pack("<HI", 12, 0x01020304)
    ),
    "484C 0A01 0C00 03 1100 0D 0000FA45 10A40000 760A": ControlFrame(
        FrameKind.STATUS, 1, wire.STATUS.pack(3, 17, 13, 8000.0, 42_000)
    ),
}


def test_the_checksum():
    assert [wire.crc(data) for data in (b"123456789", b"", b"\0")] == [0x29B1, 0xFFFF, 0xE1F0]


@pytest.mark.parametrize(("text", "frame"), FRAMES.items())
def test_a_frame_whole_in_part_and_damaged(text, frame):
    data = bytes.fromhex(text)
    assert wire.encode(frame) == data
    assert wire.split_frame(data + b"HL") == (frame, b"HL")
    assert all(wire.split_frame(data[:end]) == (None, data[:end]) for end in range(len(data)))
    with pytest.raises(ValueError, match="checksum"):
        wire.split_frame(data[:-1] + bytes([data[-1] ^ 1]))


def test_the_tables():
    entry = bytes.fromhex("66726571 00 66 0100 01")
    assert wire.decode_parameters(entry) == [Parameter("freq", "f", 1, True)]
    assert wire.encode_parameter(Parameter("freq", "f", 1, True)) == entry
    sources = bytes.fromhex("6164633000 5600 6C6173657200 6D6D00")
    assert wire.decode_sources(sources) == [("adc0", "V"), ("laser", "mm")]
    assert wire.encode_sources([("adc0", "V"), ("laser", "mm")]) == sources


def test_a_packet_is_taken_only_if_it_is_of_the_stream():
    head = bytes.fromhex("484C 03 02 07000000 00010000 00000000 0100 0200")
    packet = head + struct.pack("<4f", 1, 2, 3, 4)
    first, records = wire.decode_packet(packet, 2)
    assert (first, records.tolist()) == (256, [[1, 2], [3, 4]])
    assert wire.encode_packet(7, 256, np.array([[1, 2], [3, 4]])) == packet
    others = [(packet, 4), (packet[:-1], 2), (packet[:5], 2), (b"XX" + packet[2:], 2)]
    assert [wire.decode_packet(*other) for other in others] == [None] * 4


def test_a_series_has_all_its_cosines_first():
    assert wire.in_device_order([9, 1, -1, 2, -2], 7) == [9, 1, 2, 0, -1, -2, 0]
    assert wire.in_our_order([9, 1, 2, 0, -1, -2, 0]).tolist() == [9, 1, -1, 2, -2, 0, 0]
