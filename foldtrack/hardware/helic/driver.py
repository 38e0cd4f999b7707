"""HELIC-DAQ as a controller that takes setpoints.

Its PID build puts out kp·e + kd·e' + forcing, with e = target − response. Each parameter that is
written advances `cmd_epoch` in the stream, at the very sample where it acts. So the driver counts
what it writes, and knows for each sample which setpoint was in force.
"""

import math
import time
from collections import deque
from collections.abc import Sequence

import numpy as np

from foldtrack.hardware.fixed_rate.drivers import Setpoint, SetpointController
from foldtrack.hardware.fixed_rate.rig import LOCKSTEP_WATCHDOG
from foldtrack.hardware.helic import wire
from foldtrack.hardware.helic.client import REPLY, Client
from foldtrack.hardware.helic.deadman import Deadman
from foldtrack.hardware.helic.names import Names
from foldtrack.hardware.helic.wire import Safety
from foldtrack.methods.arrays import Array
from foldtrack.methods.control.limits import command_limit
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
    "the trip; inspect the rig, and then clear it with the device's own tools or a reset"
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
        self._description = self._described()
        self._require_at_rest()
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

    def _require_at_rest(self) -> None:
        (safety,) = self._client.get("safety")
        if safety & Safety.TRIPPED:
            raise RigError(TRIPPED)
        if safety & Safety.ARMED:
            raise RigError("the device is armed already; close the other program that drives it")

    def write(self, setpoint: Setpoint) -> None:
        if setpoint.number == 0:
            self._arm(setpoint)
        keys = self.campaign.helic
        gains = [
            (keys.proportional, [setpoint.gain]),
            (keys.derivative, [setpoint.derivative_gain]),
        ]
        values = [
            (keys.filter, [setpoint.filter_time]),
            ("freq", [setpoint.frequency]),
            *((name, [value]) for name, value in setpoint.constants.items()),
            ("forcing_coeffs", [setpoint.offset, setpoint.amplitude]),
            ("target_coeffs", setpoint.reference),
        ]
        # The feedback lets go before the reference jumps, and takes hold only afterwards.
        for name, value in (values + gains) if setpoint.gain else (gains + values):
            self._set(name, value)
            if name == "forcing_coeffs":
                self._offsets.append((self._epoch, setpoint.offset))
        self._setpoints.append((self._epoch, setpoint.number))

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
        """With next to nothing to put out, see that the gate and the PID are what they must be."""
        client, keys = self._client, self.campaign.helic
        self._held, self._next = {}, None
        for name in (keys.proportional, keys.integral, keys.derivative, *self.names.silenced):
            self._set(name, [0])
        self._set("freq", [first.frequency])
        client.start_stream(self.names.streamed)
        # Whatever was written has acted by the time that a later sample is taken.
        self._epoch = int(self._await_samples(2)["cmd_epoch"][-1])
        self._setpoints, self._offsets = deque([(self._epoch, -1)]), deque([(self._epoch, 0.0)])
        trial = _TRIAL * command_limit(self.campaign.limits)

        def output_for(name: str) -> tuple[float, Signals]:
            """The output, in trials, while the mean of this series is one."""
            self._set(name, [trial])
            signals = self._await_samples(1, self._epoch)
            self._set(name, [0])
            return signals[keys.output][-1] / trial, signals

        # A build without the gate reports that it is armed or not like any other, and ignores it.
        if abs(output_for("forcing_coeffs")[0] - 1) < 0.5:
            raise InputError(_NO_GATE)
        self._require_at_rest()
        client.set("arm", 1)
        if not (safety := client.get("safety")[0]) & Safety.ARMED:
            raise InputError(_NO_GATE)
        self._judge(safety)
        if not abs(output_for("forcing_coeffs")[0] - 1) < 0.5:
            self._judge(client.get("safety")[0])
            raise InputError(
                f'helic.output is "{keys.output}", which does not follow the forcing; name the '
                "source that shows what goes to the actuator"
            )
        output, signals = output_for("target_coeffs")
        if not abs(output) < 0.5:
            raise InputError(
                f"with no gain and no forcing, the device puts out {output * trial:.3g}. So no PID "
                "is in force, and a reference would go straight to the actuator; put the device "
                "in its PID mode"
            )
        if "error" in signals:
            fed_back, named = trial - signals["error"][-1], signals[self.names.response][-1]
            if abs(fed_back - named) > 1e-5 * (abs(named) + trial):
                raise InputError(
                    f'helic.response is "{self.names.response}", which reads {named:.6g}, but the '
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

    def _judge(self, safety: int) -> None:
        if safety & Safety.TRIPPED:
            raise RigError(TRIPPED)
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
        feedback = signals[self.campaign.helic.output] - signals["forcing"]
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
            keys = self.campaign.helic
            for name in (keys.proportional, keys.derivative, *self.names.silenced):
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
