"""Eight channels at 10 kHz on the real clock: the host's load, its memory, and the journal's size.

A buffered card and a HELIC-DAQ each drive a 10 Hz structure back and forth, side by side, for
`SECONDS` unless that is given. Load and memory are taken over the second half.
The card's stand-in runs in the servo's process. All of the host's processes count towards its load.
Then the HELIC-DAQ's servo is killed, and frozen, and the time until the output is off is taken.
"""

import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil
from scipy.signal import cont2discrete, lfilter

import foldtrack
from benchmarks.common import Scorecard
from foldtrack.rig import BufferedCard, LinkLost
from foldtrack.sim.plants.beam import Beam
from tests.hardware.devices import FOLDTRACK, program, servo_of

RATE, SECONDS, NIGHT = 10_000, 360, 12 * 3600
NAMES = [f"strain{number}" for number in range(1, 9)]
CAMPAIGN = f"""
plant = {{model = "{Path(__file__).as_posix()}:Gauged", natural_frequency = 10, hardening = 0}}
forcing = {{amplitude = 0.002, frequency = 9.0}}
rig = {{sample_rate = {RATE}}}
continuation = {{parameter = "frequency", passes = 1000}}
limits = {{command = 5.0, response = [-0.003, 0.003], frequency = [8.0, 12.0]}}
stop = {{parameter = [9.0, 11.0]}}
"""
CARD = {"rig.driver": f"{__file__}:LinearCard", "rig.block": 200, "rig.latency": 1000}


class Gauged(Beam):
    def channels(self, state):
        return dict.fromkeys(NAMES, state[0])


class LinearCard(BufferedCard):
    """The same structure as a digital filter, which costs next to nothing."""

    def open(self):
        omega = 2 * np.pi * 10
        top, self.bottom, _ = cont2discrete(([12.5], [1, 0.008 * omega, omega**2]), 1 / RATE)
        self.top, self.noise = top[0], np.random.default_rng(0).normal

    def exchange(self, outputs):
        if outputs.first == 0:
            self.state, self.queue, self.start = np.zeros(2), np.zeros(0), time.perf_counter()
        elif time.perf_counter() > self.start + outputs.first / RATE:
            raise LinkLost("the card ran out of outputs")
        count = self.campaign.rig.block
        drive, self.queue = np.split(
            np.append(self.queue, outputs.forcing + outputs.command), [count]
        )
        motion, self.state = lfilter(self.top, self.bottom, drive, zi=self.state)
        taken = outputs.first + len(outputs) - len(self.queue)
        time.sleep(max(0.0, self.start + taken / RATE - time.perf_counter()))
        readings = motion + self.noise(0, 1e-6, (9, count))
        return dict(zip(("response", *NAMES), readings, strict=True))

    def off(self):
        pass


def start(stack, scratch, settings, helic):
    """The host's process, and the emulator's lines."""
    file, lines = scratch / "campaign.toml", None
    file.write_text(CAMPAIGN)
    words = [f"--set={key}={value}" for key, value in settings.items()]
    if helic:
        command = (*FOLDTRACK, "emulate", file, "--protocol=helic", *words)
        _, lines = stack.enter_context(program(*command))
        words.append(f"--set=rig.port={lines.get(timeout=60)}")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    host = subprocess.Popen([*FOLDTRACK, "run", file, "--out", scratch / "run", *words], **quiet)
    stack.enter_context(host)
    stack.callback(host.kill)
    return host, lines


def measure(name, keep_every, seconds):
    settings = {f"channels.{each}": f"{{keep_every={keep_every}, noise=1e-6}}" for each in NAMES}
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        host, _ = start(stack, scratch, settings | (CARD if name == "card" else {}), name != "card")
        process, marks = psutil.Process(host.pid), []
        for _ in range(2):
            time.sleep(seconds / 2)
            family = [process, *process.children(recursive=True)]
            cpu = sum(sum(each.cpu_times()[:2]) for each in family)
            marks.append((cpu, sum(each.memory_info().rss for each in family) / 1e6))
        host.send_signal(signal.SIGINT)
        host.wait(60)
        summary = foldtrack.open_run(scratch / "run").summary
        size = (scratch / "run" / "journal.sqlite").stat().st_size
    return summary, size, marks


def show(card, name, keep_every, seconds, summary, size, marks):
    (cpu, memory), (cpu_later, memory_later) = marks
    print(f"{name}, with 1 in {keep_every} raw samples of the channels: {summary['points']} points")
    card("  losses", len(summary["losses"]), most=0)
    card("  cores", (cpu_later - cpu) / (seconds / 2), most=0.5)
    card(
        f"  growth of the memory from {memory:.0f} MB, %", 100 * (memory_later / memory - 1), most=3
    )
    card("  journal in 12 hours, GB", size / summary["rig_seconds"] * NIGHT / 1e9)


def time_to_off(number):
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        host, lines = start(stack, scratch, {}, True)
        assert lines.get(timeout=60) == "armed"
        time.sleep(1)
        servo = psutil.Process(servo_of(host))
        stack.callback(lambda: servo.is_running() and servo.kill())
        servo.send_signal(number)
        sent = time.perf_counter()
        assert lines.get(timeout=10).startswith("disarmed")
        return time.perf_counter() - sent


def main():
    card, seconds = Scorecard(), float(sys.argv[1]) if sys.argv[1:] else SECONDS
    cases = [("card", 1, seconds), ("HELIC-DAQ", 100, seconds)]
    with ThreadPoolExecutor() as pool:
        for case, found in zip(cases, pool.map(lambda case: measure(*case), cases), strict=True):
            show(card, *case, *found)
    for number in (signal.SIGKILL, signal.SIGSTOP):
        card(f"seconds from {number.name} to the output off", time_to_off(number), most=0.3)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
