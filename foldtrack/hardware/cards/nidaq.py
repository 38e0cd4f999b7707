"""An NI-DAQmx device or chassis, here or behind NI's gRPC device server. Its unit is the volt.

The input's task lasts from `open` to `close`, and its clock times the output. The output has a new
task for each arming. When that ends it keeps its last value, so yet another has to write 0 V.
"""

import math
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

import numpy as np

from foldtrack.hardware.cards.base import PATIENCE, RAN_DRY, ReadyCard, library
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import ChannelSettings, Response
from foldtrack.protocols.errors import InputError, LinkLost, RigError

# NI's error codes: a buffer ran dry or over; the device is gone or silent; it lacks a setting.
_BEHIND = (-200290, -200621, -200018, -200016, -200279, -200361, -200010)
_GONE = (-200284, -200292, -200045, -200220, -200324, -201003, -88705, -88709, -88710, -50405)
_LACKS = (-200452, -200197, -200077)
# Seconds in which an IEPE sensor's bias dies away behind its AC coupling.
SETTLING = 5.0
# An input's range is this many times its limits, so that the guard acts before an overload.
_HEADROOM = 2.0


@contextmanager
def _reaching() -> Iterator[None]:
    errors = library("nidaqmx").errors
    try:
        yield
    except (errors.DaqNotFoundError, errors.DaqNotSupportedError):
        raise InputError(
            "rig.port needs NI's runtime, on Windows or Linux; install it with "
            f"`{sys.executable} -m nidaqmx installdriver`"
        ) from None
    except errors.RpcError as error:
        raise LinkLost(f"NI's gRPC server cannot be reached ({error.description})") from None
    except errors.DaqError as error:
        if (code := error.error_code) in _BEHIND:
            raise LinkLost(f"the card lost samples (NI's error {code}), {RAN_DRY}") from None
        if code in _GONE:
            raise LinkLost(f"the card does not answer (NI's error {code}); check it") from None
        raise RigError(f"NI-DAQmx refuses: {' '.join(str(error).split())}") from None


@contextmanager
def _if_able() -> Iterator[None]:
    try:
        yield
    except library("nidaqmx").DaqError as error:
        if error.error_code not in _LACKS:
            raise


def _widest(pairs: list[float]) -> float:
    return max(map(min, [-low for low in pairs[::2]], pairs[1::2]), default=0.0)


