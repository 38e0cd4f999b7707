"""The emulator: a board, a line and a terminal on the real clock."""

import math
import select
import time
from collections.abc import Callable

from foldtrack.hardware.serial.codec import encode
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError
from foldtrack.sim.bench import Bench
from foldtrack.sim.emulator.board import Board
from foldtrack.sim.emulator.line import Line, LinkFaults
from foldtrack.sim.emulator.terminal import Terminal

_BOOT_NOISE = b"\xfe\x80\x00\x1c\xe0boot v2.1\r\n\x00\xf8\xff"
_LONGEST_WAIT = 0.05  # s, before looking for a stop or the end of an outage
_LONGEST_DELAY = 0.05  # s of lateness that are made up for


class Emulator:
    """Serves the campaign's plant at `port` until stopped. `report` gets a line for each event."""

    def __init__(
        self, campaign: Campaign, faults: LinkFaults, lockstep: bool, report: Callable[[str], None]
    ) -> None:
        if campaign.rig.sample_rate:
            raise InputError("rig.sample_rate is set, but a serial device has a locked clock")
        # A trial step refuses a broken model, and does the slow imports, before any clock runs.
        Bench(campaign).advance(0, 0.0)
        self._faults = faults
        self._report = report
        self._board = Board(campaign, lockstep, report)
        self._inward = Line(faults, 0.0, f"{campaign.seed} in")
        self._outward = Line(faults, faults.batch, f"{campaign.seed} out")
        planned = (
            (faults.unplug_at, self._unplug),
            (faults.reboot_at, self._reboot),
            (faults.stall_at, self._stall),
        )
        self._accidents = [(at, accident) for at, accident in planned if at is not None]
        self._resets_on_contact = faults.boot > 0
        self._deaf_until = self._stalled_until = self._unplugged_until = -math.inf
        self._stopping = False
        self._terminal = Terminal()
        self.port = str(self._terminal.port)

    def stop(self) -> None:
        """Safe from any thread or signal handler."""
        self._stopping = True

    def serve(self) -> None:
        now, woke = 0.0, time.perf_counter()
        try:
            while not self._stopping:
                planned = self._wait(now, woke)
                before, woke = woke, time.perf_counter()
                # A board is never kept from running, so if this process was, its time stood still.
                now += min(woke - before, planned + _LONGEST_DELAY)
                self._step(now)
        finally:
            self._terminal.close()

    def _wait(self, now: float, woke: float) -> float:
        """Sleep until there is work. Returns how long after `now` that was at the latest."""
        due = min(self._board.due(), self._inward.due(), self._outward.due(), now + _LONGEST_WAIT)
        descriptor = self._terminal.descriptor
        readable = [] if descriptor is None or now < self._stalled_until else [descriptor]
        planned = max(0.0, due - now)
        select.select(readable, [], [], max(0.0, woke + planned - time.perf_counter()))
        return planned

    def _step(self, now: float) -> None:
        if self._terminal.descriptor is None and now >= self._unplugged_until:
            self._terminal.plug()
            self._report("plugged in")
        if now >= self._stalled_until and (data := self._terminal.read()):
            if self._resets_on_contact:
                self._reboot(now)
            if now >= self._deaf_until:
                self._inward.put(data, now)
        frames = self._board.receive(self._inward.get(now), now) + self._board.advance(now)
        self._outward.put(b"".join(map(encode, frames)), now)
        self._terminal.write(self._outward.get(now))
        for at, accident in list(self._accidents):
            if self._board.armed_seconds > at:
                self._accidents.remove((at, accident))
                accident(now)

    def _reboot(self, now: float) -> None:
        self._resets_on_contact = False
        self._deaf_until = now + self._faults.boot
        self._board.reboot(ready_at=self._deaf_until + self._faults.boot)
        self._inward.clear()
        self._outward.put(_BOOT_NOISE, now)

    def _unplug(self, now: float) -> None:
        """The cable carries the board's power too."""
        self._report("unplugged")
        self._terminal.unplug()
        self._unplugged_until = now + self._faults.outage
        self._reboot(now)
        self._resets_on_contact = self._faults.boot > 0

    def _stall(self, now: float) -> None:
        self._report("stopped reading")
        self._stalled_until = now + self._faults.outage
