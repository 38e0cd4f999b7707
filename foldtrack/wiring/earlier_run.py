"""What `--at` names in an earlier run, and whether a campaign can set out from there."""

import math
import re
from collections.abc import Iterator
from pathlib import PureWindowsPath

from foldtrack.campaigns.legs import leg_of
from foldtrack.campaigns.values import shown, suggestion
from foldtrack.logs.history import History
from foldtrack.methods.control.laws import LAWS
from foldtrack.protocols.campaign import (
    MOST_PERIODS,
    Campaign,
    continued_names,
    is_hardware,
    parameter_names,
    start_parameters,
)
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Bifurcation, Point
from foldtrack.protocols.origin import Kind
from foldtrack.results.tables import presentation
from foldtrack.user_code import split_reference

_NAMES = ("fold", "branch-point", "period-doubling", "hopf", "torus")
# Values of a parameter that agree to this share are the same.
_SAME = 1e-9


def values_of(campaign: Campaign) -> dict[str, float]:
    constants = {name: v for name, v in campaign.plant.items() if not isinstance(v, str)}
    return constants | dict(zip(parameter_names(campaign), start_parameters(campaign), strict=True))


def _code(reference: str) -> str:
    """Without its folder, as a project may have moved."""
    if ":" not in reference:
        return reference
    path, name = split_reference(reference)
    return f"{PureWindowsPath(path).name}:{name}"


def differences(old: Campaign, new: Campaign, *, model: bool) -> Iterator[str]:
    def facts(campaign: Campaign) -> dict[str, object]:
        varied = ("model", *parameter_names(old), *continued_names(new))
        constants = {f"plant.{k}": v for k, v in campaign.plant.items() if k not in varied}
        known: dict[str, object] = {"plant.model": _code(str(campaign.plant["model"])), **constants}
        known |= {"rig.winding": campaign.rig.winding}
        known |= {"forcing.measured_by": campaign.forcing.measured_by}
        if model:
            return known
        known |= {"rig.driver": _code(campaign.rig.driver)}
        known |= {"noise.encoder_counts": campaign.noise.encoder_counts}
        # The old controller holds the way to the point, and was made for these.
        known |= {"response.sensitivity": campaign.response.sensitivity}
        known |= {"drive.sensitivity": campaign.drive.sensitivity}
        timing = ("loop", "sample_rate", "samples_per_period", "latency")
        return known | {f"rig.{key}": getattr(campaign.rig, key) for key in timing}

    if not model and is_hardware(old) != is_hardware(new):
        yield f"it ran on {'hardware' if is_hardware(old) else 'a simulation'}"
    before, now = facts(old), facts(new)
    for key, value in before.items():
        if now.get(key, value) != value:
            yield f"its {key} is {shown(value)}, and this campaign's is {shown(now[key])}"


def place_in(history: History, at: str, name: str) -> tuple[Kind, Point, Bifurcation | None]:
    """The kind of start, the last point on the way, and any bifurcation beyond that."""
    points = {point.number: point for point in history.points}
    if not points:
        raise InputError(f"--from: {name} has no points")
    if re.fullmatch(r"-?[0-9]{1,18}", at := at.strip().lower()):
        if int(at) not in points:
            raise InputError(f"--at is {at}, but {name} has the points 0 to {max(points)}")
        return "point", points[int(at)], None
    word, _, count = at.partition(":")
    if word not in _NAMES or not re.fullmatch(r"([1-9][0-9]{0,8})?", count):
        advice = suggestion(word, _NAMES) if word not in _NAMES else ""
        raise InputError(
            f"--at is {shown(at)}; "
            + (advice or f"give a point's number, or {', '.join(_NAMES[:4])}, or such as fold:2")
        )
    called = {kind: kind for kind in _NAMES} | presentation(history).bifurcations
    every = sorted((f for f in history.bifurcations if f.after in points), key=lambda f: f.after)
    matches = [found for found in every if called[found.kind] == called[word]]
    if len(matches) < int(count or 1):
        has = ", ".join(found.kind for found in every[:10]) or "none"
        unseen = word != "fold" and not any(point.multipliers for point in history.points)
        raise InputError(
            f"--at is {at}, but of bifurcations {name} has {has}"
            + ("; only a run with stability.measure = true finds that kind" if unseen else "")
        )
    found = matches[int(count or 1) - 1]
    if found.kind == "fold":
        return "point", points[found.after], None
    if called[found.kind] == "torus":
        raise InputError(f"--at is {at}, but a torus is no periodic orbit, and cannot be followed")
    if found.kind == "hopf":
        raise InputError(f"--at is {at}, where the cycle of {name} ends; start from a point of it")
    return "hopf" if found.kind == "torus" else found.kind, points[found.after], found


def misfits(old: Campaign, new: Campaign, kind: Kind, there: dict[str, float]) -> Iterator[str]:
    before, after = leg_of(old).kind, leg_of(new).kind
    if after.origin_objection:
        yield f"but {after.origin_objection}; leave out --from"
    if (wanted := kind == "hopf" or not before.forced) == after.forced:
        yield f'so continuation.orbits must be "{"self-excited" if wanted else "forced"}"'
    if not LAWS[new.control.law].steerable or new.continuation.strategy != "adaptive":
        yield 'which takes a law with a reference, and continuation.strategy = "adaptive"'
    if kind == "period-doubling" and 2 * old.continuation.period_multiple > MOST_PERIODS:
        yield f"but an orbit may take no more than {MOST_PERIODS} periods"
    if kind == "point":
        return
    if (name := old.continuation.parameter) != new.continuation.parameter:
        yield (
            f'whose other branch sets out in "{name}"; set continuation.parameter to that, and '
            "start a further run from a point of the new branch"
        )
    for other in parameter_names(old):
        free = other == name or other in after.frees
        if not free and not math.isclose(there[other], values_of(new)[other], rel_tol=_SAME):
            yield f"which lies at {other} = {there[other]:g}; give this campaign the same"
