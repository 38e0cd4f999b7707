"""Devices to talk to, for tests and benchmarks."""

import queue
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

from foldtrack.hardware.serial.codec import Parser, encode
from foldtrack.sim.emulator.line import LinkFaults

FIRMWARE = Path(__file__).parents[2] / "firmware"
FOLDTRACK = (sys.executable, "-m", "foldtrack")


@contextmanager
def emulator(campaign, *, lockstep=True, kind=None, **faults):
    """An emulator in a thread: its port, and the list of lines that it reports."""
    if kind is None:
        from foldtrack.sim.emulator.server import Emulator as kind  # which Windows lacks
    events = []
    served = kind(campaign, LinkFaults(**faults), lockstep, events.append)
    thread = threading.Thread(target=served.serve)
    thread.start()
    try:
        yield served.port, events
    finally:
        served.stop()
        thread.join()


@contextmanager
def program(*command):
    """A program that runs until the block ends: its process, and a queue of its lines."""
    lines = queue.Queue()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        reader = threading.Thread(target=lambda: [lines.put(x.strip()) for x in process.stdout])
        reader.start()
        try:
            yield process, lines
        finally:
            process.terminate()
            try:
                process.wait(10)
            finally:
                process.kill()
                reader.join()


def make(target, build):
    command = ["make", "-s", "-C", FIRMWARE, f"BUILD={build}", target]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return Path(build)


def play(build, script, *sensor):
    """Run lines through firmware/native/script.c, and return the lines that come out."""
    command = [build / "script", *map(str, sensor)]
    done = subprocess.run(command, input="\n".join([*script, ""]), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.splitlines()


def rx(*frames):
    return "rx " + b"".join(map(encode, frames)).hex()


def sent_frames(lines):
    parser = Parser()
    frames = parser.feed(b"".join(bytes.fromhex(x[3:]) for x in lines if x.startswith("tx ")))
    assert parser.corrupt == 0
    return frames


def servo_of(host):
    """The id of a run's other process, on Linux."""
    lists = Path(f"/proc/{host.pid}/task").glob("*/children")
    children = [pid for path in lists for pid in path.read_text().split()]
    (servo,) = (pid for pid in children if b"servo" in Path(f"/proc/{pid}/cmdline").read_bytes())
    return int(servo)
