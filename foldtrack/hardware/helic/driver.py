"""HELIC-DAQ as a controller that takes setpoints.

Its PID build puts out kp·e + kd·e' + forcing, with e = target − response. Each parameter that is
written advances `cmd_epoch` in the stream, at the very sample where it acts. So the driver counts
what it writes, and knows for each sample which setpoint was in force.

A build with modes starts its PID only on a rig that rests at the target's mean, and trips if that
mean then moves. So there the mean stays at rest, and kp times the rest of it joins the forcing.
"""

import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from foldtrack.hardware.fixed_rate.drivers import Setpoint, SetpointController
from foldtrack.hardware.fixed_rate.rig import LOCKSTEP_WATCHDOG
from foldtrack.hardware.fixed_rate.steering import KICK
from foldtrack.hardware.helic import wire
from foldtrack.hardware.helic.client import REPLY, Client
from foldtrack.hardware.helic.deadman import Deadman
from foldtrack.hardware.helic.names import Names
from foldtrack.hardware.helic.wire import Safety
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError, LinkLost, RigError

# The constant with which the build is tried at each arming, as a share of limits.command.
_TRIAL = 1e-3
# The longest wait for a packet before the device is asked whether it is still armed, in s.
_LOOK = 0.02
# The device flushes its stream this often, in s.
_PACKET_SECONDS = 0.005
TRIPPED = (
    "the device's safety gate has tripped, and foldtrack never arms it again, as that would clear "
    "the trip. It may also trip while disarmed, on a sensor that is off or out of range. Inspect "
    "the rig, and then reset the device, or arm and disarm it with its own tools"
)
_NO_ENTRY = (
    "the device tripped as its PID was to start. Its sensor must be on and in range, and the rig "
    "still. The magneto-elastic rig's build as published always trips here, until you measure its "
    "PID_ENTRY limits and set them in src/control.rs. Reset the device afterwards"
)
_NO_GATE = (
    "this build of the device has no safety gate, so nothing would turn its output off if this "
    "computer failed; flash a build whose rig opts into the gate"
)

Signals = dict[str, Array]


