"""How long a card's blocks wait for the servo in a whole run on the real clock, and its load.

Run as `python -m benchmarks.servo [SECONDS]`, on an idle machine. The yardstick is a bare loop that
only demodulates the same blocks, alone in its process, beside another that computes without pause.
"""

import gc
import json
import multiprocessing
import sys
import tempfile
import time
from collections import deque
from pathlib import Path

import numpy as np

import foldtrack
from benchmarks.common import Scorecard
from foldtrack.logs.replay import replay
from foldtrack.rig import BufferedCard

# The channels beside the response, the sample rate, the mode's frequency, and the block.
CASES = {"8 channels": (7, 48_000, 500.0, 128), "small blocks": (0, 12_800, 317.0, 8)}
DAMPING = 0.005


class TimedCard(BufferedCard):
    """One linear mode. It keeps real time, and notes how late each block was answered."""

    def open(self):
        rig, notes = self.campaign.rig, json.loads(self.campaign.notes)
        self.path, self.names = notes["path"], list(self.campaign.channels)
        omega = 2 * np.pi * notes["mode"]
        self.turns = np.exp((1j - DAMPING) * omega / rig.sample_rate * np.arange(rig.block + 1))
        self.gain = 2 * DAMPING * omega / rig.sample_rate
        self.hiss = np.random.default_rng(0).normal(0, 0.002, (997, 8, rig.block))
        self.state, self.queue, self.waits, self.own = 0j, deque(), [], 0.0

    def exchange(self, outputs):
        now, rig = time.perf_counter(), self.campaign.rig
        if outputs.first == 0:
            self.began, self.cpu, self.count = now, time.process_time(), 0
            self.queue += np.split(outputs.forcing + outputs.command, rig.latency // rig.block)
        else:
            self.waits.append(now - self.due)
            self.queue.append(outputs.forcing + outputs.command)
        busy, self.count = time.thread_time(), self.count + 1
        states = self.turns[1:] * (self.state + np.cumsum(self.queue.popleft() / self.turns[:-1]))
        self.state = states[-1]
        response, *others = self.gain * states.imag + self.hiss[self.count % 997]
        readings = dict(zip(self.names, others, strict=False), response=response)
        self.own += time.thread_time() - busy
        self.due = self.began + self.count * rig.block / rig.sample_rate
        time.sleep(max(0, self.due - time.perf_counter()))
        return readings

    def off(self):
        if self.waits:
            load = (time.process_time() - self.cpu - self.own) / (time.perf_counter() - self.began)
            np.savez(self.path, waits=self.waits, load=load)


def whole_run(channels, rate, mode, block, seconds):
    with tempfile.TemporaryDirectory() as folder:
        path, span = Path(folder, "waits.npz"), [0.97 * mode, 1.03 * mode]
        keys = {
            "notes": json.dumps({"path": str(path), "mode": mode}),
            "rig": {"driver": f"{__file__}:TimedCard", "sample_rate": rate, "resolution": 1e-4},
            "rig.block": block,
            "rig.latency": 2 * block,
            "rig.watchdog": 2,
            "channels": {f"a{n}": {"range": [-2, 2]} for n in range(channels)},
            "forcing": {"amplitude": 1.0, "frequency": span[0]},
            "continuation": {"parameter": "frequency", "passes": 1000},
            "limits": {"command": 5, "drive": 6, "response": [-2, 2]},
            "limits.frequency": [0.9 * mode, 1.1 * mode],
            "stop": {"parameter": span, "hours": seconds / 3600},
        }
        Path(folder, "empty.toml").touch()
        campaign = foldtrack.load_campaign(Path(folder, "empty.toml"), keys)
        run = foldtrack.run(campaign, Path(folder, "run"))
        summary, difference = run.summary, replay(run.directory).difference
        print(
            f"{summary['status']} ({summary['reason']}) with {summary['points']} points and "
            f"{len(summary['losses'])} losses; replay {difference or 'identical'}",
            *summary["warnings"],
        )
        with np.load(path) as saved:
            return saved["waits"], float(saved["load"])


def compute(pipe):
    matrix = np.random.default_rng(0).normal(size=(300, 300))
    while not (pipe.poll() and not all(pipe.recv_bytes() for _ in iter(pipe.poll, False))):
        np.linalg.solve(matrix, matrix)


def bare_loop(channels, rate, mode, block, seconds):
    ours, theirs = multiprocessing.Pipe()
    (other := multiprocessing.Process(target=compute, args=(theirs,))).start()
    samples, waits = np.random.default_rng(1).normal(size=(block, channels + 1)), []
    orders, amplitudes = np.arange(1, 8)[:, None], 0
    gc.freeze()
    began = time.perf_counter()
    for count in range(1, round(seconds * rate / block)):
        time.sleep(max(0, (due := began + count * block / rate) - time.perf_counter()))
        waves = np.exp(2j * np.pi * mode / rate * (count * block + np.arange(block))) ** orders
        amplitudes = amplitudes / 2 + waves.conj() @ samples / block
        np.clip((amplitudes[:, 0] @ waves).real, -1, 1) * (abs(samples).max() < 10)
        ours.send_bytes(amplitudes.tobytes())
        waits.append(time.perf_counter() - due)
    ours.send_bytes(b"")
    other.join()
    return waits


def main(seconds=30):
    score = Scorecard()
    for name, case in CASES.items():
        waits, load = whole_run(*case, seconds)
        ours, bare = (
            1e3 * np.percentile(w, [50, 99.9, 100]) for w in (waits, bare_loop(*case, seconds))
        )
        print(f"{name}: waits of {ours.round(2)} ms, and {bare.round(2)} ms in the bare loop")
        score(f"{name}: the 99.9th percentile, over the bare loop's", ours[1] / bare[1], most=1.5)
        score(f"{name}: the longest, over the bare loop's", ours[2] / bare[2], most=2)
        score(f"{name}: cores in the servo", load, most=0.25 if case[0] else None)
    return score.missed


if __name__ == "__main__":
    sys.exit(main(*map(float, sys.argv[1:])))
