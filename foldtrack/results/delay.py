"""A card's delay, and what it means for the phases."""

from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.origin import Timing
from foldtrack.results.tables import Row

_SOURCES = {
    "none": "none was declared or found",
    "declared": "declared",
    "loopback": "looped back",
    "probe": "probed",
}


def _phases(campaign: Campaign, timing: Timing) -> str:
    if name := campaign.forcing.measured_by:
        return f"phases are against the channel {name}, which cancels the delay"
    if timing.source in ("declared", "loopback"):
        return "phases are against the card's output, and include the amplifier's and sensors' lags"
    if timing.source == "probe":
        return f"phases include a delay or a lead of up to {timing.error:.0f} samples"
    return "phases include the converters' delay, which cannot be told from the amplifier's lag"


def delay_row(campaign: Campaign, timing: Timing) -> Row:
    """As in summary.json."""
    return {
        "seconds": (campaign.rig.latency + timing.samples) / (campaign.rig.sample_rate or 1.0),
        "converter_delay": timing.samples,
        "source": timing.source,
        "phases": _phases(campaign, timing),
    }


def delay_text(campaign: Campaign, timing: Timing) -> str:
    row = delay_row(campaign, timing)
    return (
        f"{1e3 * row['seconds']:.3g} ms, from a queue of {campaign.rig.latency} samples and "
        f"{timing.samples:.1f} beyond it ({_SOURCES[timing.source]}); {row['phases']}"
    )