class HelicDriver(SetpointController):
    def __init__(self, campaign: Campaign) -> None:
        super().__init__(campaign)
        self._link: Client | None = None
        self._deadman: Deadman | None = None
        self._held: dict[str, bytes] = {}  # what was last written to each parameter
        self._epoch = 0  # once all that was written has acted
        self._next: int | None = None  # the number of the sample that is due
        # The epoch from which each holds, as far back as samples may still come.
        self._setpoints: deque[tuple[int, int]] = deque()
        self._offsets: deque[tuple[int, float]] = deque()
        self._rest: float | None = None  # the target's mean, where it may not move
        self._gain = self._shift = 0.0  # kp, and the reference's mean less the target's
        self._forcing = 0.0, 0.0  # the setpoint's offset and amplitude

    @property
    def _client(self) -> Client:
        if not self._link:
            raise RigError("the device is not open")
        return self._link

    def open(self) -> float:
        self._link = client = Client(self.campaign.rig.port)
        client.discover()
        self.names = Names(self.campaign, client)
        self.lockstep = wire.LOCKSTEP in client.parameters
        self.harmonics = client.parameters["target_coeffs"][1].length // 2
        self._description, self._units = self._described(), self._unconverted_units()
        self._require_at_rest()
        self._rest = self._await_rest() if self.names.has_modes else None
        seconds = LOCKSTEP_WATCHDOG if self.lockstep else self.campaign.rig.watchdog
        try:
            self._deadman = Deadman(client.connection, seconds)
        except (OSError, ValueError) as error:
            raise RigError(f"the process that guards the device did not start: {error}") from None
        return client.rate

    def _described(self) -> list[tuple[str, str]]:
        client = self._client
        experiment, firmware = map(wire.text, client.get("experiment", "firmware"))
        sources = (f"{name} ({unit})" if unit else name for name, unit in client.sources)
        return [
            ("device", f"{experiment}, with firmware {firmware}"),
            ("sample rate", f"{client.rate:g} a second"),
            ("sources", ", ".join(sources)),
            ("response", self.names.response),
        ]

    def _unconverted_units(self) -> list[tuple[str, str]]:
        told, own = dict(self._client.sources), self.campaign
        response = told[self.names.response] if own.response.sensitivity == 1 else ""
        drive = told[self.names.keys.output] if own.drive.sensitivity == 1 else ""
        units = {"response": response, "amplitude": drive, "command": drive}
        return [(name, unit) for name, unit in units.items() if unit]

    def _require_at_rest(self) -> None:
        safety, frequency = self._client.get("safety", "freq")
        # A device that has had no frequency since its reset tripped before its sensor was up.
        if safety & Safety.TRIPPED and frequency:
            raise RigError(TRIPPED)
        if safety & Safety.ARMED:
            raise RigError("the device is armed already; close the other program that drives it")

    def _await_rest(self) -> float:
        """The response's mean, once the later half of the wait has not calmed the rig."""
        self._next, swings = None, []
        self._client.start_stream(self.names.streamed)
        for _ in range(max(1, round(self.campaign.rig.reconnect / wire.ENTRY))):
            window = np.zeros(0)
            while len(window) < wire.ENTRY * self._client.rate:
                window = np.append(window, self._await_samples(1)[self.names.response])
            swings.append(np.ptp(window))
            if len(swings) > 1 and not swings[-1] < swings[len(swings) // 2 - 1]:
                break
        self._client.stop_stream()
        if not np.isfinite(window).any():
            raise RigError(
                f'the device\'s source "{self.names.response}" reads NaN; check its sensor'
            )
        return float(np.nanmean(window))

    def write(self, setpoint: Setpoint) -> None:
        if setpoint.number == 0:
            self._arm(setpoint)
        # The feedback lets go before the reference jumps, and takes hold only afterwards.
        if not setpoint.gain:
            self._set_gains(0.0, 0.0)
        self._set(self.names.keys.filter, [setpoint.filter_time])
        self._set("freq", [setpoint.frequency])
        for name, value in setpoint.constants.items():
            self._set(name, [value])
        mean, *waves = setpoint.reference
        target = mean if self._rest is None else self._rest
        self._forcing, self._shift = (setpoint.offset, setpoint.amplitude), mean - target
        self._set_forcing()
        self._set("target_coeffs", [target, *waves])
        self._set_gains(setpoint.gain, setpoint.derivative_gain)
        self._setpoints.append((self._epoch, setpoint.number))

    def _set_forcing(self) -> None:
        offset = self._forcing[0] + self._gain * self._shift
        self._set("forcing_coeffs", [offset, self._forcing[1]])
        self._offsets.append((self._epoch, offset))

    def _set_gains(self, gain: float, derivative_gain: float) -> None:
        """kp and its part of the forcing act at different samples, so they move in small steps."""
        kicks = abs((gain - self._gain) * self._shift) / (KICK * self._limit)
        for step in np.linspace(self._gain, gain, 2 + int(kicks))[1:].tolist():
            self._gain = step
            self._set(self.names.keys.proportional, [step])
            self._set_forcing()
        self._set(self.names.keys.derivative, [derivative_gain])

    def _set(self, name: str, values: Sequence[float]) -> None:
        client = self._client
        if (length := client.parameters[name][1].length) > 1:
            values = wire.in_device_order(values, length)
        if self._held.get(name) != (packed := client.packed(name, values)):
            client.set(name, *values)
            self._held[name] = packed
            self._epoch += 1
            self._beat()

    def _beat(self) -> None:
        if self._deadman and not self._deadman.beat():
            raise LinkLost("the connection was closed for safety, as this computer stalled")

    def _arm(self, first: Setpoint) -> None:
        """With next to nothing to put out, see that the gate and the sources are right."""
        client, names, target = self._client, self.names, self._rest or 0.0
        self._require_at_rest()
        self._held, self._next = {}, None
        self._gain, self._shift, self._forcing, self._limit = 0.0, 0.0, (0.0, 0.0), first.limit
        for name in names.silenced:
            self._set(name, [0])
        self._set("freq", [first.frequency])
        client.start_stream(names.streamed)
        # Whatever was written has acted by the time that a later sample is taken.
        self._epoch = int(self._await_samples(2)["cmd_epoch"][-1])
        self._setpoints, self._offsets = deque([(self._epoch, -1)]), deque([(self._epoch, 0.0)])
        trial = _TRIAL * first.limit

        def follows(signals: Signals) -> bool:
            return bool(abs(signals[names.keys.output][-1] / trial - 1) < 0.5)

        self._set("forcing_coeffs", [trial])
        # A build without the gate reports that it is armed or not like any other, and ignores it.
        if follows(self._await_samples(1, self._epoch)):
            raise InputError(_NO_GATE)
        if names.has_modes:
            self._set("target_coeffs", [target])
            self._set(wire.MODE, [wire.PID_MODE])
        signals = self._await_samples(1, self._epoch)  # a mode that comes with the arming trips it
        client.set("arm", 1)
        if not client.get("safety")[0] & Safety.ARMED:
            raise InputError(_NO_GATE)
        last = signals[""][-1] + 2 * wire.ENTRY * client.rate
        while not follows(signals := self._await_samples(1)):
            self._judge(client.get("safety")[0], _NO_ENTRY if names.has_modes else TRIPPED)
            if signals[""][-1] > last:
                raise InputError(
                    f'helic.output is "{names.keys.output}", which does not follow the forcing; '
                    "name the source that shows what goes to the actuator"
                )
        for error in names.errors:
            fed_back, named = target - signals[error][-1], signals[names.response][-1]
            if abs(fed_back - named) > 1e-5 * (abs(named) + abs(target) + trial):
                raise InputError(
                    f'helic.response is "{names.response}", which reads {named:.6g}, but the '
                    f"device feeds back a source that reads {fed_back:.6g}; name that one"
                )

    def _await_samples(self, reads: int, epoch: int | None = None) -> Signals:
        """The last of so many reads that bring samples, from this epoch on."""
        deadline = time.perf_counter() + REPLY
        while time.perf_counter() < deadline:
            signals = self._receive()
            reads -= bool(signals and (epoch is None or self._epochs(signals)[-1] >= epoch))
            if not reads:
                return signals
        raise LinkLost(
            "no samples come from the device; let this computer's firewall pass UDP from it"
        )

    def _receive(self) -> Signals:
        """By source, with each sample's number under "". Empty if nothing has come."""
        client = self._client
        self._beat()
        if self.lockstep:
            slow = client.rate / (32 * self.campaign.forcing.frequency)
            client.set(wire.LOCKSTEP, math.ceil(max(client.rate * _PACKET_SECONDS, slow)))
        tables = []
        for first, records in client.packets(0.0 if self.lockstep else _LOOK):
            due = first if self._next is None else self._next
            first = due + (first - due + wire.SAMPLE_WRAP // 2) % wire.SAMPLE_WRAP
            first -= wire.SAMPLE_WRAP // 2
            if first >= due:  # or else it was overtaken, and counts as lost
                self._next = first + len(records)
                tables.append(np.column_stack([range(first, self._next), records]))
        if not tables:
            return {}
        return dict(zip(("", *self.names.streamed), np.vstack(tables).T, strict=True))

    def _epochs(self, signals: Signals) -> Array:
        half = wire.EPOCH_WRAP // 2
        return self._epoch + (signals["cmd_epoch"] - self._epoch + half) % wire.EPOCH_WRAP - half

    def _judge(self, safety: int, tripped: str = TRIPPED) -> None:
        if safety & Safety.TRIPPED:
            raise RigError(tripped)
        if not safety & Safety.ARMED:
            raise RigError("something else has disarmed the device")

    def read(self) -> Signals:
        client, signals = self._client, self._receive()
        # Asked afterwards, so that no sample from after a trip can pass for a measurement.
        safety, rate = client.get("safety", "sample_freq")
        self._judge(safety)
        if rate != client.rate:
            raise RigError(
                f"the device's sample rate has changed from {client.rate:g} to {rate:g} Hz"
            )
        if not signals:
            return {"phase": np.zeros(0)}
        epochs = self._epochs(signals)
        if epochs[-1] > self._epoch:
            raise RigError("another program is changing the device's parameters; close it")
        feedback = signals[self.names.keys.output] - signals["forcing"]
        return {
            **{source: signals[source] for source in self.names.channels},
            "sample": signals[""],
            "phase": math.tau * signals["phase"],
            self.campaign.response.source or "response": signals[self.names.response],
            "command": feedback + _in_force(self._offsets, epochs),
            "setpoint": _in_force(self._setpoints, epochs),
        }

    def off(self) -> None:
        if not (self._link and self._deadman):  # `open` failed, and the device may be another's
            return
        try:
            self._link.set("arm", 0)
            for name in self.names.silenced:
                self._set(name, [0])  # so that the next to arm it finds it silent
            self._link.stop_stream()
            if self._deadman:
                self._deadman.rest()
        except LinkLost:
            self.close()  # which disarms it, if it hears; or else its keep-alive does

    def close(self) -> None:
        link, deadman, self._link, self._deadman = self._link, self._deadman, None, None
        if link:
            link.close()
        if deadman:
            deadman.dismiss()


def _in_force(values: deque[tuple[int, float]] | deque[tuple[int, int]], epochs: Array) -> Array:
    """The value at each of these epochs. Those that are over are dropped."""
    while len(values) > 1 and values[1][0] <= epochs[0]:
        values.popleft()
    starts, found = np.array(values).T
    return np.asarray(found[np.maximum(np.searchsorted(starts, epochs, "right") - 1, 0)])
