"""A rig at the far end of a serial port.

Frames arrive through callbacks and change plain state; the coroutines wait until that state suits
them. Any frame may be lost, so whatever needs a reply is repeated until the reply comes.
"""

import asyncio
import math
import random
import time
from collections.abc import Callable, Sequence
from functools import partial

import anyio

from foldtrack.actors.fast_loop import STEP_SECONDS
from foldtrack.hardware.serial.orders import arm_order, beyond, check_device, refusal
from foldtrack.hardware.serial.port import Port, PortError
from foldtrack.hardware.serial.stream import LinkTally, Stream
from foldtrack.hardware.serial.wire import (
    VERSIONS,
    WRAP,
    Arm,
    ChannelReadings,
    DeviceState,
    Frame,
    Hello,
    Identity,
    Listen,
    LoopReadings,
    OtherVersion,
    Ping,
    Readings,
    Select,
    Selected,
    StatusFrame,
    StopFrame,
)
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import FoldtrackError, InputError, LinkLost, RigError
from foldtrack.protocols.rig import Change, LinkHealth, Samples

#: Seconds that a board may take to reset when its port is opened.
BOOT_TIME = 4.0
#: The fewest seconds of silence that count as a lost link.
PATIENCE = 1.0
_LOCKSTEP_PATIENCE = 10.0
# Arming and stopping must give up, with their own reason, before the supervisor does.
_LONGEST_ORDER = 0.75 * STEP_SECONDS
_REPEAT = 0.05  # s
_RUNNING = (DeviceState.ARMED, DeviceState.LISTENING)
_ENDINGS: dict[int, str] = {
    DeviceState.BOOTED: "the device rebooted",
    DeviceState.WATCHDOG: "the device's watchdog disarmed it, as commands stopped arriving in time",
    DeviceState.NOT_READY: "the device's sensor lost its zero",
}


