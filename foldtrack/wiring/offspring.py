"""Making a campaign start from a point or a bifurcation of an earlier run.

All that can be checked without the rig is checked here, before anything is driven.
"""

import cmath
import math
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import asdict, replace

from foldtrack.campaigns.legs import leg_of
from foldtrack.campaigns.load import load_campaign
from foldtrack.campaigns.survey import ONE_BRANCH
from foldtrack.logs.history import History
from foldtrack.methods.control.laws import LAWS
from foldtrack.methods.control.limits import objection
from foldtrack.methods.legs.curves.branch_state import BranchState, still_relevant
from foldtrack.methods.legs.leg import Leg
from foldtrack.methods.packing import unpack, vector
from foldtrack.methods.signals.fourier import project, synthesise
from foldtrack.methods.stability.identification import UNKNOWN
from foldtrack.protocols.campaign import (
    Campaign,
    continued_names,
    count_size,
    parameter_names,
)
from foldtrack.protocols.errors import InputError
from foldtrack.protocols.events import Bifurcation, Chosen, Point
from foldtrack.protocols.origin import Kind, Origin, Route, Setting, Vector
from foldtrack.protocols.rig import Steering
from foldtrack.protocols.setup import setup_of
from foldtrack.results.labels import stability
from foldtrack.wiring.earlier_run import differences, misfits, place_in, values_of


def started_from(
    campaign: Campaign, directory: Path | None, at: int | str | None, *, model: bool = False
) -> Campaign:
    """The campaign with its origin, if it has one. The `model` alone needs no controller."""
    if campaign.survey.band and (model or directory):
        raise InputError(f"{'`foldtrack reference`' if model else '--from'} {ONE_BRANCH}")
    if directory is None and at is None:
        return campaign
    if directory is None or at is None:
        raise InputError("--from names the earlier run, and --at the place in it; give both")
    history = History(directory)
    parent, name = history.campaign, directory.resolve().name
    if parent.survey.band:
        raise InputError(f"--from {ONE_BRANCH}")
    if not model and (history.job != "branch" or not LAWS[parent.control.law].steerable):
        raise InputError(
            f"--from: no controller held the orbits of {name}, so the rig cannot be steered along "
            "them; start from a `foldtrack run` under a law with a reference"
        )
    for difference in differences(parent, campaign, model=model):
        raise InputError(f"--from: {name} is a run of another rig, as {difference}")
    kind, point, found = place_in(history, str(at), name)
    place = f"the {kind} after point {point.number}" if found else f"point {point.number}"
    there = values_of(parent) | dict(
        zip(parameter_names(parent), (found or point).parameters, strict=True)
    )
    for complaint in misfits(parent, campaign, kind, there):
        raise InputError(f"--at names {place} of {name}, {complaint}")
    changes = _start(history, campaign, kind, point, there) | _inherited(history, campaign, kind)
    earlier = (*(parent.origin.constants if parent.origin else ()), *continued_names(parent))
    names = tuple(dict.fromkeys(("amplitude", "frequency", *earlier, *continued_names(campaign))))
    modes, noise = _probed(history)
    rate = parent.continuation.rate
    origin = Origin(
        place=f"{place} of {name}",
        kind=kind,
        routes=_routes(history, point, found, names),
        constants=names[2:],
        response=_response(point, found, campaign, changes["continuation.period_multiple"], kind),
        stable_way=_stable_way(history, campaign, point, found),
        rates=(parent.origin.rates if parent.origin else {})
        | ({parent.continuation.parameter: rate} if rate else {}),
        modes=modes,
        noise=noise,
        timing=history.timing,
    )
    try:
        child = load_campaign(replace(campaign, origin=origin), changes)
    except InputError as error:
        raise InputError(f"to start from {origin.place}: {error}") from None
    setup = setup_of(child)
    for route in () if model else origin.routes:
        for parameters, reference in zip(route.parameters, route.coefficients, strict=True):
            if reason := objection(setup, parameters, Steering("track", reference)):
                raise InputError(f"a limit is in the way to {origin.place}: {reason}")
    return child


def _start(
    history: History, new: Campaign, kind: Kind, point: Point, there: dict[str, float]
) -> dict[str, Any]:
    """A parameter that both runs continue stays where it is. The others are the new campaign's."""
    old, name = history.campaign, new.continuation.parameter
    multiple = old.continuation.period_multiple * (2 if kind == "period-doubling" else 1)
    changes: dict[str, Any] = {"continuation.period_multiple": multiple}
    low, high = new.stop.parameter or (-math.inf, math.inf)
    if kind != "point" or (name == old.continuation.parameter and low <= there[name] <= high):
        changes[f"{'plant' if name in new.plant else 'forcing'}.{name}"] = there[name]
    if kind == "hopf":
        changes["forcing.frequency"] = _hopf_frequency(point, new.forcing.frequency)
    elif not leg_of(new).kind.forced:
        changes["forcing.frequency"] = there["frequency"]
    return changes


