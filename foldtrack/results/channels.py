"""The channels' columns of a point."""

import math
from collections.abc import Iterator
from itertools import chain, repeat

from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.events import Point
from foldtrack.protocols.messages import Vector

_PARTS = ("mean", "amplitude", "phase")


def channel_columns(campaign: Campaign, suffix: str = "") -> list[str]:
    return [f"{name}_{part}{suffix}" for name in campaign.channels for part in _PARTS]


def channel_units(campaign: Campaign) -> dict[str, str]:
    units = {
        f"{name}_{part}{suffix}": "rad" if part == "phase" else channel.unit
        for name, channel in campaign.channels.items()
        for part in _PARTS
        for suffix in ("", "_error")
    }
    return {column: unit for column, unit in units.items() if unit}


def known_channels(campaign: Campaign, point: Point) -> Iterator[tuple[str, Vector]]:
    """The coefficients of each channel that could be read."""
    for name, coefficients in zip(campaign.channels, point.channels, strict=False):
        if math.isfinite(coefficients[0]):
            yield name, coefficients


def channel_cells(campaign: Campaign, point: Point) -> dict[str, float | None]:
    """The phase is that of the fundamental against the forcing, as for the response."""
    cells: dict[str, float | None] = dict.fromkeys(channel_columns(campaign))
    for name, (mean, cosine, sine, *_) in known_channels(campaign, point):
        phase = math.atan2(-sine, cosine) if point.parameters[0] else None
        values = (mean, math.hypot(cosine, sine), phase)
        cells |= {f"{name}_{part}": value for part, value in zip(_PARTS, values, strict=True)}
    errors = chain(*point.channel_errors, repeat(math.nan, len(cells)))
    for (column, value), error in zip(list(cells.items()), errors, strict=False):
        cells[f"{column}_error"] = error if value is not None and math.isfinite(error) else None
    return cells
