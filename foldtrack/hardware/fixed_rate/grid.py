"""The grid on which the method sees a rig with a fixed sample rate.

The method wants a whole number of samples in a period, and a delay that is a fixed share of it. So
the rig's samples are interpolated at N evenly spaced phases, and every command waits for L of
those. N and L are what the highest frequency of the campaign allows. At a lower one the delay is
padded, so that a controller's phase stays right along the whole branch.
"""

import math

from msgspec.structs import replace

from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.signals.delay import held_back, slots_for
from foldtrack.protocols.campaign import Campaign, takes_setpoints
from foldtrack.protocols.setup import setup_of, top_frequency

#: Fewer could not be interpolated to a thousandth of the response.
FEWEST_SLOTS = 16


def slots_at(campaign: Campaign, rate: float) -> int:
    """N. It is no more than the samples in a period, or their noise would not stay white."""
    most = 8 * math.floor(rate / top_frequency(campaign) / 8 + 1e-9)
    return min(campaign.rig.samples_per_period, max(most, FEWEST_SLOTS))


def averaged_at(campaign: Campaign, rate: float) -> int:
    """How many samples are averaged for one slot of the grid."""
    return max(1, math.floor(rate / top_frequency(campaign) / slots_at(campaign, rate)))


def samples_of_delay(campaign: Campaign) -> float:
    """From a slot to the first output that can answer it: the latency, and the interpolation's."""
    rig = campaign.rig
    assert rig.sample_rate
    return rig.latency + 1 + (averaged_at(campaign, rig.sample_rate) - 1) / 2


def on_grid(campaign: Campaign) -> Campaign:
    """The campaign with N as its samples in a period, and L as its latency."""
    rig = campaign.rig
    if not rig.sample_rate:
        return campaign
    slots = slots_at(campaign, rig.sample_rate)
    delay = rig.latency if takes_setpoints(campaign) else samples_of_delay(campaign)
    latency = slots_for(delay, slots, top_frequency(campaign), rig.sample_rate)
    return replace(campaign, rig=replace(rig, samples_per_period=slots, latency=max(latency, 1)))


def pads_delay(grid: Campaign, latency: int) -> bool:
    """A design counts on L, and so do a filter's phase and a record that waits for its setpoint.

    PD with the user's own gain only loses by a delay, so it gets none beyond the hardware's.
    """
    given = "control.gain" not in grid.automatic and LAWS[grid.control.law].proportional_derivative
    return not given or bool(held_back(replace(setup_of(grid), latency=latency)))