def _hopf_frequency(point: Point, guess: float) -> float:
    """A multiplier's angle gives it only up to whole turns, so the guess picks among those."""
    values, clock = (point.multipliers or UNKNOWN).values, point.parameters[1]
    nearest = min((v for v in values if v.imag), key=lambda v: abs(abs(v) - 1), default=None)
    if nearest is None:
        return guess
    turns = [way * cmath.phase(nearest) / math.tau for way in (1, -1)]
    options = [clock * (turn + round(guess / clock - turn)) for turn in turns]
    return min((f for f in options if f > 0), key=lambda f: abs(f - guess), default=guess)


def _probed(history: History) -> tuple[Vector, float]:
    designs = [event for event in history.events if isinstance(event, Chosen) and event.modes]
    known = designs[-1] if designs else history.campaign.origin
    return (known.modes, known.noise) if known else ((), 0.0)


def _inherited(history: History, new: Campaign, kind: Kind) -> dict[str, Any]:
    """What the new run cannot find out away from a stable orbit. A device keeps its controller."""
    old = history.campaign
    changes: dict[str, Any] = {}
    if history.job != "branch":
        return {}
    if not (new.rig.resolution or new.noise.encoder_counts):
        changes["rig.resolution"] = count_size(old)
    if new.continuation.lag is None and new.continuation.parameter == old.continuation.parameter:
        changes["continuation.lag"] = old.continuation.lag
    # At a branch point, only the old controller is known to hold the direction that gives way.
    kept = new.rig.loop == "device" or kind == "branch-point" or not _probed(history)[0]
    if kept and "control.gain" in new.automatic:
        given = {f"control.{key}": value for key, value in asdict(old.control).items()}
        changes |= {key: value for key, value in given.items() if key in new.automatic}
        if kind in ("hopf", "period-doubling") and not old.control.harmonics:
            changes.pop("control.harmonics", None)
    return changes


def _settings(leg: Leg) -> dict[str, Setting]:
    own, space, start = leg.continuation, leg.space, leg.start
    keys = ("parameter", "orbits", "period_multiple", "step", "tolerance", "response_scale")
    return {
        **{f"control.{key}": value for key, value in asdict(leg.control).items()},
        **{f"continuation.{key}": getattr(own, key) for key in keys},
        "continuation.parameter_scale": space.parameter_scales[0],
        "continuation.lag": own.lag or 0.0,
        "folds.parameter": "",
        "start.gain": start.gain or 0.0,
        "start.derivative_time": leg.gains.capture[1],
    }


def _routes(
    history: History, point: Point, found: Bifurcation | None, names: tuple[str, ...]
) -> tuple[Route, ...]:
    old, space = history.campaign, history.leg.space
    before = still_relevant([*takewhile(lambda event: event is not point, history.events), point])
    state = BranchState.recalled(history.leg, before)
    assert state
    positions = [*map(np.array, state.route), *([space.locate(found)] if found else [])]
    own = Route(
        settings=_settings(history.leg),
        parameters=tuple(map(space.parameters, positions)),
        coefficients=tuple(map(space.coefficients, positions)),
        kind=old.origin.kind if old.origin else "point",
    )

    def widened(parameters: Vector) -> Vector:
        values = values_of(old) | dict(zip(parameter_names(old), parameters, strict=True))
        return tuple(values.get(name, 0.0) for name in names)

    routes = (*(old.origin.routes if old.origin else ()), own)
    return tuple(replace(r, parameters=tuple(map(widened, r.parameters))) for r in routes)


def _response(
    point: Point, found: Bifurcation | None, new: Campaign, multiple: int, kind: Kind
) -> Vector:
    """The point's waveform, moved on to the bifurcation, at the new run's samples."""
    samples = new.rig.samples_per_period * multiple
    repeats, waveform = 2 if kind == "period-doubling" else 1, unpack(point.response)
    series = project(waveform, (min(len(waveform), samples // repeats) - 1) // 2)
    series[: len(point.coefficients)] = (found or point).coefficients
    return vector(np.tile(synthesise(series, samples // repeats), repeats))


def _stable_way(history: History, new: Campaign, point: Point, found: Bifurcation | None) -> int:
    """A new branch takes over the stability that the old one loses, and so on that side."""
    labels = dict(zip((p.number for p in history.points), stability(history), strict=True))
    near = [p for p in history.points if p.lap == point.lap and labels[p.number].stable is not None]
    if not found:
        outside = [v for v in (point.multipliers or UNKNOWN).values if abs(v) > 1]
        by_a_fold = len(outside) < 2 and all(v.real > 0 for v in outside)
        way = {True: 1, False: -1 if by_a_fold else 0, None: 0}[labels[point.number].stable]
        return way if new.continuation.direction == "up" else -way
    sides = [p for p in near if p.number <= point.number][-1:]
    sides += [p for p in near if p.number > point.number][:1]
    stable = [p for p in sides if labels[p.number].stable]
    if len(stable) != 1:
        return 0
    slot = history.leg.space.slots[0]
    return 1 if stable[0].parameters[slot] < found.parameters[slot] else -1
