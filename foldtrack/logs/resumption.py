"""Whether a run may be resumed, and with which changes."""

from collections.abc import Mapping
from fnmatch import fnmatch
from typing import Any

from msgspec.structs import replace

from foldtrack.campaigns.load import load_campaign
from foldtrack.campaigns.schema import dotted_values
from foldtrack.logs.history import History
from foldtrack.methods.laws import LAWS
from foldtrack.methods.space import Space
from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.errors import InputError, JournalError
from foldtrack.sim.user_code import split_reference

# What may change without making it another branch, or another space to draw it in.
CHANGEABLE = (
    *("name", "notes", "faults", "control.*", "start.*", "stop.*", "limits.*", "stability.*"),
    *(f"continuation.{key}" for key in ("step", "tolerance", "strategy", "passes")),
    *("continuation.patience", "continuation.recoveries", "folds.step", "folds.range"),
    *(f"rig.{key}" for key in ("port", "baud", "driver", "clock", "watchdog", "reconnect")),
)
FIXED = ("control.harmonics",)


def _refuse_foreign_code(history: History, overrides: Mapping[str, Any]) -> None:
    """A run directory may come from anywhere, so code that it names is not run on its word."""
    campaign = history.campaign
    for key, reference in (
        ("plant.model", campaign.plant["model"]),
        ("rig.driver", campaign.rig.driver),
    ):
        if ":" not in str(reference) or key in overrides:
            continue
        path, _ = split_reference(str(reference))
        if not path.is_absolute() or path.resolve().is_relative_to(history.directory.resolve()):
            raise InputError(
                f"{key} names {path}, and foldtrack runs no code from a run directory. "
                f"If you trust it, name it yourself: --set {key}=FILE.py:Class"
            )


def with_scales_of(old: Campaign, new: Campaign) -> Campaign:
    """`new` with any unset scale written out that its ranges would otherwise change."""
    scales = zip(Space(old).parameter_scales, Space(new).parameter_scales, strict=False)
    keys = (("continuation", "parameter_scale"), ("folds", "scale"))
    for (then, now), (name, key) in zip(scales, keys, strict=False):
        table = getattr(new, name)
        if then != now and getattr(table, key) is None:
            new = replace(new, **{name: replace(table, **{key: then})})
    return new


def _changes(old: Campaign, new: Campaign) -> tuple[str, ...]:
    before = dotted_values(old)
    return tuple(key for key, value in dotted_values(new).items() if before.get(key) != value)


def resumed_campaign(
    history: History, overrides: Mapping[str, Any]
) -> tuple[Campaign, tuple[str, ...]]:
    """The campaign to go on with, and the keys in which it differs from the last session's."""
    if history.problems:
        raise JournalError(
            f"{history.problems[0]}. It cannot be resumed; `foldtrack export` saves what is left"
        )
    if history.job not in ("branch", "tune"):
        raise InputError(f"this run comes from `foldtrack {history.job}`, and cannot be resumed")
    _refuse_foreign_code(history, overrides)
    old, new = history.campaign, load_campaign(history.campaign, overrides)
    moved = all(":" in str(campaign.plant["model"]) for campaign in (old, new))
    for key in _changes(old, new):
        allowed = any(fnmatch(key, pattern) for pattern in CHANGEABLE) and key not in FIXED
        if not allowed and not (key == "plant.model" and moved):
            raise InputError(
                f"{key} cannot change on resuming, as the points so far would belong to another "
                "campaign. Control, step, stop and limit keys can; or start a new run"
            )
    if is_hardware(old) != is_hardware(new):
        kinds = ("a simulation", "hardware")
        raise InputError(
            f"this run is of {kinds[is_hardware(old)]}, and rig.port and rig.driver would now "
            f"select {kinds[is_hardware(new)]}; start a new run rather than join the two"
        )
    if LAWS[old.control.law].steerable != LAWS[new.control.law].steerable:
        raise InputError(
            f'control.law cannot change from "{old.control.law}" to "{new.control.law}" on '
            "resuming, as only one of them solves for a reference; start a new run"
        )
    new = with_scales_of(old, new)
    return new, _changes(old, new)
