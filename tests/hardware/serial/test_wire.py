import re
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from foldtrack.hardware.serial import wire
from foldtrack.hardware.serial.codec import MOST_BYTES, Parser, encode, envelop

PAGE = Path(__file__).parents[3] / "docs" / "protocol.md"
# In the order of the page's table.
DOCUMENTED = [
    wire.Hello(),
    wire.Arm(7, 64, 1, 250, 20, 0, 0.125, 0.5, 50, 0.03125, 3),
    wire.Commands(7, 65535, (1.5, -2.0)),
    wire.Commands(7, 64),
    wire.Schedule(7, 1, 256, 0.015625, 3.0, mode=3, probe_seed=1, reference=(-2.0,)),
    wire.StopFrame(),
    wire.Ping(258),
    wire.Identity(1, True, False, 32, 4096, 0, 20, 0.03125, 1, 400, "uno"),
    wire.StatusFrame(258, 7, 1, 3, 300, 2, 0),
    wire.Readings(7, 256, (70000,)),
    wire.LoopReadings(7, 0, ((4096, 0.25),)),
]
VECTORS = list(
    zip(DOCUMENTED, map(bytes.fromhex, re.findall(r"`(00 .* 00)`", PAGE.read_text())), strict=True)
)

quick = settings(derandomize=True, deadline=None, max_examples=100)
u16, u32 = st.integers(0, 2**16 - 1), st.integers(0, 2**32 - 1)
f32 = st.floats(width=32, allow_nan=False)


def several(item, most):
    return st.lists(item, max_size=most).map(tuple)


frames = st.one_of(
    st.sampled_from(DOCUMENTED),
    st.builds(wire.Commands, u16, u16, several(f32, 16)),
    st.builds(wire.Readings, u16, u16, several(u32, 16)),
    st.builds(wire.LoopReadings, u16, u16, several(st.tuples(u32, f32), 16)),
    st.builds(wire.Schedule, u16, st.integers(0, 255), u16, f32, f32, reference=several(f32, 65)),
)


@pytest.mark.parametrize(("frame", "line"), VECTORS, ids=[type(f).__name__ for f in DOCUMENTED])
def test_the_documented_vectors(frame, line):
    parser = Parser()
    assert encode(frame) == line
    assert parser.feed(line + b"\x03tr") == [frame]
    assert [found for byte in line for found in parser.feed(bytes([byte]))] == [frame]


def test_the_crc_is_the_standard_one():
    assert envelop(b"123456789") == b"\x00\x0c123456789\xb1\x29\x00"


@quick
@given(st.lists(st.tuples(st.binary(max_size=20), frames), max_size=6), st.integers(1, 70))
def test_frames_come_through_any_garbage_and_any_cutting(parts, size):
    stream = b"".join(garbage + encode(frame) for garbage, frame in parts)
    parser = Parser()
    found = [f for at in range(0, len(stream), size) for f in parser.feed(stream[at : at + size])]
    assert found == [frame for _, frame in parts]


@pytest.mark.parametrize("frame", DOCUMENTED, ids=lambda frame: type(frame).__name__)
def test_any_flipped_bit_costs_that_frame_alone(frame):
    for bit in range(8, 8 * len(encode(frame)) - 8):
        damaged = bytearray(encode(frame))
        damaged[bit // 8] ^= 1 << bit % 8
        parser = Parser()
        assert parser.feed(bytes(damaged) + encode(wire.Ping(5))) == [wire.Ping(5)]
        assert parser.corrupt >= 1


@quick
@given(st.sampled_from([frame.kind for frame in wire.FRAMES]), st.binary(max_size=120))
def test_any_content_under_a_right_crc_is_a_frame_or_is_counted(kind, fields):
    parser = Parser()
    assert len(parser.feed(envelop(bytes([kind]) + fields))) + parser.corrupt == 1


def test_the_largest_frame_fits():
    frame = wire.Schedule(1, 1, 1, 0.1, 0.1, 0.1, 0.1, 3, 0.1, 2**32 - 1, (0.1,) * 65)
    assert len(encode(frame)) - 2 <= MOST_BYTES
    assert len(Parser().feed(encode(frame))) == 1


def test_a_stream_without_zeros_takes_no_memory():
    parser = Parser()
    tracemalloc.start()
    for _ in range(2000):
        parser.feed(b"x" * 1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000
    assert (parser.feed(encode(wire.StopFrame())), parser.corrupt) == ([wire.StopFrame()], 1)


def test_another_version_is_recognised_whatever_follows():
    assert Parser().feed(envelop(b"\x81\x03anything")) == [wire.OtherVersion(3)]


def test_a_devices_name_cannot_steer_a_terminal():
    identity = wire.Identity(1, True, False, 32, 0, 0, 1, 1, 1, 1, "a\x1b[2J\nb")
    assert Parser().feed(encode(identity))[0].name == "a?[2J?b"


@pytest.mark.parametrize(("wrapped", "near", "whole"), [(2, 65535, 65538), (65535, 65538, 65535)])
def test_sample_numbers_unwrap_both_ways(wrapped, near, whole):
    assert wire.unwrap(wrapped, near) == whole
