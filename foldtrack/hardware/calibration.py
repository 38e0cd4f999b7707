"""Between a device's units, such as volts, and the rig's own, in which the method works."""

from msgspec.structs import replace

from foldtrack.hardware.fixed_rate.drivers import Setpoint
from foldtrack.protocols.campaign import Campaign


def uncalibrated(campaign: Campaign) -> Campaign:
    """For a simulation, whose plant has the rig's own units and no device in between."""
    channels = {name: replace(own, sensitivity=1.0) for name, own in campaign.channels.items()}
    response = replace(campaign.response, source="", sensitivity=1.0)
    drive = replace(campaign.drive, sensitivity=1.0)
    return replace(campaign, response=response, drive=drive, channels=channels)


def in_device_units(setpoint: Setpoint, campaign: Campaign) -> Setpoint:
    sensed, driven = campaign.response.sensitivity, campaign.drive.sensitivity
    return replace(
        setpoint,
        amplitude=driven * setpoint.amplitude,
        reference=tuple(sensed * value for value in setpoint.reference),
        gain=driven / sensed * setpoint.gain,
        derivative_gain=driven / sensed * setpoint.derivative_gain,
        offset=driven * setpoint.offset,
        limit=abs(driven) * setpoint.limit,
    )
