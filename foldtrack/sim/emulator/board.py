"""The device's side of the protocol, with no I/O and no clock of its own."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from foldtrack.hardware.serial.codec import Parser
from foldtrack.hardware.serial.wire import (
    MOST_TEXT,
    WRAP,
    Arm,
    Commands,
    DeviceState,
    Frame,
    Hello,
    Listen,
    Ping,
    Schedule,
    Select,
    Selected,
    StatusFrame,
    StopFrame,
)
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import RigError
from foldtrack.sim.emulator.run import BoardRun
from foldtrack.sim.emulator.settings import identity, refusal


class Board:
    """Each arming finds the plant at rest.

    After an orderly stop the noise and the campaign's faults start afresh, so that every run
    equals a simulated one. After any other end they go on, as in a resumed simulation.
    """

    def __init__(self, rig: Campaign, lockstep: bool, report: Callable[[str], None]) -> None:
        self._rig = rig
        self._lockstep = lockstep
        self._report = report
        self._parser = Parser()
        self._run: BoardRun | None = None
        self._selected: list[str] = []  # the names of the channels to send
        self._number = 0
        self._session = 0
        self._rig_seconds = 0.0
        self._ready_at = -math.inf
        self.state = DeviceState.BOOTED
        #: Rig time spent armed, over all runs.
        self.armed_seconds = 0.0

    def receive(self, data: bytes, now: float) -> list[Frame]:
        replies = (self._handle(frame, now) for frame in self._parser.feed(data))
        return [reply for reply in replies if reply is not None]

    def advance(self, now: float) -> list[Frame]:
        """Do what is due by `now`."""
        run = self._running()
        if run is None:
            return []
        if now >= run.fed + run.watchdog:
            self._end(
                DeviceState.WATCHDOG, f"watchdog, {1000 * (now - run.fed):.0f} ms without commands"
            )
            return [self._status()]
        before = run.bench.seconds
        try:
            frames = run.take(now)
        except (RigError, ArithmeticError, ValueError) as error:
            self._end(DeviceState.FAULT, f"fault: {error}")
            return [self._status()]
        if self.state == DeviceState.ARMED:
            self.armed_seconds += run.bench.seconds - before
        return frames

    def due(self) -> float:
        """When to call `advance` again."""
        run = self._running()
        if run is None:
            return math.inf
        sample = run.due()
        return min(run.fed + run.watchdog, math.inf if sample is None else sample)

    def reboot(self, ready_at: float) -> None:
        self._end(DeviceState.BOOTED, "reboot")
        self.state = DeviceState.BOOTED
        self._parser = Parser()
        self._run, self._number, self._selected = None, 0, []
        self._ready_at = ready_at

    def _running(self) -> BoardRun | None:
        return self._run if self.state in (DeviceState.ARMED, DeviceState.LISTENING) else None

    def _handle(self, frame: Frame, now: float) -> Frame | None:
        run = self._running()
        match frame:
            case Commands():
                if run and frame.run == self._number:
                    run.answer(frame, now)
                return None
            case Ping():
                return self._status(frame.token)
            case Hello():
                self._end(DeviceState.STOPPED, "a new host")
                self._number, self._selected = 0, []
                return identity(self._rig, self._lockstep, now >= self._ready_at)
            case Select() if self._rig.channels:
                return self._select(frame)
            case Arm():
                # A repeat means that the acknowledgement was lost. It must never restart a run.
                if frame.run != self._number:
                    self._start(frame, now)
            case Schedule():
                if run and frame.run == self._number:
                    run.schedule(frame)
            case StopFrame():
                armed = self.state == DeviceState.ARMED
                self._end(DeviceState.STOPPED, "stop")
                if armed:
                    self._session, self._rig_seconds = 0, 0.0
            case _:
                return None
        return self._status()

    def _select(self, frame: Select) -> Selected:
        names = {own.source or name: name for name, own in self._rig.channels.items()}
        earlier = self._selected[: frame.index]
        known = len(earlier) == frame.index and names.get(frame.name) not in (None, *earlier)
        if known:
            self._selected = [*earlier, names[frame.name]]
        listed = ",".join(names).encode()[:MOST_TEXT].decode(errors="ignore")
        return Selected(frame.index, known, listed)

    def _start(self, arm: Arm, now: float) -> None:
        self._end(DeviceState.STOPPED, "a new run")
        self._run, self._number = None, arm.run
        self._parser.corrupt = 0
        listening = isinstance(arm, Listen)
        if listening:
            arm = replace(arm, law="")
        if refused := refusal(self._rig, arm):
            self.state = refused
        elif now < self._ready_at and not listening:
            self.state = DeviceState.NOT_READY
        else:
            channels = {name: self._rig.channels[name] for name in self._selected}
            rig = replace(self._rig, channels=channels)
            self._run = BoardRun(rig, arm, now, self._lockstep, self._session, self._rig_seconds)
            self.state = DeviceState.LISTENING if listening else DeviceState.ARMED
        self._report(self.state.name.lower().replace("_", " "))

    def _end(self, state: DeviceState, why: str) -> None:
        run = self._running()
        if run is None:
            return
        if self.state == DeviceState.ARMED:
            self._session, self._rig_seconds = self._session + 1, run.bench.seconds
            self._report(f"disarmed: {why}")
        self.state = state

    def _status(self, token: int = 0) -> StatusFrame:
        run = self._run
        return StatusFrame(
            token=token,
            run=self._number,
            state=self.state,
            changes=run.changes if run else 0,
            sample=run.device.sample % WRAP if run else 0,
            late_commands=run.late_commands % WRAP if run else 0,
            corrupt_frames=self._parser.corrupt % WRAP,
        )
