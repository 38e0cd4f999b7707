"""What the axes of a run's figures show, and which runs can share them."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import parameter_names
from foldtrack.protocols.events import Loss, Orbit
from foldtrack.results.tables import column_of, column_units, diagram_columns, presentation

#: What an axis shows: a column by its name, or values by the `id` of their orbits.
Axis = str | Mapping[int, float]
#: The columns that are drawn in per cent.
PERCENTAGES = ("damping_ratio", "damping_error", "distortion")
# A structure's phases lie near 0, ±π/2 or π. A turn that begins here splits none of them.
_LOWEST_PHASE = -0.75 * np.pi


def on_one_turn(phases: Array | float) -> Array:
    return np.asarray((phases - _LOWEST_PHASE) % (2 * np.pi) + _LOWEST_PHASE)


def common_ordinate(histories: Iterable[History]) -> str:
    """Among oscillations, equilibria are those of no amplitude."""
    by_mean = all(presentation(history).ordinate == "mean" for history in histories)
    return "mean" if by_mean else "response_amplitude"


def comparable(histories: Sequence[History]) -> bool:
    """Whether the runs have the same axes, in units that are not known to differ.

    Equilibria share those of self-excited cycles.
    """
    axes, units = {*map(diagram_columns, histories)}, [*map(column_units, histories)]
    if all(presentation(history).mixes for history in histories):
        axes = {(across, common_ordinate(histories)) for across, _ in axes}
    return len(axes) == 1 and all(
        len({known[column] for known in units if column in known}) < 2 for column in axes.pop()
    )


def axis_label(history: History, column: str) -> str:
    unit = "%" if column in PERCENTAGES else column_units(history).get(column)
    words = {"mean": "mean response", **presentation(history).words}.get(column)
    words = words or column.replace("_", " ")
    return f"{words} ({unit})" if unit else words


def common_label(histories: Iterable[History], column: str) -> str:
    """A model knows its units where a rig may not, and the longer label is the one with a unit."""
    return max((axis_label(history, column) for history in histories), key=len)


def axis_values(history: History, orbits: Sequence[Orbit | Loss], column: Axis) -> Array:
    if not isinstance(column, str):
        return np.array([column.get(id(orbit), np.nan) for orbit in orbits])
    if column == "mean":
        return np.array([orbit.coefficients[0] for orbit in orbits])
    if column == "response_amplitude":
        return np.array([orbit.response_amplitude for orbit in orbits])
    columns = [*map(column_of, parameter_names(history.campaign))]
    if column not in columns:  # a constant, which a related run varies
        constants = {column_of(name): value for name, value in history.campaign.plant.items()}
        return np.full(len(orbits), constants.get(column, np.nan), dtype=float)
    slot = columns.index(column)
    return np.array([orbit.parameters[slot] for orbit in orbits])


def point_values(histories: Iterable[History], field: str) -> dict[int, float]:
    """A field of the points that have it, as an axis."""
    factor = 100 if field in PERCENTAGES else 1
    found = ((point, getattr(point, field)) for history in histories for point in history.points)
    return {id(point): factor * value for point, value in found if value is not None}
