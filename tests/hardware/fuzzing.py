"""Hostile input for the parsers and for the devices behind them."""

import math
import random
import struct

import numpy as np
from cobs import cobs
from msgspec.structs import astuple, replace

from foldtrack import load_campaign
from foldtrack.hardware.serial import wire
from foldtrack.hardware.serial.codec import Parser, encode, envelop
from foldtrack.sim.emulator.board import Board
from tests.hardware.devices import play, sent_frames

ARM = wire.Arm(1, 16, 1, 250, 10.0, 0.0, 0.05, 1.0, 8.0, 0.02, 3.0)
LOOP = replace(ARM, harmonics=1, winding=1, gain=3, relaxation=0.5, washout_periods=5)
EXTREMES = [struct.pack("<f", x) for x in (math.nan, math.inf, -math.inf, 3e38, 1e-45, 0, -1)]


def hostile_pieces(seed, count):
    """Conversations in which some frames are wrong under a right CRC, and some are wreckage."""
    dice = random.Random(seed)
    run = sample = changes = 0
    for _ in range(count):
        if dice.random() < 0.05:
            run, sample, changes = run % 60_000 + 1, 0, 0
            law = dice.choice(["ptdf", "fourier", "washout"])
            frame = replace(dice.choice([ARM, replace(LOOP, law=law)]), run=run)
            frame = wire.Listen(*astuple(frame)) if dice.random() < 0.1 else frame
        elif dice.random() < 0.2:
            mode, at = dice.randrange(4), (sample + dice.randrange(20)) % wire.WRAP
            frame = wire.Schedule(run, changes % 256, at, 0.03, 4, 0, 0, mode, 0.1, 5, (1, 2, 3))
            changes += 1
        elif dice.random() < 0.05:
            frame = dice.choice(
                [wire.Hello(), wire.StopFrame(), wire.Ping(3), wire.Readings(run, 0)]
            )
        else:
            frame = wire.Commands(run, max(0, sample - 1) % wire.WRAP, (dice.gauss(0, 30),))
        sample += 1
        yield _spoil(encode(frame), dice) if dice.random() < 0.3 else encode(frame)


def _spoil(sound, dice):
    resealed = dice.random() < 0.75
    data = bytearray(cobs.decode(sound[1:-1])[:-2] if resealed else sound)
    for _ in range(dice.randint(1, 3)):
        at = dice.randrange(len(data) + 1)
        match dice.randrange(6):
            case 0:
                del data[at : at + dice.choice([1, 4, 400])]
            case 1:
                data[at:at] = dice.randbytes(dice.choice([1, 4, 64, 400]))
            case 2 | 3:
                data[at : at + 4] = dice.choice(EXTREMES)
            case _:
                data[at : at + 1] = dice.randbytes(1)
    return envelop(bytes(data)) if resealed else bytes(data)


@np.errstate(invalid="ignore", over="ignore")  # infinite references are meant to get through
def fuzz_emulator(seed, count):
    """How many frames the Python parser and the board behind it sent back."""
    board = Board(load_campaign("pendulum"), False, lambda line: None)
    host, replies = Parser(), 0
    for step, piece in enumerate(hostile_pieces(seed, count)):
        frames = board.receive(piece, step / 48) + board.advance(step / 48)
        assert len(host.feed(b"".join(map(encode, frames)))) == len(frames)
        replies += len(frames)
    assert board.receive(encode(wire.Ping(77)), count / 48)[-1].token == 77
    return replies


def fuzz_core(native, seed, count):
    """The same for the C core, whose board aborts at any output beyond its limits."""
    dice = random.Random(seed)
    script = []
    for piece in hostile_pieces(seed, count):
        tick = (
            "lost" if dice.random() < 0.05 else f"sample {dice.getrandbits(dice.choice([4, 32]))}"
        )
        script += [f"rx {piece.hex()}", "wait 20", tick]
    frames = sent_frames(play(native, [*script, f"rx {encode(wire.Ping(77)).hex()}"]))
    assert frames[-1].token == 77
    return len(frames)
