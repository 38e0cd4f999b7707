import pytest

from foldtrack import load_campaign
from foldtrack.hardware.serial.stream import LinkTally, Stream
from foldtrack.hardware.serial.timings import Timings
from foldtrack.hardware.serial.wire import Commands, LoopReadings, Readings, Schedule, StatusFrame
from foldtrack.protocols.rig import Change, Samples


def stream_of(loop="host", frequency=3.0):
    tally = LinkTally()
    campaign = load_campaign("pendulum", {"rig.loop": loop, "rig.samples_per_period": 16})
    return Stream(campaign, 7, frequency, tally, 0.0), tally


def status(changes=0, sample=0, late=0):
    return StatusFrame(0, 7, 1, changes, sample, late, 0)


def test_gaps_are_filled_and_repeats_dropped():
    stream, tally = stream_of()
    for frame in (Readings(7, 1, (11,)), Readings(7, 1, (99,)), status(sample=4)):
        stream.receive(frame, 0.0)
    assert stream.take() == Samples(0, [None, 11, None, None])
    assert (stream.take(), tally.lost) == (None, 3)


def test_sample_numbers_change_numbers_and_tallies_go_on_past_their_wrap():
    stream, tally = stream_of()
    for number, first in enumerate(range(0, 80_000, 16)):
        stream.receive(Readings(7, first % 65536, (5,) * 16), 0.0)
        assert stream.take().first == first
        assert [frame.first for frame in stream.answer(first, [0.0] * 16, 0.0)] == [first % 65536]
        assert stream.schedule(Change(first + 17, (0.02, 3.0)), 0.0).number == number % 256
        end = (first + 16) % 65536
        stream.receive(status((number + 1) % 256, sample=end, late=end), 0.0)
    assert (tally.samples, tally.lost, tally.late) == (80_000, 0, 80_000)


def test_a_change_is_repeated_until_acknowledged_and_its_loss_is_trouble():
    stream, _ = stream_of()
    order = stream.schedule(Change(2, (0.02, 3.0)), 0.0)
    stream.receive(status(sample=8), 5.0)
    assert stream.answer(0, [0.0] * 8, 5.0)[0] == order
    assert "did not accept" in stream.trouble(5.0, patience=1.0)
    stream.receive(status(changes=1, sample=8), 5.0)
    assert not any(isinstance(frame, Schedule) for frame in stream.keep_alive())
    assert stream.trouble(5.0, patience=1.0) == ""


@pytest.mark.parametrize(("loop", "block"), [("host", 1), ("device", 16)])
def test_signs_of_life_flow_only_while_no_answer_is_owed(loop, block):
    stream, _ = stream_of(loop)
    stream.receive(status(sample=block - 1), 0.0)
    assert stream.keep_alive() == [Commands(7, 0)]
    stream.receive(status(sample=block), 0.0)
    assert stream.keep_alive() == []
    stream.answer(0, [0.0] * block, 0.0)
    assert stream.keep_alive() == [Commands(7, block)]


def test_a_device_loop_is_read_in_whole_periods():
    stream, _ = stream_of("device")
    stream.receive(LoopReadings(7, 0, ((1, 0.5),) * 10), 0.0)
    assert stream.take() is None
    stream.receive(LoopReadings(7, 12, ((2, 0.25),) * 10), 0.0)
    counts, commands = [1] * 10 + [None] * 2 + [2] * 4, [0.5] * 10 + [0.0] * 2 + [0.25] * 4
    assert (stream.take(), stream.take()) == (Samples(0, counts, commands), None)


def test_a_slow_rig_may_be_silent_for_its_interval_but_a_stopped_clock_is_trouble():
    stream, _ = stream_of(frequency=1 / 160)  # a sample every 10 s
    stream.receive(status(), 25.0)
    assert stream.trouble(25.0, patience=1.0) == ""
    stream.receive(status(), 35.0)
    assert "stopped sending samples" in stream.trouble(35.0, patience=1.0)


def test_percentiles_are_right_to_two_percent():
    timings = Timings()
    for millisecond in range(1000):
        timings.add(millisecond / 1000)
    assert timings.quantile(0.5) == pytest.approx(0.5, rel=0.02)
    assert timings.quantile(0.99) == pytest.approx(0.99, rel=0.02)
