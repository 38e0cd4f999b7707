"""NI's gRPC device server, as far as the driver calls it, with a `Spring` between ao0 and ai0, ai1.

It has the habits that NI documents. Rates and ranges are coerced in silence. An output repeats its
buffer unless that is forbidden, and then stops with an error when it runs dry. It keeps its last
value when its task ends. A task reserves its module, and outlives its client.
"""

import math
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import grpc
from nidaqmx import constants as kinds
from nidaqmx._stubs import nidaqmx_pb2 as wire
from nidaqmx._stubs import nidaqmx_pb2_grpc as service
from nidaqmx.error_codes import DAQmxErrors as Errors
from nidaqmx.utils import unflatten_channel_string

from tests.hardware.cards.spring import Spring

RATE = 2048.0
ATTRIBUTES = {
    (name.split("_ATTRIBUTE_")[0], value.number): name.split("_ATTRIBUTE_")[1].lower()
    for enum in wire.DESCRIPTOR.enum_types_by_name.values()
    for name, value in enum.values_by_name.items()
    if "_ATTRIBUTE_" in name
}


@dataclass
class Module:
    inputs: tuple = ()  # their ranges in V
    output: float = 0.0
    delays: tuple = (0, 0)  # in samples, of delta-sigma converters in and out
    tells_overloads: bool = False


# After a chassis with a 9234, a 9263 and a 9260; a multifunction card; and a 4431.
DEVICES = {
    "cDAQ1": Module(),
    "cDAQ1Mod1": Module((5.0,), delays=(40, 0)),
    "cDAQ1Mod2": Module(output=10.0),
    "cDAQ1Mod3": Module(output=4.2, delays=(0, 30)),
    "Dev1": Module((0.2, 1.0, 5.0, 10.0), 10.0),
    "Dev2": Module((10.0,), 3.5, (63, 37), tells_overloads=True),
}


class Refused(Exception):
    pass


@dataclass
class Task:
    channels: dict = field(default_factory=dict)  # the attributes of each
    own: dict = field(default_factory=dict)
    samples: deque = field(default_factory=deque)
    output: bool = False
    reserved: bool = False
    running: bool = False
    error: int = 0
    finite: int = 0

    @property
    def module(self):
        return next(iter(self.channels), "").partition("/")[0]


