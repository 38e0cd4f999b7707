"""What an export holds, whatever its format."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foldtrack.campaigns.render import render_campaign
from foldtrack.logs.history import History
from foldtrack.methods.packing import unpack
from foldtrack.protocols.events import Chosen, Point, ZeroShift
from foldtrack.results.channels import known_channels
from foldtrack.results.run import Run, as_arrays
from foldtrack.results.summary import lineage, summarise
from foldtrack.results.tables import (
    JUMP_COLUMNS,
    bifurcation_rows,
    branch_columns,
    branch_rows,
    column_units,
    coordinate_columns,
    fold_columns,
    fold_rows,
    jump_rows,
    loss_rows,
)

#: Arrays of one shape by column: text, or numbers with NaN for an empty cell.
Columns = dict[str, NDArray[Any]]


def _numbers(columns: Sequence[str], rows: Sequence[Sequence[float]]) -> Columns:
    values = np.array(rows, dtype=float).reshape(-1, len(columns))
    return dict(zip(columns, values.T, strict=True))


def _orbits(history: History) -> Columns:
    """A row a point, and a column a sample of its period, which may be several of the forcing."""
    span = 2 * np.pi * history.campaign.continuation.period_multiple
    width = max((len(point.response) // 4 for point in history.points), default=0)
    point, phase, response, command = np.full((4, len(history.points), width), np.nan)
    for row, found in enumerate(history.points):
        values, commands = unpack(found.response), unpack(found.commands)[:width]
        point[row] = found.number
        phase[row, : len(values)] = span * np.arange(len(values)) / len(values)
        response[row, : len(values)] = values
        command[row, : len(commands)] = commands
    return {"point": point, "phase": phase, "response": response, "command": command}


def _harmonics(point: Point, coefficients: Sequence[float]) -> list[tuple[float, ...]]:
    mean, *rest = coefficients
    pairs = [(mean, 0.0), *zip(rest[::2], rest[1::2], strict=True)]
    return [(point.number, harmonic, *pair) for harmonic, pair in enumerate(pairs)]


def _coefficients(history: History) -> Columns:
    rows = [row for point in history.points for row in _harmonics(point, point.coefficients)]
    return _numbers(("point", "harmonic", "cosine", "sine"), rows)


def _channels(history: History) -> Columns:
    """Each has its own unit, so the columns are named apart from those of the response."""
    found = [
        (name, row)
        for point in history.points
        for name, coefficients in known_channels(history.campaign, point)
        for row in _harmonics(point, coefficients)
    ]
    columns = ("point", "harmonic", "channel_cosine", "channel_sine")
    names = np.array([name for name, _ in found], dtype=str)
    return {"channel": names, **_numbers(columns, [row for _, row in found])}


def _multipliers(history: History) -> Columns:
    rows = [
        (point.number, *parts)
        for point in history.points
        if point.multipliers
        for parts in zip(point.multipliers.real, point.multipliers.imag, strict=True)
    ]
    return _numbers(("point", "real", "imag"), rows)


def _zero_shifts(history: History) -> Columns:
    shifts = (event for event in history.events if isinstance(event, ZeroShift))
    rows = [(shift.period, shift.rig_seconds, shift.size) for shift in shifts]
    return _numbers(("period", "rig_seconds", "zero_shift"), rows)


def _joined(parts: Sequence[Columns]) -> Columns:
    """One table of each leg, under its number. What a leg lacks is unknown."""
    joined: dict[str, list[NDArray[Any]]] = {name: [] for p in parts for name in ("leg", *p)}
    shapes = [next(iter(part.values())).shape for part in parts]
    for number, (part, shape) in enumerate(zip(parts, shapes, strict=True), 1):
        room = [(0, 0), *((0, max(s[1] for s in shapes) - width) for width in shape[1:])]
        for name, pieces in joined.items():
            values = part.get(name, np.full(shape, number if name == "leg" else np.nan, float))
            pieces.append(np.pad(values, room, constant_values=np.nan))
    return {name: np.concatenate(pieces) for name, pieces in joined.items()}


def tables(history: History) -> dict[str, Columns]:
    """Every table, also if it has no rows, so that a lab's scripts need no special cases."""
    if not history.campaign.survey.band:
        return _branch_tables(history)
    parts = [_branch_tables(leg) for leg in [*history.legs.values()] or [history]]
    legs = {"leg": np.arange(len(history.legs)) + 1.0, "name": np.array([*history.legs], str)}
    own = {"modes": Run(history).modes, "spectra": Run(history).spectra, "legs": legs}
    return own | {name: _joined([part[name] for part in parts]) for name in parts[0]}


def _branch_tables(history: History) -> dict[str, Columns]:
    campaign = history.campaign
    place = coordinate_columns(campaign)
    found = ["kind", *place, "parameter_error", "after_point", "pass", "response_phase"]
    return {
        "points": as_arrays(branch_columns(campaign), branch_rows(history)),
        "bifurcations": as_arrays(found, bifurcation_rows(history)),
        "folds": as_arrays(fold_columns(campaign), fold_rows(history)),
        "jumps": as_arrays([*place, *JUMP_COLUMNS], jump_rows(history)),
        "losses": as_arrays(["reason", "period", *place], loss_rows(history)),
        "orbits": _orbits(history),
        "coefficients": _coefficients(history),
        "multipliers": _multipliers(history),
        "zero_shifts": _zero_shifts(history),
        "channels": _channels(history),
    }


def units(history: History) -> dict[str, str]:
    """The unit of each column that has a known one, in any table."""
    channels = {name: own.unit for name, own in history.campaign.channels.items() if own.unit}
    known = {**channels, **column_units(history), "phase": "rad"}
    if history.campaign.survey.band:  # its legs continue different parameters
        known = {k: v for k, v in known.items() if k not in ("parameter_error", "held_parameter")}
    if unit := history.units.get("response"):
        known |= dict.fromkeys(("response", "cosine", "sine", "zero_shift"), unit)
    if unit := history.units.get("command"):
        known["command"] = unit
    return known


def about(history: History) -> dict[str, str]:
    """Where the data came from, and what is wrong with them."""
    summary, first = summarise(history), history.sessions[0]
    findings = (event.findings for event in history.events if isinstance(event, Chosen))
    return {
        **{key: summary[key] for key in ("name", "job", "status", "reason", "parameter")},
        "notes": history.campaign.notes,
        "started": first.time,
        "version": first.version,
        "warnings": "\n".join(summary["warnings"]),
        "campaign": render_campaign(history.campaign),
        "chosen": json.dumps(summary["chosen"]),
        "findings": "\n".join(filter(None, findings)),
        **{key: str(value) for key, value in lineage(history).items()},
    }
