"""A campaign in the protocol's terms, and whether a device can serve it."""

import math

from msgspec.structs import replace

from foldtrack.hardware.serial.wire import (
    CHANGE_WRAP,
    MODES,
    MOST_TEXT,
    WRAP,
    Arm,
    DeviceState,
    Identity,
    Schedule,
)
from foldtrack.methods.control.feedback import pd_settings
from foldtrack.methods.control.limits import command_limit
from foldtrack.protocols.campaign import (
    LARGEST,
    Campaign,
    armed_parameters,
    count_size,
    parameter_names,
    rough_response_scale,
)
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.rig import Change
from foldtrack.protocols.setup import gains_of

_ROUNDING = 1 + 1e-6  # a device states its numbers as float32


def arm_order(kind: type[Arm], campaign: Campaign, run: int, parameters: tuple[float, ...]) -> Arm:
    rig, control, limits = campaign.rig, campaign.control, campaign.limits
    amplitude, frequency, first, second, *_ = (*parameters, 0.0, 0.0)
    amplitudes = limits.amplitude or (0.0, LARGEST)
    frequencies = limits.frequency or (0.0, LARGEST)
    order = kind(
        run=run,
        samples_per_period=rig.samples_per_period,
        latency=rig.latency,
        watchdog_ms=round(1000 * rig.watchdog),
        command_limit=command_limit(campaign.limits),
        amplitude_low=_carried(amplitudes[0]),
        amplitude_high=_carried(amplitudes[1]),
        frequency_low=_carried(frequencies[0]),
        frequency_high=_carried(frequencies[1]),
        amplitude=amplitude,
        frequency=frequency,
        first_constant=first,
        second_constant=second,
        constants=_constants(campaign),
    )
    if rig.loop == "host":
        return order
    capture_gain, capture_derivative_time = pd_settings(gains_of(campaign), "capture")
    return replace(
        order,
        law=control.law,
        harmonics=control.harmonics,
        winding=rig.winding,
        gain=_carried(control.gain),
        derivative_time=_carried(control.derivative_time),
        capture_gain=_carried(capture_gain),
        capture_derivative_time=_carried(capture_derivative_time),
        relaxation=control.relaxation,
        washout_periods=_carried(control.washout_periods),
        response_scale=_carried(rough_response_scale(campaign)),
    )


def schedule_order(run: int, number: int, change: Change) -> Schedule:
    amplitude, frequency, first, second, *_ = (*change.parameters, 0.0, 0.0)
    order = Schedule(
        run, number % CHANGE_WRAP, change.at % WRAP, amplitude, frequency, first, second
    )
    if change.steering is None:
        return order
    return replace(
        order,
        mode=MODES.index(change.steering.mode),
        probe=change.steering.probe,
        probe_seed=change.steering.probe_seed,
        reference=change.steering.reference,
    )


def check_device(campaign: Campaign, device: Identity) -> None:
    """Refuse a campaign that would misread this device, or could not start on it."""
    if device.encoder_counts != campaign.noise.encoder_counts:
        raise InputError(
            f"noise.encoder_counts is {campaign.noise.encoder_counts}, but the device reports "
            f"{device.encoder_counts}; set it to that, or correct the firmware"
        )
    if device.counter_bits < campaign.rig.counter_bits:
        raise InputError(
            f"rig.counter_bits is {campaign.rig.counter_bits}, but the device's counter has "
            f"{device.counter_bits} bits; set it to that"
        )
    size = count_size(campaign)
    if device.resolution and not math.isclose(device.resolution, size, rel_tol=_ROUNDING - 1):
        raise InputError(
            f"the campaign takes a count as {size:.8g}, but the device as "
            f"{device.resolution:.8g}; set rig.resolution to that"
        )
    if not (limit := command_limit(campaign.limits)) <= device.command_limit * _ROUNDING:
        raise InputError(
            f"limits.command is {limit:g}, but the device clamps commands at "
            f"±{device.command_limit:.7g}, so the journal would hold commands that were never "
            "applied; set it to that or less"
        )
    for name, channel in campaign.channels.items():
        if len(channel.source.encode()) > MOST_TEXT:
            raise InputError(f"channels.{name}.source exceeds {MOST_TEXT} bytes; shorten it")
    if len(_constants(campaign).encode()) > MOST_TEXT:
        raise InputError(f"the continued constants' names exceed {MOST_TEXT} bytes; shorten them")
    if reason := beyond(campaign, device, armed_parameters(campaign)):
        raise InputError(reason)


def beyond(campaign: Campaign, device: Identity, parameters: tuple[float, ...]) -> str:
    """Why these parameters must not be sent. A device would clamp them, and falsify the branch."""
    amplitude, frequency = parameters[:2]
    if not 0 <= amplitude <= device.amplitude_limit * _ROUNDING:
        return (
            f"the forcing amplitude {amplitude:.6g} is outside the device's range of 0 to "
            f"{device.amplitude_limit:.6g}; set forcing.amplitude and limits.amplitude within it"
        )
    rate = frequency * campaign.rig.samples_per_period
    if not device.lowest_rate / _ROUNDING <= rate <= device.highest_rate * _ROUNDING:
        return (
            f"{frequency:.6g} Hz needs {rate:.6g} samples a second, but the device takes "
            f"{device.lowest_rate:.6g} to {device.highest_rate:.6g}; change rig.samples_per_period"
        )
    if rate * campaign.rig.watchdog > WRAP / 2:
        return (
            f"at {rate:.6g} samples a second, sample numbers would wrap within rig.watchdog; "
            f"set it below {WRAP / 2 / rate:.3g} s"
        )
    return ""


def refusal(campaign: Campaign, state: int) -> str:
    """Why a device in this state cannot take the campaign; empty if it is no refusal."""
    rig, control = campaign.rig, campaign.control
    reasons: dict[int, str] = {
        DeviceState.REFUSED_SETTINGS: (
            f"the device cannot work with rig.samples_per_period = {rig.samples_per_period} and "
            f"rig.latency = {rig.latency}; lower them to what its firmware was built for"
        ),
        DeviceState.REFUSED_LAW: (
            f'the device cannot run "{control.law}" with {control.harmonics} harmonics and '
            f'{rig.samples_per_period} samples a period; use fewer, or set rig.loop = "host"'
        ),
        DeviceState.REFUSED_CONSTANTS: (
            f'the device cannot vary "{_constants(campaign)}"; continue amplitude or frequency, '
            "or add the constant to the device"
        ),
    }
    return reasons.get(state, "")


def _constants(campaign: Campaign) -> str:
    return ",".join(parameter_names(campaign)[2:])


def _carried(value: float) -> float:
    return max(-LARGEST, min(value, LARGEST))