class NiCard(ReadyCard):
    INPUT, OUTPUT = (r"([\w-]+/)?ai\d+", "Mod1/ai0"), (r"([\w-]+/)?ao\d+", "Mod2/ao0")
    RATE, RANGE = 5120, 10.0
    _server: Any = None
    _reading: Any = None
    _writing: Any = None
    _output = ""  # once it is known to be ours
    _zeroing = threading.Lock()  # `off` may come from two threads, and the output takes one task

    @classmethod
    def devices(cls) -> Iterator[tuple[str, str]]:
        with _reaching():
            for found in library("nidaqmx.system", "nidaqmx").System.local().devices:
                ins, outs = len(found.ai_physical_chans), len(found.ao_physical_chans)
                yield found.name, f"{found.product_type}, {ins} in, {outs} out"

    def open(self) -> float:
        ni = self._ni = library("nidaqmx")
        self._kinds, self._options = library("nidaqmx.constants"), None
        host, _, self._device = self._address.rpartition("/")
        if host:
            grpc = library("grpc", "nidaqmx[grpc]")
            library("nidaqmx._grpc_interpreter", "nidaqmx[grpc]")
            self._server = grpc.insecure_channel(host, [("grpc.enable_http_proxy", 0)])
            self._options = ni.GrpcSessionOptions(self._server, "")
        with _reaching():
            system = library("nidaqmx.system").System
            self._system = system.remote(self._options) if host else system.local()
            output = self._physical(self.campaign.drive.source, "ao")
            self._reach = _widest(self._module(output).ao_voltage_rngs)
            self._claim(output)
            self.off()
            self._open_inputs()
            delay = self._delay(self._clocked_output().ao_channels[0], "ao")
            self.converter_delay = delay + self._delay(self._reading.ai_channels[0], "ai") or None
            self.off()
        time.sleep(SETTLING * any(own.iepe for own in self._inputs.values()))
        return self._rate

    def _physical(self, source: str, kind: str) -> str:
        """A chassis names its modules by its own name and their slots, unless they are renamed."""
        name = source if "/" in source else f"{self._device}/{source}"
        name = self._device * name.lower().startswith("mod") + name
        devices = {found.lower(): found for found in self._system.devices.device_names}
        for wanted in (self._device, module := name.partition("/")[0]):
            if wanted.lower() not in devices:
                known = ", ".join(devices.values()) or "none"
                raise InputError(f"rig.port: there is no NI device {wanted}; it lists {known}")
        known = getattr(self._module(name), f"{kind}_physical_chans").channel_names
        if name.lower() not in map(str.lower, known):
            has = ", ".join(known) or 'none such, so name a module, as in "Mod1/ai0"'
            raise InputError(f'rig.port: {module} has no source "{source}"; it has {has}')
        return name

    def _module(self, channel: str) -> Any:
        return self._system.devices[channel.partition("/")[0]]

    def _task(self, role: str) -> Any:
        return self._ni.Task(f"foldtrack {self._device} {role}", grpc_options=self._options)

    def _claim(self, output: str) -> None:
        """A server keeps the tasks of a client that has gone, whose output soon runs dry."""
        for role in ("out", "in") if self._server else ():
            task = self._task(role)
            with suppress(self._ni.DaqError):
                if role == "out" and not task.is_task_done():
                    raise InputError(f"rig.port: another run is driving {self._device}")
            self._clear(task)
        self._output = output

    def _open_inputs(self) -> None:
        task = self._reading = self._task("in")
        spans = self.campaign.limits.response, *(c.range for c in self.campaign.channels.values())
        channels = list(map(self._add_input, self._inputs.values(), spans))
        buffer = max(4 * self.campaign.rig.latency, round(2 * self._rate))
        endless = self._kinds.AcquisitionType.CONTINUOUS
        task.timing.cfg_samp_clk_timing(self._rate, sample_mode=endless, samps_per_chan=buffer)
        task.control(self._kinds.TaskMode.TASK_COMMIT)  # which also turns the IEPE current on
        self._rate, self._names = task.timing.samp_clk_rate, [own.name for own in channels]
        self._take_ranges(ranges := [own.ai_max for own in channels], self._reach)
        self._reader = library("nidaqmx.stream_readers").AnalogMultiChannelReader(task.in_stream)
        self._reader.verify_array_shape, self._tells = False, False
        with _if_able():
            self._tells = task.in_stream.overloaded_chans_exist is not None
        self._description = [
            *zip(self._inputs, map("{}, ±{:.3g} V".format, self._names, ranges), strict=True),
            ("drive", f"{self._output}, ±{self._reach:.3g} V, at {self._rate:.7g} Hz"),
        ]

    def _add_input(self, own: Response | ChannelSettings, span: tuple[float, float] | None) -> Any:
        name, kinds = self._physical(own.source, "ai"), self._kinds
        wanted = _HEADROOM * max(map(abs, span)) * abs(own.sensitivity) if span else math.inf
        most = min(wanted, _widest(self._module(name).ai_voltage_rngs))
        channel = self._reading.ai_channels.add_ai_voltage_chan(name, min_val=-most, max_val=most)
        with _if_able():
            channel.ai_coupling = kinds.Coupling.AC if own.iepe else kinds.Coupling.DC
        if own.iepe:
            currents: list[float] = []
            with _if_able():
                currents += filter(None, self._module(name).ai_current_int_excit_discrete_vals)
            if not currents:
                raise InputError(f"rig.port: {name} cannot supply a sensor; unset its `iepe`")
            channel.ai_excit_src = kinds.ExcitationSource.INTERNAL
            channel.ai_excit_val = min(currents)
        return channel

    def _delay(self, channel: Any, kind: str) -> float:
        """In samples. Only a delta-sigma converter has one to tell."""
        with _if_able():
            timed = getattr(channel, f"{kind}_filter_delay_units").name == "SECONDS"
            return float(getattr(channel, f"{kind}_filter_delay") * (self._rate if timed else 1))
        return 0.0

    def _output_task(self) -> Any:
        task, reach = self._task("out"), self._reach
        try:
            channel = task.ao_channels.add_ao_voltage_chan(self._output, "", -reach, reach)
            with _if_able():
                channel.ao_idle_output_behavior = self._kinds.AOIdleOutputBehavior.ZERO_VOLTS
        except BaseException:
            task.close()
            raise
        return task

    def _clocked_output(self) -> Any:
        task, inputs, kinds = self._output_task(), self._reading, self._kinds
        self._writing, endless = task, kinds.AcquisitionType.CONTINUOUS
        # A delta-sigma output takes no other clock, but shares a timebase within its own device.
        self.smooth_output = bool(self._delay(task.ao_channels[0], "ao"))
        clock = "" if self.smooth_output else inputs.timing.samp_clk_term
        task.timing.cfg_samp_clk_timing(self._rate, clock, sample_mode=endless)
        if self.smooth_output:
            modules = {name.partition("/")[0].lower() for name in (self._output, *self._names)}
            if len(modules) > 1 and not self.campaign.rig.loopback:
                raise InputError(
                    f"rig.loopback is missing, and {self._output} has a clock of its own; wire it "
                    "to a spare input, so that the run can follow its drift"
                )
            task.triggers.start_trigger.cfg_dig_edge_start_trig(inputs.triggers.start_trigger.term)
        task.out_stream.regen_mode = kinds.RegenerationMode.DONT_ALLOW_REGENERATION
        task.out_stream.output_buf_size = 4 * self.campaign.rig.latency
        if not math.isclose(rate := task.timing.samp_clk_rate, self._rate, rel_tol=1e-6):
            raise InputError(
                f"rig.sample_rate gives {self._rate:.7g} Hz in and {rate:.7g} Hz out; "
                "choose one that both sides have"
            )
        return task

    def _transfer(self, values: Array, start: bool) -> Array:
        block, inputs = self.campaign.rig.block, self._reading
        rows = np.empty((len(self._names), block))
        with _reaching():
            if start:
                task = self._clocked_output()
                self._writer = library("nidaqmx.stream_writers").AnalogSingleChannelWriter(
                    task.out_stream, auto_start=False
                )
                self._writer.verify_array_shape = False
            self._writer.write_many_sample(values, PATIENCE)
            if start:
                task.start()  # it waits for the input
                inputs.start()
            self._reader.read_many_sample(
                rows, block, PATIENCE * (1 + 4 * start) + block / self._rate
            )
            if self._tells and inputs.in_stream.overloaded_chans_exist:
                rows[np.isin(self._names, inputs.in_stream.overloaded_chans)] = math.inf
        return rows

    def off(self) -> None:
        if not self._output:
            return
        with self._zeroing:
            task, self._writing = self._writing, None
            self._clear(task)
            try:
                with _reaching(), closing(self._output_task()) as task:
                    self._write_zero(task)
            except LinkLost as error:
                raise LinkLost(f"{self._output} may keep its last value, as {error}") from None
            if self._reading:
                with suppress(self._ni.errors.Error):
                    self._reading.stop()

    def _write_zero(self, task: Any) -> None:
        try:
            task.write(0.0, timeout=PATIENCE)
        except self._ni.DaqError:  # a delta-sigma output may take no single value
            task.timing.cfg_samp_clk_timing(self._rate, samps_per_chan=256)
            task.write(np.zeros(256), auto_start=True, timeout=PATIENCE)
            task.wait_until_done(PATIENCE)

    def _clear(self, task: Any) -> None:
        if task:
            with suppress(self._ni.errors.Error):  # it tells of lost samples, but does its work
                task.close()

    def close(self) -> None:
        task, server = self._reading, self._server
        self._reading, self._server, self._output = None, None, ""
        self._clear(task)
        if server:
            server.close()
