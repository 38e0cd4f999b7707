"""A plant behind a sensor, with noise and scheduled faults."""

import math
from collections.abc import Iterator, Mapping
from itertools import chain, repeat

import numpy as np

from foldtrack.protocols.campaign import Campaign, Fault, count_size, parameter_names
from foldtrack.protocols.errors import RigError
from foldtrack.protocols.plant import set_parameters
from foldtrack.sim.plants import build_plant


def _normals(*seed: int) -> Iterator[float]:
    generator = np.random.default_rng(seed)
    return chain.from_iterable(generator.standard_normal(1024).tolist() for _ in repeat(None))


_RAN_AWAY = "the simulated plant ran away to infinity"


def _failure(part: str, error: Exception) -> RigError:
    if isinstance(error, OverflowError):
        return RigError(f"{_RAN_AWAY}; force it less, or shorten its longest_step()")
    return RigError(f"the plant's {part} failed: {type(error).__name__}: {error}")


class Bench:
    """The physical side of a simulated rig. Only counts come out.

    A resumed run builds a new bench at the rig time reached, so that faults keep their schedule.
    """

    def __init__(self, campaign: Campaign, session: int = 0, rig_seconds: float = 0.0) -> None:
        self._campaign = campaign
        self._plant = build_plant(campaign)
        self._state = self._plant.initial_state()
        self._samples = campaign.rig.samples_per_period
        self._size = count_size(campaign)
        self._modulus: int = 2**campaign.rig.counter_bits
        self._sensor_noise = campaign.noise.sensor
        self._shakes = _normals(campaign.seed, session, 0)
        self._hiss = _normals(campaign.seed, session, 1)
        self._channel_hiss = _normals(campaign.seed, session, 2)
        self._count = self._unwrapped = 0
        self.seconds = rig_seconds
        self._waiting = sorted(
            (fault for fault in campaign.faults if self._matters(fault)),
            key=lambda fault: -fault.at,
        )
        self._active: list[Fault] = []
        self._next_fault = 0.0
        self._kick = 0.0
        self._retime()

    def _matters(self, fault: Fault) -> bool:
        return fault.kind == "drift" or (
            fault.kind not in ("stall", "slip") and _end(fault) >= self.seconds
        )

    def set_parameters(self, parameters: tuple[float, ...]) -> None:
        self.set_values(dict(zip(parameter_names(self._campaign), parameters, strict=True)))

    def set_values(self, values: Mapping[str, float]) -> None:
        set_parameters(self._plant, values)
        self._retime()

    def _retime(self) -> None:
        rate = self._campaign.rig.sample_rate
        #: Seconds between samples.
        self.interval = 1 / (rate or self._plant.frequency * self._samples)
        steps = max(1, math.ceil(self.interval / self._plant.longest_step() - 1e-9))
        self._step = self.interval / steps
        self._turn = self._plant.omega / rate if rate else math.tau / self._samples
        self._shifts = [self._turn * index / steps for index in range(steps)]
        self._shake = self._campaign.noise.disturbance / math.sqrt(self.interval)

    def advance(self, sample: int, command: float) -> None:
        """Move on from `sample` to the next, with the command held."""
        self.advance_from(sample % self._samples * self._turn, command)

    def advance_from(self, phase: float, command: float) -> None:
        """The same, from a forcing phase in rad."""
        disturbance = self._shake * next(self._shakes) + self._kick
        try:
            for shift in self._shifts:
                self._state = self._plant.advance(
                    self._state, phase + shift, self._step, command, disturbance
                )
        except Exception as error:
            raise _failure("model", error) from error
        self.seconds += self.interval

    def measure(self) -> int | None:
        """The sensor's counter, or None if this sample is lost."""
        try:
            response = self._plant.output(self._state)
        except Exception as error:
            raise _failure("output", error) from error
        if self._sensor_noise:
            response += self._sensor_noise * next(self._hiss)
        try:
            if self.seconds >= self._next_fault:
                return self._measure_with_faults(response)
            self._count = round(response / self._size) % self._modulus
            return self._count
        except (OverflowError, ValueError):
            raise RigError(_RAN_AWAY) from None

    def reading(self) -> float:
        """The same in the response's own units, with NaN for a lost sample."""
        if (count := self.measure()) is None:
            return math.nan
        half = self._modulus // 2
        self._unwrapped += (count - self._unwrapped + half) % self._modulus - half
        return self._unwrapped * self._size

    def read_channels(self, into: Mapping[str, list[float]]) -> None:
        """Add the present value of each channel, by its name on the device."""
        try:
            values = self._plant.channels(self._state)
            for name, channel in self._campaign.channels.items():
                value = float(values[name]) + channel.noise * next(self._channel_hiss)
                if channel.resolution and math.isfinite(value):
                    value = round(value / channel.resolution) * channel.resolution
                into[channel.source or name].append(value)
        except Exception as error:
            raise _failure("channels", error) from error

    def no_readings(self) -> dict[str, list[float]]:
        """For `read_channels` to fill."""
        return {own.source or name: [] for name, own in self._campaign.channels.items()}

    def _measure_with_faults(self, response: float) -> int | None:
        while self._waiting and self._waiting[-1].at <= self.seconds:
            self._active.append(self._waiting.pop())
        kinds = {fault.kind for fault in self._active}
        self._kick = 0.0
        for fault in self._active:
            if fault.kind == "kick":
                self._kick += fault.size / max(fault.duration or 0.0, self.interval)
            elif fault.kind == "glitch":
                response += fault.size
            elif fault.kind == "drift":
                drift = fault.size * (min(self.seconds, _end(fault)) - fault.at)
                start = float(self._campaign.plant[fault.constant])
                setattr(self._plant, fault.constant, start + drift)
        # Come back for the next sample even if every fault ends now, to take the kick away.
        if not self._active:
            self._next_fault = self._waiting[-1].at if self._waiting else math.inf
        self._active = [f for f in self._active if _end(f) > self.seconds + self.interval]
        if "freeze" not in kinds:
            self._count = round(response / self._size) % self._modulus
        return None if "drop" in kinds else self._count


def _end(fault: Fault) -> float:
    lasting = fault.kind in ("freeze", "drift")
    return fault.at + (fault.duration or (math.inf if lasting else 0.0))