class NiServer:
    """If it is `stepped`, its time passes only as it is read."""

    def __init__(self, stepped=False):
        self.spring, self.volts, self.tasks = Spring(RATE), 0.0, {}
        self.plugged, self.overloaded, self.repeated = True, set(), 0
        self._stepped, self._began, self._lock = stepped, time.perf_counter(), threading.RLock()
        self._heard, self._said = deque([(0.0, 0.0)] * 64, 64), deque([0.0] * 64, 64)
        self._means, self._late = [0.0, 0.0], 0
        self._pool = ThreadPoolExecutor(4)
        self._server = grpc.server(self._pool)
        service.add_NiDAQmxServicer_to_server(_Calls(self), self._server)
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def stop(self):
        self._server.stop(0).wait()
        self._pool.shutdown()

    def now(self):
        """The spring, brought up to the present."""
        with self._lock:
            due = (time.perf_counter() - self._began) * RATE * (not self._stepped)
            while len(self.spring.sent) < due:
                self._tick()
        return self.spring

    def unplug(self):
        """From the computer. The chassis has its own power, so its output stays where it is."""
        with self._lock:
            self.plugged = False
            for task in self.tasks.values():
                task.running = task.reserved = False
                task.error = Errors.RUNTIME_ABORTED_ROUTING

    def _running(self, output):
        return next((t for t in self.tasks.values() if t.running and t.output == output), None)

    def _tick(self):
        reading, writing = self._running(False), self._running(True)
        # An output that is timed or triggered by the input waits for it.
        if writing and (reading or not writing.own.get("waits")) and "samp_clk_rate" in writing.own:
            self._put_out(writing)
        self._said.append(self.volts)
        position, force = self.spring.step(self._said[-1 - self._late])
        self._heard.append((0.5 * position, 0.1 * force))
        if reading:
            self._take_in(reading)

    def _put_out(self, task):
        self._late = DEVICES[task.module].delays[1]
        if task.samples:
            self.volts = task.samples.popleft()
        elif task.finite:
            task.running = False
        elif task.own.get("regen_mode") == kinds.RegenerationMode.DONT_ALLOW_REGENERATION.value:
            task.running, task.error = False, Errors.GEN_STOPPED_TO_PREVENT_REGEN_OF_OLD_SAMPLES
        else:
            task.samples += task.own["written"]
            self.repeated += 1

    def _take_in(self, task):
        heard, row = self._heard[-1 - DEVICES[task.module].delays[0]], []
        for name, own in task.channels.items():
            number = int(name[-1])
            volts = heard[number] if number < 2 else self.volts * 0.4  # ai2 is wired to the output
            if own.get("ai_coupling") == kinds.Coupling.AC.value:
                mean = own["mean"] = own.get("mean", 0.0)
                own["mean"] += (volts := volts - mean) * math.tau * 0.5 / RATE
            row.append(min(max(volts, -own["ai_max"]), own["ai_max"]))
        task.samples.append(row)
        if len(task.samples) > task.own["input_buf_size"]:
            task.running, task.error = False, Errors.SAMPLES_NO_LONGER_AVAILABLE

    def _await(self, ready, seconds, error):
        end = time.perf_counter() + seconds
        while not ready():
            if self._stepped and (self._running(False) or self._running(True)):
                self._tick()
                continue
            if time.perf_counter() > end:
                raise Refused(error)
            self._lock.release()
            time.sleep(0.003)
            self._lock.acquire()
            self.now()

    def _reserve(self, task):
        if not self.plugged:
            raise Refused(Errors.DEV_CANNOT_BE_ACCESSED)
        others = (t for t in self.tasks.values() if t is not task and t.reserved)
        if any((t.module, t.output) == (task.module, task.output) for t in others):
            raise Refused(Errors.PAL_RESOURCE_RESERVED)
        task.reserved = True

    def _add(self, task, name, kind, attributes):
        if name not in unflatten_channel_string(self._of_device(name.split("/")[0], kind)):
            raise Refused(Errors.PHYSICAL_CHAN_DOES_NOT_EXIST)
        if name in task.channels:
            raise Refused(Errors.CHAN_ALREADY_IN_TASK)
        task.channels[name] = attributes

    def _of_device(self, name, attribute):
        if name not in DEVICES or not self.plugged:
            raise Refused(Errors.INVALID_DEVICE_ID)
        module = DEVICES[name]
        return {
            "ai_physical_chans": f"{name}/ai0:3" * bool(module.inputs),
            "ao_physical_chans": f"{name}/ao0:1" * bool(module.output),
            "ai_voltage_rngs": [end for most in module.inputs for end in (-most, most)],
            "ao_voltage_rngs": [-module.output, module.output],
            "ai_current_int_excit_discrete_vals": [0.0, 0.002] * bool(module.delays[0]),
            "product_type": "stand-in",
        }[attribute]

    def get(self, group, name, request, task):
        if group == "SYSTEM":
            return ", ".join(DEVICES if self.plugged else ()) if name == "dev_names" else 24
        if group == "DEVICE":
            return self._of_device(request.device_name, name)
        known = {"name": request.task.name, "channels": ", ".join(task.channels), **task.own}
        if group == "CHANNEL":
            known = task.channels[request.channel or next(iter(task.channels))]
        if name.startswith("overloaded") and DEVICES[task.module].tells_overloads:
            if name.endswith("exist"):  # reading it clears it
                task.own["overloaded_chans"], self.overloaded = ", ".join(self.overloaded), set()
                return bool(task.own["overloaded_chans"])
            return task.own[name]
        if name not in known:
            raise Refused(Errors.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT)
        return known[name]

    def set(self, group, name, request, task):
        own = task.channels[request.channel] if group == "CHANNEL" else task.own
        if task.running:
            raise Refused(Errors.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING)
        if name not in own:
            raise Refused(Errors.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT)
        own[name] = getattr(request, "value_raw", request.value)

    def CreateTask(self, request, _):
        new = request.session_name not in self.tasks
        self.tasks.setdefault(request.session_name, Task())
        return {"task": {"name": request.session_name}, "new_session_initialized": new}

    def ClearTask(self, request, task):
        del self.tasks[request.task.name]
        self.StopTask(request, task)

    def CreateAIVoltageChan(self, request, task):
        module = DEVICES[request.physical_channel.split("/")[0]]
        if not (ranges := [most for most in module.inputs if most >= request.max_val]):
            raise Refused(Errors.INVALID_ATTRIBUTE_VALUE)
        own = {"chan_type": kinds.ChannelType.ANALOG_INPUT.value, "ai_max": ranges[0]}
        if delay := module.delays[0]:
            own |= {"ai_coupling": kinds.Coupling.AC.value, "ai_excit_src": 0, "ai_excit_val": 0.0}
            own |= {"ai_filter_delay": delay / RATE}
            own |= {"ai_filter_delay_units": kinds.DigitalWidthUnits.SECONDS.value}
        self._add(task, request.physical_channel, "ai_physical_chans", own)

    def CreateAOVoltageChan(self, request, task):
        module = DEVICES[request.physical_channel.split("/")[0]]
        if request.max_val > module.output:
            raise Refused(Errors.INVALID_ATTRIBUTE_VALUE)
        own = {"chan_type": kinds.ChannelType.ANALOG_OUTPUT.value, "ao_max": request.max_val}
        if delay := module.delays[1]:
            own |= {"ao_filter_delay": delay + 0.5}  # as the spring holds each value for a sample
            own |= {"ao_filter_delay_units": kinds.DigitalWidthUnits.SAMPLE_CLOCK_PERIODS.value}
        task.output, task.own = True, {"regen_mode": 0, "output_buf_size": 0}
        self._add(task, request.physical_channel, "ao_physical_chans", own)

    def CfgSampClkTiming(self, request, task):
        rate, device = request.rate, task.module.partition("Mod")[0]
        if DEVICES[task.module].delays[task.output]:
            if request.source:
                raise Refused(Errors.INVALID_ATTRIBUTE_VALUE)
            rate = 51_200 / min(max(math.floor(51_200 / rate + 1e-9), 1), 31)
        elif not request.source:
            rate = 100e6 / round(100e6 / rate)
        finite = request.sample_mode_raw == kinds.AcquisitionType.FINITE.value
        task.finite = request.samps_per_chan * finite
        task.own |= {"samp_clk_rate": rate, "input_buf_size": request.samps_per_chan}
        task.own |= {"samp_clk_term": f"/{device}/ai/SampleClock", "waits": request.source}
        task.own |= {"start_trig_term": f"/{device}/ai/StartTrigger"}

    def CfgDigEdgeStartTrig(self, request, task):
        task.own["waits"] = request.trigger_source

    def TaskControl(self, request, task):
        self._reserve(task)

    def StartTask(self, request, task):
        if task.output and not task.samples:
            raise Refused(Errors.OUTPUT_BUFFER_EMPTY)
        self._reserve(task)
        task.running, task.error = True, 0

    def StopTask(self, request, task):
        error, task.running, task.error = task.error, False, 0
        task.samples.clear()
        if error:
            raise Refused(error)

    def IsTaskDone(self, request, task):
        if task.error:
            raise Refused(task.error)
        return {"is_task_done": not task.running}

    def WaitUntilTaskDone(self, request, task):
        self._await(lambda: not task.running, request.time_to_wait, -200560)

    def WriteAnalogF64(self, request, task):
        values = list(request.write_array)
        if task.error:
            raise Refused(task.error)
        if max(map(abs, values)) > next(iter(task.channels.values()))["ao_max"]:
            raise Refused(Errors.INVALID_AO_DATA_WRITE)
        self._reserve(task)
        if "samp_clk_rate" not in task.own:
            if DEVICES[task.module].delays[1]:
                raise Refused(Errors.INVALID_ATTRIBUTE_VALUE)
            self.volts = values[-1]
            return {"samps_per_chan_written": len(values)}
        size = task.own["output_buf_size"] = task.own["output_buf_size"] or len(values)
        room = Errors.SAMPLES_CAN_NOT_YET_BE_WRITTEN
        self._await(lambda: len(task.samples) + len(values) <= size, request.timeout, room)
        task.samples += values
        task.own["written"] = values
        task.running |= request.auto_start
        return {"samps_per_chan_written": len(values)}

    def ReadAnalogF64(self, request, task):
        count, late = request.num_samps_per_chan, Errors.SAMPLES_NOT_YET_AVAILABLE
        self._await(lambda: task.error or len(task.samples) >= count, request.timeout, late)
        if task.error:
            raise Refused(task.error)
        columns = zip(*(task.samples.popleft() for _ in range(count)), strict=True)
        return {"read_array": [x for own in columns for x in own], "samps_per_chan_read": count}


