"""The sizes in which a journal's numbers count.

Errors, steps and directions are stored in scales, and samples in counts. A campaign may leave those
sizes unset, and the rule that then gives them may change with a release or with a new range. So
each session journals what they came to, and that holds from then on.
"""

from collections.abc import Mapping
from operator import attrgetter

from foldtrack.campaigns.legs import leg_of
from foldtrack.protocols.campaign import (
    Campaign,
    continued_names,
    count_size,
    parameter_names,
    start_parameters,
    with_keys,
)

_PARAMETER_KEYS = ("continuation.parameter_scale", "folds.scale")


def scales_of(campaign: Campaign) -> dict[str, float]:
    """By dotted key, without those that the run has yet to choose."""
    space = leg_of(campaign).space
    scales = dict(zip(_PARAMETER_KEYS, space.parameter_scales, strict=False))
    scales["continuation.response_scale"] = space.response_scale
    if not campaign.noise.encoder_counts:
        scales["rig.resolution"] = count_size(campaign)
    return _settled(campaign, scales)


def unjournalled_scales(campaign: Campaign) -> dict[str, float]:
    """What release 0.1, which journalled none, made of the unset ones. This must never change."""
    starts = dict(zip(parameter_names(campaign), start_parameters(campaign), strict=True))
    given = (campaign.continuation.parameter_scale, campaign.folds.scale)
    spans = (campaign.stop.parameter, campaign.folds.range)
    scales = {}
    for index, name in enumerate(continued_names(campaign)):
        low, high = spans[index] or (0.0, 0.0)
        size, tenth = abs(starts[name]), (high - low) / 10
        rule = sorted((size / 2, tenth, 2 * size))[1] if size > tenth / 10 else tenth or 1.0
        scales[_PARAMETER_KEYS[index]] = given[index] or rule
    if not (campaign.noise.encoder_counts or campaign.rig.resolution):
        scales["rig.resolution"] = campaign.continuation.response_scale / 65536
    return _settled(campaign, scales)


def _settled(campaign: Campaign, scales: Mapping[str, float]) -> dict[str, float]:
    return {key: value for key, value in scales.items() if key not in campaign.automatic}


def keeping(scales: Mapping[str, float], campaign: Campaign) -> Campaign:
    """The campaign, with each unset one of these written out that would now come to another."""
    moved = {
        key: scales[key]
        for key, now in scales_of(campaign).items()
        if scales.get(key, now) != now and attrgetter(key)(campaign) is None
    }
    return with_keys(campaign, moved)
