"""Whether a run may be resumed, and with which changes."""

import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from fnmatch import fnmatch
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from foldtrack._version import REVISION, __version__
from foldtrack.campaigns.load import load_campaign
from foldtrack.campaigns.schema import dotted_values
from foldtrack.logs.history import LACKS_LOG, History
from foldtrack.logs.scales import keeping, scales_of
from foldtrack.methods.control.laws import LAWS
from foldtrack.protocols.campaign import Campaign, is_hardware
from foldtrack.protocols.errors import InputError, JournalError
from foldtrack.protocols.events import RIG_JOBS
from foldtrack.user_code import split_reference, was_run

# What may change without making it another branch, or another space to draw it in.
CHANGEABLE = (
    *("name", "notes", "faults", "control.*", "start.*", "stop.*", "limits.*", "stability.*"),
    *(f"continuation.{key}" for key in ("step", "tolerance", "strategy", "passes")),
    *("continuation.increment", "continuation.dwell"),
    *("continuation.patience", "continuation.recoveries", "folds.step", "folds.range"),
    *(f"rig.{key}" for key in ("port", "baud", "driver", "clock", "watchdog", "reconnect")),
    *("continuation.rate", "continuation.lag", "channels.*.range", "channels.*.keep_every"),
    "survey.modes",
)
FIXED = ("control.harmonics",)
SETTLED = (*FIXED, "continuation.parameter_scale", "continuation.response_scale")


def _is_the_users(reference: str, directory: Path) -> bool:
    path, _ = split_reference(reference)
    inside = directory.resolve()
    return path.is_absolute() and was_run(path) and not path.resolve().is_relative_to(inside)


def _quoted(word: str) -> str:
    """As this system's shell takes it. cmd.exe knows double quotes only."""
    if sys.platform == "win32":
        return '"' + re.sub(r'["%$`!]', "?", word) + '"'  # those would still act in there
    return shlex.quote(word)


def _refuse_foreign_code(history: History, overrides: Mapping[str, Any]) -> None:
    """A run directory may come from anywhere, so code that it names is not run on its word."""
    campaign = history.campaign
    # Loading takes a key in any letter case.
    named = [("plant.model", str(v)) for k, v in campaign.plant.items() if k.lower() == "model"]
    settings = [
        f"--set {_quoted(f'{key}={reference}')}"
        for key, reference in (*named, ("rig.driver", campaign.rig.driver))
        if ":" in reference
        and key not in overrides
        and not _is_the_users(reference, history.directory)
    ]
    if settings:
        command = f"foldtrack resume {_quoted(str(history.directory))} {' '.join(settings)}"
        raise InputError(
            "this run names code that you have not run before, or that lies in its directory, and "
            "foldtrack runs no code on a journal's word. If you trust it, name it yourself"
            f"{', with your other settings' if overrides else ''}:\n  "
            + "".join(char if char.isprintable() else "?" for char in command)
        )


def _changes(old: Campaign, new: Campaign) -> tuple[str, ...]:
    """A constant that the plant has gained is no change, as the old campaign had no say in it."""
    before, after = dotted_values(old), dotted_values(new)
    return tuple(key for key in before if after.get(key) != before[key])


def _grown(old: Campaign, new: Campaign) -> Iterator[str]:
    """The keys of a survey that only add legs to those that it has."""
    before, after = old.survey, new.survey
    if before.band and not before.response_amplitude:
        yield "survey.response_amplitude"
    if after.levels[: len(before.levels)] == before.levels:
        yield "survey.levels"


def _overridden(old: Campaign, overrides: Mapping[str, Any]) -> Campaign:
    """A controller is designed as a whole, so nothing of the old one carries over to a new one."""
    new = load_campaign(old, overrides)
    before, after = LAWS[old.control.law], LAWS[new.control.law]
    unset = "control.gain" in set(new.automatic) - set(old.automatic)
    if not unset and before.proportional_derivative == after.proportional_derivative:
        return new
    reopened = dict.fromkeys(f"control.{name}" for name in (*before.settings, *after.settings))
    return load_campaign(old, {**reopened, **overrides})


def resumed_campaign(
    history: History, overrides: Mapping[str, Any]
) -> tuple[Campaign, tuple[str, ...]]:
    """The campaign to go on with, and the keys in which it differs from the last session's."""
    if history.problems:
        raise JournalError(
            f"{history.problems[0]}. It cannot be resumed; `foldtrack export` saves what is left"
        )
    if history.job not in RIG_JOBS:
        raise InputError(f"this run comes from `foldtrack {history.job}`, and cannot be resumed")
    _refuse_foreign_code(history, overrides)
    old, new = history.campaign, _overridden(history.campaign, overrides)
    if history.points:  # which are stored in the scales and harmonics of their time
        new = replace(new, automatic=tuple(key for key in new.automatic if key not in SETTLED))
    moved = all(":" in str(campaign.plant["model"]) for campaign in (old, new))
    for key in _changes(old, new):
        allowed = any(fnmatch(key, pattern) for pattern in CHANGEABLE) and key not in FIXED
        allowed |= key in _grown(old, new)
        if not allowed and not (key == "plant.model" and moved):
            raise InputError(
                f"{key} cannot change on resuming, as the points so far would belong to another "
                "campaign. Control, step, stop and limit keys can, and a survey may gain modes and "
                "levels; or start a new run"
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
    new = keeping(scales_of(old), new)
    return new, _changes(old, new)


def resumption_warnings(history: History, campaign: Campaign) -> list[str]:
    """What has changed under a run since its last session, without being a reason to refuse."""
    last, warnings = history.sessions[-1], []
    if (last.version, last.revision) != (__version__, REVISION):
        algorithms = "the same" if last.revision == REVISION else "other"
        warnings.append(
            f"the run goes on with foldtrack {__version__} after {last.version}, with {algorithms} "
            f"algorithms, from point {len(history.points)} on"
        )
    warnings += [
        f"plant.{name} = {value!r} is new since the run was last armed; the points so far belong "
        "to the same branch only if that value leaves the plant as it was"
        for name, value in campaign.plant.items()
        if name not in history.campaign.plant
    ]
    if history.lacks_log:
        warnings.append(f"the run was resumed from what its journal held, although {LACKS_LOG}")
    return warnings
