"""A simulated day on the pendulum, back and forth: memory, pace, journal size and reopening.

Run as `python -m benchmarks.soak [HOURS]`, on Linux.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import foldtrack
from benchmarks.common import Scorecard
from foldtrack.logs.reader import JournalReader
from tests import support


def resident(process):
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * 4096 / 2**20


def soak(out, hours):
    """Rig hours, seconds and MB, once a second for as long as the rig is driven."""
    settings = [f"--set=stop.hours={hours}", "--set=continuation.passes=100000"]
    looks, peak = [], 0.0
    words = support.command_line("run", "pendulum", "--out", out, *settings)
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
        time.sleep(3)
        while process.poll() is None:
            with JournalReader(out) as reader:
                done = reader.latest_trace().rig_seconds / 3600
            peak = max(peak, resident(process))
            if done < hours:
                looks.append((done, time.perf_counter(), resident(process)))
            time.sleep(1 if done < hours * 0.99 else 0.05)
    assert process.returncode == 0
    return *np.array(looks).T, peak


def seconds_to_resume(out):
    """From the command to the first new sample in the journal."""
    with JournalReader(out) as reader:
        last = reader.latest_trace()
    began = time.perf_counter()
    words = support.command_line("resume", out, "--set=stop.hours=1000")
    with subprocess.Popen(words, stdout=subprocess.DEVNULL) as process:
        while True:
            with JournalReader(out) as reader:
                if reader.latest_trace() != last:
                    process.kill()
                    return time.perf_counter() - began
            time.sleep(0.02)


def main(hours=24.0):
    score = Scorecard()
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        done, clock, memory, peak = soak(out, hours)
        summary = foldtrack.open_run(out).summary
        print("{periods} periods, {points} points".format(**summary))
        score("losses of control", len(summary["losses"]))
        early, late = np.interp([hours / 10, hours], done, memory)
        score("memory after a tenth, MB", early)
        score("memory at the end, over that", late / early, most=1.1)
        score("peak while the derived files are written, MB", peak)
        marks = np.interp(np.array([0.05, 0.2, 0.84, 0.99]) * hours, done, clock)
        pace = (marks[3] - marks[2]) / (marks[1] - marks[0])
        score("time a period, late over early", pace, most=1.1)
        size = (out / "journal.sqlite").stat().st_size
        score("journal, bytes a sample", size / (64 * summary["periods"]), most=20)
        began = time.perf_counter()
        support.cli("status", out, check=True)
        score("`status`, s", time.perf_counter() - began, most=2)
        score("start of `resume`, s", seconds_to_resume(out), most=2)
    return score.missed


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
