"""An emulated HELIC-DAQ with a safety gate, with no I/O and no clock of its own.

It is the magneto-elastic rig's build, with its limits for starting the PID set to suit the plant.
If the campaign renames the proportional gain, it is a plain PID build, which has no modes.
"""

import math
import struct
from collections.abc import Callable
from typing import Any

import numpy as np
from msgspec.structs import replace

from foldtrack.hardware.helic import wire
from foldtrack.hardware.helic.names import MODAL_NAMES, names_in
from foldtrack.hardware.helic.wire import ControlFrame, FrameKind, Parameter, Refusal, Safety
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import Campaign, Helic, rough_response_scale
from foldtrack.protocols.errors import InputError, RigError
from foldtrack.sim.bench import Bench
from foldtrack.sim.pd_device import PdDevice, series

DEFAULT_RATE = 4000.0
HARMONICS = 16
_LONGEST_SOURCE, _LONGEST_PARAMETER = 15, 23
# The definitions on a page. Far more would fit, but then no host's paging would be tried.
_PAGE = 12


class _Refused(Exception):
    """Its argument is the `Refusal`."""


def _has_modes(keys: Helic) -> bool:
    return keys.proportional in (Helic().proportional, MODAL_NAMES["proportional"])


class HelicDevice:
    """The campaign's `[helic]` gives the names."""

    def __init__(self, campaign: Campaign, lockstep: bool, report: Callable[[str], None]) -> None:
        self.rate = campaign.rig.sample_rate or DEFAULT_RATE
        self._campaign = replace(campaign, rig=replace(campaign.rig, sample_rate=self.rate))
        self._report, self._modal = report, _has_modes(campaign.helic)
        keys = names_in(campaign, MODAL_NAMES.values() if self._modal else ())
        self._keys, self._error = keys, "pid_error" if self._modal else "error"
        self._constants = {
            name: value
            for name, value in campaign.plant.items()
            if not isinstance(value, str) and name.isascii() and len(name) <= _LONGEST_PARAMETER
        }
        fixed = {"firmware": b"foldtrack", "experiment": b"emulator", "sample_freq": self.rate}
        fixed |= {"ticks": 0, "safety": 0}
        gains = (keys.proportional, keys.integral, keys.derivative, keys.filter)
        series_of = {
            name: [0.0] * (2 * HARMONICS + 1) for name in ("target_coeffs", "forcing_coeffs")
        }
        free = {**self._constants, "freq": 0.0, **series_of, "table_mode": 0, "arm": 0}
        free |= {**dict.fromkeys(gains, 0.0), **({wire.LOCKSTEP: 0} if lockstep else {})}
        free |= {wire.MODE: 0} if self._modal else {}
        self.values: dict[str, Any] = fixed | free
        self._parameters = [_described(name, x, name in free) for name, x in self.values.items()]
        channels = [(own.source or name, own.unit) for name, own in campaign.channels.items()]
        if long := [name for name, _ in channels if len(name) > _LONGEST_SOURCE]:
            raise InputError(f"channels.{long[0]}: give it a source of at most 15 letters")
        self._response = keys.response or "response"
        own = [(name, "") for name in (self._error, "target", "forcing", "phase", keys.output)]
        inputs = [(self._response, campaign.response.unit), *channels]
        if self._modal:
            inputs = [*dict([("coil", "V"), *channels, inputs[0]]).items()]
        sources = [*inputs, *own, ("cmd_epoch", "count")]
        self._sources = [
            (name, unit if unit.isascii() and len(unit) < 8 else "") for name, unit in sources
        ]
        self._written: set[str] = set()  # other constants are left to the campaign's faults
        self._selected: list[str] = []
        #: The host's port for the stream; 0 while there is none.
        self.stream_port = 0
        #: Samples that the host has asked for, in lockstep.
        self.granted = 0
        #: Rig time spent armed, over all armings.
        self.armed_seconds = 0.0
        self._epoch = 0
        # What the PID has seen since arming, and the target's mean once it has started.
        self._entry: list[float] = []
        self._mean: float | None = None
        self._device = self._at_rest()

    def _at_rest(self) -> PdDevice:
        return PdDevice(self._campaign, Bench(self._campaign))

    @property
    def armed(self) -> bool:
        """And not tripped."""
        return bool(self.values["safety"] == Safety.ARMED)

    @property
    def driving(self) -> bool:
        """Whether the safety gate lets the output through."""
        return self.armed

    def trip(self, why: str) -> None:
        if self.armed:
            self._report(f"disarmed: {why}")
        self.values["safety"] |= Safety.TRIPPED

    def disarm(self, why: str, *, orderly: bool = False) -> None:
        """After an orderly stop the plant, its noise and its faults start afresh."""
        if self.armed:
            self._report(f"disarmed: {why}")
            self._device = self._at_rest() if orderly else self._device
        self.values["safety"] &= ~int(Safety.ARMED)
        self.values["arm"] = 0

    def answer(self, request: ControlFrame) -> ControlFrame:
        try:
            return request._replace(payload=self._obey(request.kind, request.payload))
        except (_Refused, struct.error, IndexError) as error:
            code = Refusal.BAD_INDEX if isinstance(error, IndexError) else Refusal.BAD_LENGTH
            code = error.args[0] if isinstance(error, _Refused) else code
            return ControlFrame(FrameKind.ERROR, request.sequence, bytes([code, request.kind]))

    def _obey(self, kind: int, payload: bytes) -> bytes:
        match kind:
            case FrameKind.STATUS:
                sizes = len(self._parameters), len(self._sources)
                uptime = round(1000 * self.values["ticks"] / self.rate) % wire.SAMPLE_WRAP
                return wire.STATUS.pack(wire.VERSION, *sizes, self.rate, uptime)
            case FrameKind.GET_PARAMETERS:
                (start,) = struct.unpack("<H", payload)
                if start > len(self._parameters):
                    raise IndexError
                page = self._parameters[start : start + _PAGE]
                head = struct.pack("<HH", start, start + len(page))
                return head + b"".join(map(wire.encode_parameter, page))
            case FrameKind.GET_SOURCES:
                return wire.encode_sources(self._sources)
            case FrameKind.GET:
                wanted = [self._parameters[index] for (index,) in struct.iter_unpack("<H", payload)]
                if not 0 < sum(each.layout.size for each in wanted) <= wire.MOST_PAYLOAD:
                    raise _Refused(Refusal.BAD_LENGTH)
                return b"".join(self._packed(each) for each in wanted)
            case FrameKind.SET:
                self._set(self._parameters[struct.unpack_from("<H", payload)[0]], payload[2:])
            case FrameKind.STREAM_SETUP:
                decimation, count, width = struct.unpack_from("<HIB", payload)
                if self.stream_port:
                    raise _Refused(Refusal.BUSY)
                if (decimation, count, width) != (1, 0, len(payload) - 7) or not width:
                    raise _Refused(Refusal.BAD_VALUE)
                self._selected = [self._sources[index][0] for index in payload[7:]]
            case FrameKind.STREAM_START:
                if not self._selected:
                    raise _Refused(Refusal.BAD_VALUE)
                (self.stream_port,) = struct.unpack("<H", payload)
            case FrameKind.STREAM_STOP:
                self.stream_port = 0
            case _:
                raise _Refused(Refusal.UNKNOWN_TYPE)
        return b""

    def _packed(self, parameter: Parameter) -> bytes:
        value = self.values[parameter.name]
        return parameter.layout.pack(*(value if isinstance(value, list) else [value]))

    def _set(self, parameter: Parameter, data: bytes) -> None:
        name, values = parameter.name, list(parameter.layout.unpack(data))
        if not parameter.writable:
            raise _Refused(Refusal.READ_ONLY)
        in_range = name != "freq" or 0 <= values[0] < self.rate / 2
        if name == wire.MODE:
            in_range = values[0] <= wire.PID_MODE and not self.values["safety"] & Safety.ARMED
        if not (in_range and all(map(math.isfinite, values))):
            raise _Refused(Refusal.BAD_VALUE)
        if name == wire.LOCKSTEP:
            self.granted += min(values[0], round(self.rate))
        elif name != "arm":
            self.values[name] = values if len(values) > 1 else values[0]
            self._written.add(name)
            self._epoch = (self._epoch + 1) % wire.EPOCH_WRAP
        elif not values[0]:
            self.disarm("stop", orderly=True)
        elif not self.armed:
            self.values |= {"arm": 1, "safety": int(Safety.ARMED)}
            self._entry, self._mean = [], None
            self._report("armed")

    def _watch(self, response: Array, mean: float) -> None:
        """The trips of the build with modes. Its sensor reaches twice as far as the limits."""
        low, high = self._campaign.limits.response or (-math.inf, math.inf)
        if ((response < 1.5 * low - high / 2) | (response > 1.5 * high - low / 2)).any():
            self.trip("tripped, as the response is out of range")
        if not (self.armed and self.values[wire.MODE]):
            return
        if self._mean is None:
            self._entry += response[np.isfinite(response)].tolist()
            if len(self._entry) >= wire.ENTRY * self.rate:
                self._mean, noise = mean, self._campaign.noise.sensor
                most = rough_response_scale(self._campaign) / 10 + 10 * noise
                if max(np.ptp(self._entry), abs(np.mean(self._entry) - mean)) > most:
                    self.trip("tripped, as the rig does not rest at the target's mean")
        elif mean != self._mean:
            self.trip("tripped, as the target's mean has moved")

    def take(self, count: int) -> tuple[int, Array]:
        """Let samples pass: the first one's number, and the stream's records."""
        device, values, keys, on = self._device, self.values, self._keys, self.driving
        pid = values.get(wire.MODE, wire.PID_MODE) == wire.PID_MODE
        on &= not (self._modal and pid and self._mean is None)
        sensed, driven = self._campaign.response.sensitivity, self._campaign.drive.sensitivity
        forcing = wire.in_our_order(values["forcing_coeffs"]) / driven
        # The plant takes its forcing as amplitude·cos ωt. All the rest reaches it as a command.
        device.addition = on * forcing * (np.arange(len(forcing)) != 1)
        device.reference = wire.in_our_order(values["target_coeffs"]) / sensed
        device.gain = on * pid * values[keys.proportional] * sensed / driven
        device.derivative_gain = on * pid * values[keys.derivative] * sensed / driven
        device.filter_time = max(values[keys.filter], 0.0)
        parameters = {name: values[name] for name in self._constants if name in self._written}
        frequency = values["freq"] or self._campaign.forcing.frequency
        device.set({**parameters, "amplitude": on * float(forcing[1]), "frequency": frequency})
        first = values["ticks"]
        values["ticks"] = (first + count) % wire.SAMPLE_WRAP
        self.armed_seconds += on * count / self.rate
        try:
            signals = {name: np.array(row) for name, row in device.take(count).items()}
        except RigError as error:
            self.trip(f"tripped, as {error}")
            self._device = self._at_rest()
            return first, np.zeros((0, len(self._selected)))
        turns, response = signals["phase"], signals.pop("response")
        target = series(device.reference, turns)
        if self._modal:
            self._watch(response, float(device.reference[0]))
        for name, own in self._campaign.channels.items():
            signals[own.source or name] *= own.sensitivity
        wave = on * forcing[1] * np.cos(math.tau * turns)
        signals |= {
            "coil": signals.get("coil", 0 * turns),
            self._response: sensed * response,
            self._error: sensed * (target - response) + (0.0 if on and pid else math.nan),
            "target": sensed * target,
            "forcing": driven * series(forcing, turns),
            keys.output: driven * (signals["command"] + wave),
            "cmd_epoch": np.full(count, self._epoch),
        }
        return first, np.column_stack([signals[name] for name in self._selected])


def _described(name: str, value: object, writable: bool) -> Parameter:
    if isinstance(value, bytes):
        return Parameter(name, "c", 16, writable)
    length = len(value) if isinstance(value, list) else 1
    return Parameter(name, "I" if isinstance(value, int) else "f", length, writable)