class _Calls:
    """Each call of the service, under the server's lock, with NI's way to tell of an error."""

    def __init__(self, server):
        self._server = server

    def __getattr__(self, name):
        def call(request, context):
            try:
                with self._server._lock:
                    self._server.now()
                    return getattr(wire, f"{name}Response")(**self._answer(name, request) or {})
            except Refused as error:
                context.set_trailing_metadata([("ni-error", str(int(error.args[0])))])
                context.abort(grpc.StatusCode.UNKNOWN, f"Refused: {error.args[0]!r}")

        return call

    def _answer(self, name, request):
        server, task = self._server, None
        if hasattr(request, "task") and not (task := server.tasks.get(request.task.name)):
            raise Refused(Errors.INVALID_TASK)
        if "Attribute" not in name:
            return getattr(server, name)(request, task)
        group = name[3:].partition("Attribute")[0].upper()
        group = {"CHAN": "CHANNEL", "TRIG": "TRIGGER", "SYSTEMINFO": "SYSTEM"}.get(group, group)
        facts = group, ATTRIBUTES[group, request.attribute_raw], request, task
        if name.startswith("Set"):
            return server.set(*facts)
        return {
            "value_raw" if name.endswith("Int32") and "UInt" not in name else "value": server.get(
                *facts
            )
        }
