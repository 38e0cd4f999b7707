"""A run as functions of one variable, which is how modal analysis programs take data.

Such programs need an abscissa that rises. So a branch is cut wherever it turns back, and raw
samples wherever their rate changes. Some also need all functions of a kind to have one length.
"""

import cmath
import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any, Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from foldtrack.logs.history import History
from foldtrack.methods.arrays import Array
from foldtrack.protocols.campaign import continued_names
from foldtrack.results.export.contents import Columns
from foldtrack.results.export.samples import Span, sample_blocks
from foldtrack.results.run import Run
from foldtrack.results.survey import sensors
from foldtrack.results.tables import Row, branch_rows, column_of, diagram_columns, presentation

# Standard errors by which a branch must come back to have turned.
_TURNED = 3.0
# A time record is cut off at about this many samples, which bounds the memory.
_LONGEST_RECORD = 2**18
# A sample is on an even grid if within this share of a step, or within the rounding of its time.
_OFF_GRID, _ROUNDING_SECONDS = 1e-3, 3e-9
# Of an abscissa in a Universal File. It must rise in these.
_DIGITS = 6


class Function(Struct):
    """The column `ordinate`, or its ratio to the column `per`, against the column `abscissa`."""

    kind: Literal["general", "frequency response", "coherence", "time"]
    abscissa: str
    ordinate: str
    x: Array
    y: NDArray[Any]
    sensor: str  # "response", "command" or a channel
    part: str  # which part of the run it is, in words
    per: str = ""
    level: float | None = None  # the forcing's amplitude, if that is the same throughout


def _turns(values: Sequence[float], errors: Sequence[float]) -> Iterator[int]:
    """The places of the extremes from which the values come back by more than their noise."""
    heading, extreme = 0.0, 0
    for place, value in enumerate(values):
        change = value - values[extreme]
        if change * heading > 0:
            extreme = place
        elif abs(change) > _TURNED * math.hypot(errors[place], errors[extreme]):
            if heading:
                yield extreme
            heading, extreme = math.copysign(1, change), place


def _pieces(history: History, rows: Sequence[Row], abscissa: str) -> Iterator[list[Row]]:
    """Each pass from turn to turn. The point at a turn ends one piece and begins the next."""
    settings = history.campaign.continuation
    if abscissa == "response_amplitude":
        column, scale = "distance_error", settings.response_scale
    else:
        continued = abscissa == column_of(settings.parameter)
        column, scale = "parameter_error" if continued else "frequency_error", 1.0
    for _, group in groupby(rows, key=itemgetter("pass")):
        along = list(group)
        errors = [scale * (row[column] or 0.0) for row in along]
        ends = [0, *_turns([row[abscissa] for row in along], errors), len(along) - 1]
        yield from (along[first : last + 1] for first, last in pairwise(ends))


def _part(piece: Sequence[Row]) -> str:
    labels = {row["stable"] for row in piece[1:-1]}
    stability = "" if len(labels) != 1 else {1: ", stable", 0: ", unstable"}.get(labels.pop(), "")
    return f"pass {piece[0]['pass']}, points {piece[0]['point']} to {piece[-1]['point']}{stability}"


def _ratio(row: Row, sensor: str) -> complex | None:
    """The sensor's fundamental over the forcing's."""
    amplitude, phase = row[f"{sensor}_amplitude"], row[f"{sensor}_phase"]
    return None if phase is None else cmath.rect(amplitude / row["forcing_amplitude"], phase)


def _rounded(values: Iterable[float]) -> Array:
    return np.array([float(f"{value:.{_DIGITS}g}") for value in values])


def _along(
    history: History, rows: Sequence[Row], abscissa: str, ordinate: str, per: str = ""
) -> Iterator[Function]:
    in_frequency = per and abscissa == "forcing_frequency"
    for piece in _pieces(history, rows, abscissa):
        values = (_ratio(row, ordinate) if per else row[ordinate] for row in piece)
        known = [
            (row[abscissa], value)
            for row, value in zip(piece, values, strict=True)
            if value is not None and cmath.isfinite(value)
        ]
        if not known:
            continue
        places, values_there = zip(*known, strict=True)
        x, firsts = np.unique(_rounded(places), return_index=True)
        levels = {row["forcing_amplitude"] for row in piece}
        yield Function(
            "frequency response" if in_frequency else "general",
            abscissa,
            ordinate,
            x,
            np.array(values_there)[firsts],
            sensor=ordinate if per else "response",
            part=_part(piece),
            per=per,
            level=levels.pop() if len(levels) == 1 else None,
        )


