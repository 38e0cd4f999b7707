"""The time from a sample to its command, in a real run with the journal on.

Run as `python -m benchmarks.latency [SECONDS]`. The clock is on the device's side of the
pseudo-terminal, so the figure includes the operating system's share in both directions. To show
that share, a process that does nothing but echo is timed in the same way.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
import tty
from contextlib import ExitStack

import numpy as np

from foldtrack import load_campaign
from foldtrack.hardware.serial.codec import Parser
from foldtrack.hardware.serial.wire import WRAP, Commands, Readings
from foldtrack.sim.emulator.line import LinkFaults
from foldtrack.sim.emulator.server import Emulator
from tests.hardware.devices import FOLDTRACK, program


def tap(terminal, delays):
    """Time each sample from its way into the terminal to its command's way out."""
    write, read = terminal.write, terminal.read
    outward, inward, sent = Parser(), Parser(), {}

    def timed_write(data):
        for frame in outward.feed(data):
            if isinstance(frame, Readings):
                for n in range(len(frame.counts)):
                    sent[(frame.first + n) % WRAP] = time.perf_counter()
        write(data)

    def timed_read():
        data, now = read(), time.perf_counter()
        for frame in inward.feed(data):
            if isinstance(frame, Commands):
                answered = range(frame.first, frame.first + len(frame.values))
                delays.extend(now - sent.pop(n % WRAP) for n in answered)
        return data

    terminal.write, terminal.read = timed_write, timed_read


def measure(seconds, simulations):
    """Milliseconds for each sample, while this many simulations run flat out."""
    delays, events = [], []
    emulator = Emulator(load_campaign("pendulum"), LinkFaults(), False, events.append)
    tap(emulator._terminal, delays)
    thread = threading.Thread(target=emulator.serve)
    thread.start()
    with tempfile.TemporaryDirectory() as out, ExitStack() as stack:
        stack.callback(thread.join)
        stack.callback(emulator.stop)
        run = (*FOLDTRACK, "run", "pendulum", "--set", "continuation.passes=100000", "--out")
        others = [stack.enter_context(program(*run, f"{out}/{n}"))[0] for n in range(simulations)]
        port = f"rig.port={emulator.port}"
        host, _ = stack.enter_context(program(*run, f"{out}/rig", "--set", port))
        while not delays and host.poll() is None:
            time.sleep(0.1)
        time.sleep(seconds)
        if any(process.poll() is not None for process in (host, *others)) or events != ["armed"]:
            sys.exit(f"a run ended early; the device reported {events}")
        return 1000 * np.array(delays)


def measure_echo(seconds):
    """Milliseconds for each byte, sent at the pendulum's sample rate, to come back from `cat`."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    delays = []
    with subprocess.Popen(["cat"], stdin=theirs, stdout=theirs) as echo:
        for _ in range(int(192 * seconds)):
            time.sleep(1 / 192)
            began = time.perf_counter()
            os.write(ours, b".")
            os.read(ours, 1)
            delays.append(time.perf_counter() - began)
        echo.kill()
    os.close(ours)
    os.close(theirs)
    return 1000 * np.array(delays)


def main():
    seconds = float(sys.argv[1]) if sys.argv[1:] else 60
    median, p99 = np.percentile(measure_echo(seconds), [50, 99])
    print(f"a bare echo: median {median:.2f} ms, 99th percentile {p99:.2f} ms")
    for simulations in (0, max(1, os.cpu_count() - 1)):
        delays = measure(seconds, simulations)
        median, p99 = np.percentile(delays, [50, 99])
        print(
            f"beside {simulations} simulations: {len(delays)} samples, median {median:.2f} ms, "
            f"99th percentile {p99:.2f} ms, worst {delays.max():.1f} ms"
        )


if __name__ == "__main__":
    main()
