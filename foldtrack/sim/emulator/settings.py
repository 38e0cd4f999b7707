"""What an emulated board makes of the host's settings."""

import math

import numpy as np
from msgspec.structs import replace

from foldtrack.hardware.serial.wire import VERSIONS, Arm, DeviceState, Identity, Listen, Schedule
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import command_limit
from foldtrack.protocols.campaign import LARGEST, Campaign, count_size

_RATES = (1e-6, 1e5)  # samples a second


def identity(rig: Campaign, lockstep: bool, ready: bool) -> Identity:
    return Identity(
        version=VERSIONS[bool(rig.channels)],
        ready=ready,
        lockstep=lockstep,
        counter_bits=rig.rig.counter_bits,
        encoder_counts=rig.noise.encoder_counts,
        resolution=0.0 if rig.noise.encoder_counts else count_size(rig),
        command_limit=command_limit(rig.limits),
        amplitude_limit=_amplitude_limit(rig),
        lowest_rate=_RATES[0],
        highest_rate=_RATES[1],
        name="foldtrack emulator",
    )


def refusal(rig: Campaign, arm: Arm) -> DeviceState | None:
    if not (
        arm.samples_per_period >= 8
        and arm.watchdog_ms
        and arm.command_limit >= 0
        and arm.amplitude_low <= arm.amplitude_high
        and arm.frequency_low <= arm.frequency_high
        and _RATES[0] <= arm.frequency * arm.samples_per_period <= _RATES[1]
    ):
        return DeviceState.REFUSED_SETTINGS
    known_law = arm.law in LAWS and LAWS[arm.law].on_devices
    if arm.law and (not known_law or arm.harmonics > 32 or not arm.washout_periods > 0):
        return DeviceState.REFUSED_LAW
    names = _constants(arm)
    known = {name for name, value in rig.plant.items() if not isinstance(value, str)}
    if len(names) > 2 or len(known.intersection(names)) < len(names):
        return DeviceState.REFUSED_CONSTANTS
    return None


def armed_campaign(rig: Campaign, arm: Arm) -> Campaign:
    """The emulator's own plant, sensor, noise and faults, with the host's timing and control."""
    first, second, *_ = (*_constants(arm), "", "")
    campaign = replace(
        rig,
        rig=replace(
            rig.rig,
            samples_per_period=arm.samples_per_period,
            latency=arm.latency,
            winding=arm.winding,
            resolution=count_size(rig),
            loop="device" if arm.law else "host",
        ),
        continuation=replace(rig.continuation, parameter=first),
        folds=replace(rig.folds, parameter=second),
        limits=replace(
            rig.limits, command=min(_typed(arm.command_limit), command_limit(rig.limits))
        ),
    )
    if not arm.law:
        return campaign
    return replace(
        campaign,
        control=replace(
            rig.control,
            law=arm.law,
            harmonics=arm.harmonics,
            gain=_typed(arm.gain),
            derivative_time=_typed(arm.derivative_time),
            relaxation=_typed(arm.relaxation),
            washout_periods=_typed(arm.washout_periods),
        ),
        start=replace(
            rig.start,
            gain=abs(_typed(arm.capture_gain)),
            derivative_time=_typed(arm.capture_derivative_time),
        ),
        continuation=replace(campaign.continuation, response_scale=_typed(arm.response_scale)),
        automatic=(),
    )


def clamped_parameters(rig: Campaign, arm: Arm, order: Arm | Schedule) -> tuple[float, ...]:
    """The parameters of `order` within the run's limits, and then within the board's own."""
    amplitude = _within(order.amplitude, arm.amplitude_low, arm.amplitude_high)
    frequency = _within(order.frequency, arm.frequency_low, arm.frequency_high)
    slowest, fastest = (rate / arm.samples_per_period for rate in _RATES)
    return (
        0.0 if isinstance(arm, Listen) else _within(amplitude, 0.0, _amplitude_limit(rig)),
        _within(frequency, slowest, fastest),
        *(order.first_constant, order.second_constant)[: len(_constants(arm))],
    )


def _amplitude_limit(rig: Campaign) -> float:
    return min(rig.limits.amplitude[1] if rig.limits.amplitude else math.inf, LARGEST)


def _constants(arm: Arm) -> list[str]:
    return arm.constants.split(",") if arm.constants else []


def _within(value: float, low: float, high: float) -> float:
    """Not-a-number becomes `low`."""
    return min(value, high) if value >= low else low


def _typed(value: float) -> float:
    """The shortest decimal with this float32 value: the number that stood in the campaign."""
    return float(str(np.float32(value)))