class SerialRig:
    """The `Rig` for a campaign with `rig.port`."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign = campaign
        self._name = campaign.rig.port
        self._port = Port(self._name, self._receive, self._lose)
        self._news = asyncio.Event()
        self._greeting: Identity | OtherVersion | None = None
        self._status: StatusFrame | None = None
        self._selected: Selected | None = None
        self._stream: Stream | None = None
        self._needs_stop = False
        self._failure: FoldtrackError | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._run = random.randrange(WRAP)
        self._token = 0
        self._pings: dict[int, float] = {}
        self._tally = LinkTally()
        self._boot_noise = 0
        self._patience = max(PATIENCE, 2 * campaign.rig.watchdog)

    @property
    def lockstep(self) -> bool:
        return self._device.lockstep

    async def open(self) -> None:
        device = await self.greet()
        wait = max(self._campaign.rig.reconnect, BOOT_TIME)
        if not device.ready and not await self._ask(Hello(), lambda: self._device.ready, wait):
            await self.close()
            raise PortError(
                f"the device on {self._name} did not find its sensor's zero in {wait:g} s; "
                "let the rig come to rest, or allow longer with rig.reconnect"
            )
        await self.select_channels()

    async def select_channels(self) -> None:
        """Call this after the last `Hello`, which makes the device forget them."""
        for index, (name, channel) in enumerate(self._campaign.channels.items()):
            source, self._selected = channel.source or name, None
            if self._device.version < 2:
                raise InputError(
                    f"channels.{name}: the device on {self._name} speaks version 1 of the "
                    "protocol, which has no channels; remove them, or give it firmware of version 2"
                )
            await self._ask(Select(index, source), partial(self._is_selected, index), PATIENCE)
            if not (self._selected and self._is_selected(index)):
                raise PortError(f"the device on {self._name} did not acknowledge a channel")
            if not self._selected.known:
                raise InputError(
                    f'channels.{name}: the device has no channel "{source}"; it has '
                    f"{self._selected.names.replace(',', ', ') or 'none'}"
                )

    def _is_selected(self, index: int) -> bool:
        return self._selected is not None and self._selected.index == index

    async def greet(self) -> Identity:
        """Open the port and shake hands, without waiting for the sensor to find its zero."""
        await self.close()
        self._port = Port(self._name, self._receive, self._lose)
        self._greeting = self._failure = None
        self._tally = LinkTally()
        await self._port.open(self._campaign.rig.baud)
        try:
            await self._ask(Hello(), lambda: self._greeting is not None, BOOT_TIME)
            check_device(self._campaign, self._device)
        except BaseException:
            await self.close()
            raise
        self._boot_noise = self._port.parser.corrupt
        if self._device.lockstep:
            self._patience = max(self._patience, _LOCKSTEP_PATIENCE)
        return self._device

    async def arm(self, parameters: tuple[float, ...]) -> None:
        await self._start(Arm, parameters)

    async def listen(self, parameters: tuple[float, ...]) -> None:
        """Like `arm`, but the device leaves its outputs off."""
        await self._start(Listen, parameters)

    async def read(self) -> Samples:
        while True:
            if self._failure:
                raise self._failure
            if samples := self._armed().take():
                return samples
            self._news.clear()
            await self._news.wait()

    def write(self, first: int, commands: Sequence[float]) -> None:
        self._send(self._armed().answer(first, commands, time.perf_counter()))

    def change(self, change: Change) -> None:
        self._require_possible(change.parameters)
        self._send([self._armed().schedule(change, time.perf_counter())])

    async def disarm(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._stream = self._status = None
        self._news.set()
        if not self._needs_stop:
            return
        self._needs_stop = False
        with anyio.CancelScope(shield=True):
            stopped = await self._order(
                StopFrame(), lambda: self._status is not None and self._status.state not in _RUNNING
            )
        # After a lost link, which `read` has reported, silence is no news: the watchdog stops it.
        if not stopped and not self._failure:
            raise RigError(
                f"the device on {self._name} did not acknowledge the stop; its watchdog should "
                "have turned the outputs off, but check the rig"
            )

    async def secure(self) -> None:
        """Stop a run that a process which has died may have left going."""
        self._needs_stop = True
        await self.disarm()

    async def close(self) -> None:
        try:
            await self.disarm()
        finally:
            await self._port.close()

    def health(self) -> LinkHealth:
        return self._tally.health(max(0, self._port.parser.corrupt - self._boot_noise))

    @property
    def _device(self) -> Identity:
        if isinstance(self._greeting, Identity):
            return self._greeting
        if self._greeting:
            raise InputError(
                f"the device on {self._name} speaks version {self._greeting.version} of the "
                f"protocol and this foldtrack up to {VERSIONS[-1]}; flash the firmware of this "
                "release, or install the release that matches the firmware"
            )
        heard = "sends nothing that can be read" if self._port.received_bytes else "does not answer"
        raise PortError(
            f"the device on {self._name} {heard} at {self._campaign.rig.baud} baud; set rig.baud "
            "to its baud rate, and check that it is the right port and runs foldtrack's firmware"
        )

    def _armed(self) -> Stream:
        if self._stream is None:
            raise RigError("the rig is not armed")
        return self._stream

    def _require_possible(self, parameters: tuple[float, ...]) -> None:
        if reason := beyond(self._campaign, self._device, parameters):
            raise RigError(reason)

    async def _start(self, kind: type[Arm], parameters: tuple[float, ...]) -> None:
        await self.disarm()
        self._require_possible(parameters)
        self._run = run = self._run % (WRAP - 1) + 1
        self._failure = self._status = None
        self._stream = Stream(self._campaign, run, parameters[1], self._tally, time.perf_counter())
        self._needs_stop = True
        self._keep_alive()
        order = arm_order(kind, self._campaign, run, parameters)
        acknowledged = await self._order(order, lambda: self._status is not None)
        if self._failure or not acknowledged:
            raise self._failure or LinkLost(f"{self._name}: the device did not acknowledge arming")

    async def _order(self, frame: Arm | StopFrame, obeyed: Callable[[], bool]) -> bool:
        return await self._ask(frame, obeyed, min(self._patience, _LONGEST_ORDER))

    async def _ask(self, frame: Frame, answered: Callable[[], bool], seconds: float) -> bool:
        """Repeat a frame until it is answered, time is up, or the port breaks."""
        deadline = time.perf_counter() + seconds
        sent = -math.inf
        while not answered() and self._port.is_open and (now := time.perf_counter()) < deadline:
            if now >= sent + _REPEAT:
                self._port.send(frame)
                sent = now
            self._news.clear()
            with anyio.move_on_after(sent + _REPEAT - now):
                await self._news.wait()
        return answered()

    def _send(self, frames: Sequence[Frame]) -> None:
        if not self._failure:  # otherwise the watchdog must starve
            for frame in frames:
                self._port.send(frame)

    def _keep_alive(self) -> None:
        stream, now = self._armed(), time.perf_counter()
        if trouble := stream.trouble(now, self._patience):
            self._lose(trouble)
            return
        self._token = self._token % 1024 + 1
        self._pings[self._token] = now
        self._send([*stream.keep_alive(), Ping(self._token)])
        wait = min(_REPEAT, self._campaign.rig.watchdog / 4)
        self._timer = asyncio.get_running_loop().call_later(wait, self._keep_alive)

    def _receive(self, frame: Frame) -> None:
        now = time.perf_counter()
        if isinstance(frame, Identity | OtherVersion):
            self._greeting = frame
        elif isinstance(frame, Selected):
            self._selected = frame
        elif isinstance(frame, Readings | LoopReadings | ChannelReadings | StatusFrame):
            if self._stream and frame.run == self._stream.run:
                self._stream.receive(frame, now)
            if isinstance(frame, StatusFrame):
                self._judge(frame, now)
        self._news.set()

    def _judge(self, status: StatusFrame, now: float) -> None:
        if status.token in self._pings:
            self._tally.round_trips.add(now - self._pings.pop(status.token))
        ours = status.run == self._run
        if self._stream and not ours and self._status is None:
            return  # from before the device heard of this run
        self._status = status
        if self._stream is None or self._failure or (ours and status.state in _RUNNING):
            return
        if reason := refusal(self._campaign, status.state):
            self._failure = InputError(reason)
        elif status.state == DeviceState.FAULT:
            self._failure = RigError(
                f"the device on {self._name} disarmed itself on a fault; inspect the rig"
            )
        else:
            self._lose(_ENDINGS.get(status.state, "something else stopped the device"))

    def _lose(self, reason: str) -> None:
        self._failure = self._failure or LinkLost(f"{self._name}: {reason}")
        self._news.set()