def branch_functions(history: History) -> Iterator[Function]:
    """Each sensor's ratio to the forcing; then what else the run's diagram shows."""
    campaign, rows = history.campaign, list(branch_rows(history))
    abscissa, ordinate = diagram_columns(history)
    inputs = (campaign.forcing.measured_by, *continued_names(campaign))
    outputs = ["response", *(name for name in campaign.channels if name not in inputs)]
    # The wobble of a rotation is no response in proportion to the forcing.
    vibrates = ordinate != "mean" and any(row["response_phase"] is not None for row in rows)
    # Nor is a subharmonic, which has another frequency. The channels' harmonics are the forcing's.
    subharmonic = campaign.continuation.period_multiple > 1
    for sensor in outputs[subharmonic:] if vibrates else ():
        yield from _along(history, rows, abscissa, sensor, per="forcing_amplitude")
    if columns := presentation(history).against_amplitude:
        for column in columns:
            yield from _along(history, rows, "response_amplitude", column)
    elif abscissa != "forcing_frequency" or not vibrates or subharmonic:
        solved = map(column_of, history.leg.kind.frees)
        for column in ("response_amplitude", "mean", *solved):
            yield from _along(history, rows, abscissa, column)


def band_functions(history: History) -> Iterator[Function]:
    """Of a survey's broadband test."""
    spectra, across, part = Run(history).spectra, "forcing_frequency", "broadband test"
    x, kept = np.unique(_rounded(spectra["frequency"]), return_index=True)
    for name in sensors(history) if x.size else ():
        size, phase, coherence = (
            spectra[f"{name}_{column}"][kept] for column in ("magnitude", "phase", "coherence")
        )
        ratio, per = size * np.exp(1j * phase), "forcing_amplitude"
        yield Function("frequency response", across, name, x, ratio, name, part, per)
        yield Function("coherence", across, "coherence", x, coherence, name, part)


def _filled(function: Function, length: int) -> Function:
    """Its values are repeated, at abscissas that are a step or a few on in the last digit."""
    x, missing = function.x, length - len(function.x)
    unit = 10.0 ** (math.floor(math.log10(np.abs(x).max() or 1.0)) + 1 - _DIGITS)
    beside = x[:-1] + unit * np.arange(1, 2 + 2 * missing // len(x))[:, None]
    # Only a piece with no room between its points grows past its end, maybe into the next decade.
    spare = [*beside[beside < x[1:]], *(x[-1] + unit * np.arange(1, 1 + 10 * missing + 10))]
    places = np.sort([*dict.fromkeys([*x, *_rounded(spare)])][:length])
    return replace(function, x=places, y=function.y[np.searchsorted(x, places, "right") - 1])


def of_one_length(functions: Sequence[Function]) -> list[Function]:
    """Each as long as the longest of its kind."""
    longest = {each.kind: len(each.x) for each in sorted(functions, key=lambda each: len(each.x))}
    return [_filled(each, longest[each.kind]) for each in functions]


def _continues(stretch: Sequence[Columns], length: int, block: Columns) -> bool:
    """Whether the block goes on at the rate of the `length` samples of the stretch."""
    first, last = stretch[0]["rig_seconds"][0], stretch[-1]["rig_seconds"][-1]
    seconds = block["rig_seconds"]
    step = (seconds[-1] - first) / (length + len(seconds) - 1)
    off = max(abs(first + step * (length - 1) - last), abs(first + step * length - seconds[0]))
    same_session = block["session"][0] == stretch[0]["session"][0]
    return bool(same_session and off <= max(_OFF_GRID * step, _ROUNDING_SECONDS))


def _stretches(blocks: Iterable[Columns]) -> Iterator[list[Columns]]:
    stretch: list[Columns] = []
    length = 0
    for block in blocks:
        if not len(block["count"]):
            continue
        if stretch and (length >= _LONGEST_RECORD or not _continues(stretch, length, block)):
            yield stretch
            stretch, length = [], 0
        stretch.append(block)
        length += len(block["count"])
    if stretch:
        yield stretch


def time_functions(history: History, span: Span) -> Iterator[Function]:
    """Evenly spaced samples. A function ends at a gap, as it cannot hold an unknown value."""
    for stretch in _stretches(sample_blocks(history, span)):
        seconds = np.concatenate([block["rig_seconds"] for block in stretch])
        for column in ("response", "command", "phase", *history.campaign.channels):
            values = np.concatenate([block[column] for block in stretch])
            known = np.flatnonzero(np.isfinite(values))
            steps = np.diff(known)
            gaps = np.flatnonzero(steps > steps.min(initial=len(values))) + 1
            for kept in np.split(known, gaps) if known.size else ():
                part = f"session {stretch[0]['session'][0]:.0f}, from {seconds[kept[0]]:.9f} s"
                sensor = "command" if column == "phase" else column
                yield Function(
                    "time", "rig_seconds", column, seconds[kept], values[kept], sensor, part
                )
