"""Lining commands up with the motion that they caused.

A command acts `rig.latency` samples after the reading that it answers. While that is a small part
of a period, a record holds the commands as they were computed, and its reader shifts them: what
falls off one end lies where the windows vanish. After a longer delay it would not. A record then
holds the commands as they acted, and begins only once its setpoint has reached the rig.
"""

import math

from foldtrack.protocols.campaign import Settings, orbit_samples, takes_setpoints

# The share of a period that counts as small. A window has under 1% of its height there.
_SMALL = 1 / 8


def held_back(campaign: Settings) -> int:
    """The samples by which the controller delays the commands in its reports."""
    rig = campaign.rig
    late = rig.latency > _SMALL * rig.samples_per_period
    return rig.latency if late and not takes_setpoints(campaign) else 0


def left_to_shift(campaign: Settings) -> int:
    """The samples by which a record's commands have yet to be delayed."""
    return 0 if takes_setpoints(campaign) else campaign.rig.latency - held_back(campaign)


def periods_on_the_way(campaign: Settings) -> int:
    """Those between the host's feedback taking a setpoint, and the first of its record."""
    if campaign.rig.loop == "device":
        return 0
    return math.ceil(held_back(campaign) / orbit_samples(campaign) - _SMALL)


def probe_start(campaign: Settings) -> int:
    """The sample of a record at which its probe began to act. It may lie before the first."""
    return campaign.rig.latency - periods_on_the_way(campaign) * orbit_samples(campaign)
