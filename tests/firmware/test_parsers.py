from hypothesis import given, settings
from hypothesis import strategies as st

from foldtrack.hardware.serial.codec import Parser, encode, envelop
from foldtrack.hardware.serial.wire import Ping
from tests.hardware.devices import play, sent_frames
from tests.hardware.fuzzing import fuzz_core, fuzz_emulator

pings = st.builds(Ping, st.integers(0, 65535)).map(encode)
pieces = st.one_of(
    pings,
    pings.flatmap(lambda ping: st.integers(0, len(ping)).map(lambda cut: ping[:cut])),
    st.binary(max_size=40),
    st.integers(250, 700).map(lambda size: b"\xff" * size),
    st.binary(max_size=320).map(lambda tail: envelop(b"\x07" + tail)),
)


@settings(derandomize=True, deadline=None, max_examples=40)
@given(stream=st.lists(pieces, max_size=30).map(b"".join))
def test_both_parsers_find_the_same_frames_and_the_same_damage(native, stream):
    stream += encode(Ping(1))
    parser = Parser()
    tokens = [frame.token for frame in parser.feed(stream)]
    replies = sent_frames(play(native, [f"rx {stream.hex()}"]))
    assert [reply.token for reply in replies] == tokens
    assert replies[-1].corrupt_frames == parser.corrupt


def test_the_c_core_survives_fuzzing(native):
    assert fuzz_core(native, seed=0, count=20_000) > 5000


def test_the_emulator_survives_fuzzing():
    assert fuzz_emulator(seed=0, count=5000) > 1000
