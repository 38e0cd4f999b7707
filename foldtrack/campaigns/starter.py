"""A short campaign for a ready card, with the keys that a lab has to decide."""

from collections.abc import Iterator, Mapping
from typing import Any

from foldtrack.campaigns.load import load_text
from foldtrack.campaigns.render import render_value
from foldtrack.hardware.cards.base import ReadyCard


def _flat(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        nested = isinstance(value, dict)
        yield from _flat(value, f"{prefix}{key}.") if nested else [(prefix + key, value)]


def card_campaign(card: type[ReadyCard], port: str, overrides: Mapping[str, Any]) -> str:
    """Its drive is at most a tenth of the card's range, until somebody raises that."""
    keys = {
        "rig.port": (port, "from `foldtrack ports`"),
        "rig.sample_rate": (card.RATE, "Hz: one that the card has"),
        "response.source": (card.INPUT[1], "the input with the sensor that is fed back"),
        "response.unit": ("", 'such as "mm"'),
        "response.sensitivity": (1.0, "volts, or a sound card's full scales, for one unit"),
        "drive.source": (card.OUTPUT[1], "the output to the amplifier"),
        "drive.unit": ("", 'such as "V"'),
        "drive.sensitivity": (1.0, "as for the response"),
        "forcing.amplitude": (card.RANGE / 100, "in the drive's unit"),
        "forcing.frequency": (40.0, "Hz: start where the rig has one steady motion"),
        "continuation.parameter": ("frequency", ""),
        "stop.parameter": ([40.0, 60.0], "Hz: the range to measure"),
        "limits.frequency": ([35.0, 65.0], "Hz: the range that is safe"),
        "limits.command": (card.RANGE / 10, "the most that the feedback may add"),
        "limits.drive": (card.RANGE / 10, "the most for forcing and feedback together"),
        "limits.response": ([-card.RANGE / 2, card.RANGE / 2], "the motion that is safe"),
    }
    keys |= {key: (value, keys.get(key, ("", ""))[1]) for key, value in _flat(overrides)}
    lines = ["# A frequency response. Set every value for your own rig, before you run it."]
    for key, (value, comment) in keys.items():
        lines.append(
            f"{f'{key} = {render_value(value)}':<36} # {comment}".removesuffix("# ").rstrip()
        )
    load_text(text := "\n".join(lines) + "\n", port)
    return text
