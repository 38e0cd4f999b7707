"""From a command line's campaigns, `--vary` and `--seeds` to the runs of a batch."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count, product
from pathlib import Path
from typing import Any, NamedTuple

from foldtrack.campaigns.load import load_campaign
from foldtrack.campaigns.overrides import parse_value, split_assignment
from foldtrack.protocols.campaign import Campaign
from foldtrack.protocols.errors import InputError
from foldtrack.wiring.offspring import started_from

MAX_RUNS = 1000


class Member(NamedTuple):
    """One run of a batch."""

    name: str  # of its directory
    settings: dict[str, str]  # the varied keys, with their values as typed
    campaign: Campaign


def plan(
    sources: Sequence[str],
    overrides: Mapping[str, Any],
    variations: Sequence[str] = (),
    seeds: int | None = None,
    start: tuple[Path | None, str | None] = (None, None),
) -> list[Member]:
    """Every combination, checked, so that a bad one is refused before any run starts.

    `start` has the earlier run from which they all set out, and the place in it.
    """
    axes = _axes(variations, seeds)
    size = len(sources) * math.prod(map(len, axes.values())) * (seeds or 1)
    if size > MAX_RUNS:
        raise InputError(f"this batch has {size} runs, and the limit is {MAX_RUNS}; split it")
    members: list[Member] = []
    taken: set[str] = set()
    for source, values in product(sources, product(*axes.values())):
        settings = dict(zip(axes, values, strict=True))
        varied = {key: parse_value(key, text) for key, text in settings.items()}
        try:
            for extra, campaign in _seeded(load_campaign(source, {**overrides, **varied}), seeds):
                name = _name(source, settings | extra, taken)
                members.append(Member(name, settings | extra, started_from(campaign, *start)))
        except InputError as error:
            raise InputError(f"run {_name(source, settings, set())}: {error}") from None
    return members


def _axes(variations: Sequence[str], seeds: int | None) -> dict[str, list[str]]:
    axes: dict[str, list[str]] = {}
    varied = {"seed"} if seeds else set()
    for variation in variations:
        key, text = split_assignment(variation)
        if key.lower() in varied:
            raise InputError(f"{key} is varied twice; give all its values in one option")
        varied.add(key.lower())
        axes[key] = _split(text)
        if not all(axes[key]):
            raise InputError(f'--vary {key} has an empty value; write A,B,C, and "" for no text')
    return axes


def _split(text: str) -> list[str]:
    """Cut at each comma that is outside quotes and brackets."""
    values, depth = [""], 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in "[{") - (token in "]}")
        if token == "," and not depth:
            values.append("")
        else:
            values[-1] += token
    return [value.strip() for value in values]


def _seeded(campaign: Campaign, seeds: int | None) -> Iterator[tuple[dict[str, str], Campaign]]:
    if not seeds:
        yield {}, campaign
    for seed in range(campaign.seed, campaign.seed + (seeds or 0)):
        yield {"seed": str(seed)}, load_campaign(campaign, {"seed": seed})


def _name(source: str, settings: Mapping[str, str], taken: set[str]) -> str:
    """A directory name that any system allows, and that stays the same when a batch grows."""
    parts = [re.sub(r"\W+", "-", Path(source).stem).strip("-") or "run"]
    for key, text in settings.items():
        parts.append(re.sub(r"[^\w.+=-]+", "_", f"{key}={text.strip('[]{}')}").strip("_."))
    stem = "_".join(parts).encode(errors="ignore")[:160].decode(errors="ignore")
    names = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    name = next(name for name in names if name.lower() not in taken)
    taken.add(name.lower())
    return name


def queues(members: Sequence[Member]) -> list[list[Member]]:
    """The runs on hardware in their order, in a list for each rig."""
    by_rig: dict[str, list[Member]] = {}
    for member in members:
        port, driver = member.campaign.rig.port, member.campaign.rig.driver
        # A port may have a second name, such as one under /dev/serial/by-id.
        device = (
            os.path.normcase(os.path.realpath(port.removeprefix("\\\\.\\"))) if port else driver
        )
        if device:
            by_rig.setdefault(device, []).append(member)
    return list(by_rig.values())
