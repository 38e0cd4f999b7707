"""The limits of a campaign for hardware, and which of them nobody seems to have set for it.

A plant's `defaults` and the presets have limits that suit a simulation. They reach hardware by the
plant's name, or in a file that `foldtrack init` wrote, so they are known by their values.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import msgspec
from msgspec.structs import asdict

from foldtrack.campaigns.load import load_preset, preset_names
from foldtrack.campaigns.render import render_value
from foldtrack.campaigns.schema import SCHEMA, UNSET
from foldtrack.campaigns.values import clean_table
from foldtrack.protocols.campaign import Campaign, Limits, continued_names
from foldtrack.sim.plants import plant_class


def _shown(key: str, value: Any) -> str:
    return f"limits.{key} = {UNSET if value is None else render_value(value)}"


def limits_in_force(campaign: Campaign) -> str:
    limits = [_shown(key, value) for key, value in asdict(campaign.limits).items()]
    ranges = {f"channels.{name}.range": own.range for name, own in campaign.channels.items()}
    further = {**ranges, "continuation.rate": campaign.continuation.rate}
    return ", ".join(limits + [f"{key} = {render_value(x)}" for key, x in further.items() if x])


def limit_warnings(campaign: Campaign) -> list[str]:
    return [*_missing(campaign), *_borrowed(campaign)]


def _missing(campaign: Campaign) -> Iterator[str]:
    """A parameter that is not continued stays where the campaign puts it, and needs no limit."""
    limits = campaign.limits
    for name in continued_names(campaign):
        own = name in ("amplitude", "frequency")
        # A constant in second place is bounded by folds.range, which it must have.
        keys = [name] * own + ["parameter"] * (name == campaign.continuation.parameter)
        if keys and not any(getattr(limits, key) for key in keys):
            yield (
                f"limits.{keys[0]} is missing, so no limit bounds the {name} that the run "
                "varies; set it to the range that the rig can take"
            )
    if not (limits.response or campaign.rig.winding):  # a rotation's response is a phase
        yield (
            "limits.response is missing, so no limit bounds the motion; set it to the range that "
            "the rig can take"
        )


def _borrowed(campaign: Campaign) -> Iterator[str]:
    sources = list(_simulations(campaign))
    for key, value in asdict(campaign.limits).items():
        source = next((name for name, limits in sources if limits.get(key) == value), None)
        # limits.deviation counts in scales, so its default suits any rig.
        if source and value is not None and key != "deviation":
            yield (
                f"{_shown(key, value)} is the value of {source}, which suits a simulation; "
                "make sure that the rig can take it, or set your own"
            )


def _simulations(campaign: Campaign) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """The limits that the campaign may have inherited, and their source."""
    model = plant_class(campaign.plant)
    defaults = clean_table(model.defaults, SCHEMA).get("limits", {})
    limits = asdict(msgspec.convert(defaults, Limits))
    yield f"the plant {model.__name__}", limits
    for name, preset in _presets().items():
        # One round number in common with an unrelated preset is chance.
        same_model = preset.plant["model"] == campaign.plant["model"]
        if same_model or preset.name == campaign.name or preset.limits == campaign.limits:
            yield f"the preset {name}", asdict(preset.limits)


@cache
def _presets() -> dict[str, Campaign]:
    return {name: load_preset(name) for name in preset_names()}
