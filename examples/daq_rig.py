"""A rig on a lab's own data acquisition card.

    python examples/daq_rig.py          runs the conformance test
    foldtrack run examples/daq_rig.toml

Replace `Card` by your card's library. A thread keeps the sample clock here, so the watchdog dies
with the process: on a real rig, enable the card's own watchdog as well.
"""

import asyncio
import math
import random
import threading
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from foldtrack import Campaign, InputError, load_campaign
from foldtrack.rig import Change, LinkLost, RigError, Samples, check_conformance, count_size


class Card:
    """Stands for the hardware: a hardening spring that resonates at 2 Hz."""

    def __init__(self) -> None:
        self._position = self._velocity = self._force = 0.0
        self._due = time.perf_counter()

    def read(self) -> float:
        return self._position + random.gauss(0, 0.01)

    def write(self, force: float) -> None:
        self._force = force

    def wait(self, interval: float) -> None:
        """Return at the sample clock's next tick."""
        step = math.tau * 2 * interval / 20
        for _ in range(20):
            spring = self._position + 0.04 * self._position**3
            self._velocity += step * (self._force - spring - 0.1 * self._velocity)
            self._position += step * self._velocity
        self._due += interval
        time.sleep(max(0.0, self._due - time.perf_counter()))


class DaqRig:
    def __init__(self, campaign: Campaign) -> None:
        if campaign.rig.loop != "host":
            raise InputError('this rig has no control law of its own; set rig.loop = "host"')
        self._settings = campaign.rig
        self._count_size = count_size(campaign)
        self._clock: threading.Thread | None = None
        self._stopping = threading.Event()

    async def open(self) -> None:
        """Claim the card here, and raise RigError if it is not there."""

    async def arm(self, parameters: tuple[float, ...]) -> None:
        self._samples: asyncio.Queue[Samples | RigError] = asyncio.Queue()
        self._commands: deque[tuple[int, float]] = deque()
        self._changes = deque([Change(0, parameters)])
        self._answered, self._answered_at = 0, time.perf_counter()
        self._stopping.clear()
        self._clock = threading.Thread(target=self._run, args=[asyncio.get_running_loop()])
        self._clock.start()

    async def read(self) -> Samples:
        samples = await self._samples.get()
        if isinstance(samples, RigError):
            raise samples
        return samples

    def write(self, first: int, commands: Sequence[float]) -> None:
        self._commands.extend(enumerate(commands, first + self._settings.latency))
        self._answered, self._answered_at = first + len(commands), time.perf_counter()

    def change(self, change: Change) -> None:
        self._changes.append(change)

    async def disarm(self) -> None:
        self._stopping.set()
        if self._clock:
            await asyncio.to_thread(self._clock.join)

    async def close(self) -> None:
        await self.disarm()

    def health(self) -> None:
        return None

    def _run(self, loop: asyncio.AbstractEventLoop) -> None:
        card = Card()
        try:
            self._sample(card, loop)
        except Exception as error:
            failure = error if isinstance(error, RigError) else RigError(f"the card: {error}")
            loop.call_soon_threadsafe(self._samples.put_nowait, failure)
        finally:
            card.write(0.0)

    def _sample(self, card: Card, loop: asyncio.AbstractEventLoop) -> None:
        per_period = self._settings.samples_per_period
        sample, command = 0, 0.0
        while not self._stopping.is_set():
            waited = time.perf_counter() - self._answered_at
            if self._answered < sample and waited > self._settings.watchdog:
                raise LinkLost("the watchdog turned the outputs off")
            count = round(card.read() / self._count_size)
            loop.call_soon_threadsafe(self._samples.put_nowait, Samples(sample, [count]))
            while self._changes and self._changes[0].at <= sample:
                amplitude, frequency = self._changes.popleft().parameters
            while self._commands and self._commands[0][0] <= sample:
                command = self._commands.popleft()[1]
            # A held output lags by half a sample, so it takes the value of the interval's middle.
            card.write(amplitude * math.cos(math.tau * (sample + 0.5) / per_period) + command)
            card.wait(1 / (frequency * per_period))
            sample += 1


if __name__ == "__main__":
    check_conformance(load_campaign(Path(__file__).with_suffix(".toml")))
    print("DaqRig conforms.")
